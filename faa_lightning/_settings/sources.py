"""Channels from a user's file, and from Sionna: the `data.*` keys."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from faa_lightning._errors import InputError
from faa_lightning._settings.axes import parse_axes
from faa_lightning._settings.base import Count, Natural, NonNegative, Positive, Seed, Settings, Text
from faa_lightning._settings.limits import MAX_USERS

PortOrder = Literal["y_fastest", "x_fastest", "sionna", "deepmimo"]


def _index_or_all(value: Any) -> Any:
    if value is None or value == "all" or (not isinstance(value, bool) and str(value).isdecimal()):
        return value
    raise ValueError("give an index counted from 0, or all")


_Users = Annotated[Count, Field(le=MAX_USERS)]
_Pick = Annotated[int | Literal["all"] | None, BeforeValidator(_index_or_all)]
_AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class FileSource(Settings):
    """`data=file`."""

    _section: ClassVar[str] = "data"

    source: Literal["file"] = "file"
    # Text would turn the null of the config into the name "None".
    path: Annotated[Text, BeforeValidator(lambda path: [] if path is None else path)]
    key: Text | None = None
    axes: Annotated[tuple[str, ...] | None, BeforeValidator(parse_axes)] = None
    port_order: Annotated[PortOrder, _AnyCase] = "y_fastest"
    subcarrier: _Pick = None
    time: _Pick = None
    users: _Users | None = None
    drop_blocked: bool = False
    shuffle_seed: Seed | None = None
    split: tuple[Natural, Natural, Natural] | None = None

    def _check(self) -> None:
        for role in ("subcarrier", "time"):
            if getattr(self, role) is not None and role not in (self.axes or ()):
                raise InputError(
                    f"data.{role} needs to know which axis is meant. "
                    f"Name it in data.axes, as in data.axes=[realization,user,port,{role}]."
                )


class SionnaSource(Settings):
    """`data=sionna_umi`."""

    _section: ClassVar[str] = "data"

    source: Literal["sionna_umi"] = "sionna_umi"
    seed: Seed = 0
    users: _Users = 16
    split: tuple[Natural, Natural, Natural] = (1200, 200, 500)
    carrier_frequency_hz: Positive = 3.5e9
    indoor_probability: Annotated[NonNegative, Field(le=1)] = 0.0
    element_pattern: Literal["isotropic", "3gpp"] = "isotropic"

    def _check(self) -> None:
        if not 0.5e9 <= self.carrier_frequency_hz <= 100e9:
            raise InputError(
                f"data.carrier_frequency_hz={self.carrier_frequency_hz:g} is outside the 0.5 to 100 GHz of "
                "the 3GPP model. Give it in hertz, such as 3.5e9."
            )
