"""The `data.*` keys of each source of channels."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_USERS
from faa_lightning._settings import Count, Natural, NonNegative, Number, Positive, Seed, Settings, Text
from faa_lightning.channels._axes import parse_axes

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


_Angle = Annotated[NonNegative, Field(le=90)]
_Decibels = Annotated[NonNegative, Field(le=100)]


class SyntheticSource(Settings):
    """The `data.*` keys of `data=synthetic`. Pairs of angles are (azimuth, elevation) in degrees."""

    _section: ClassVar[str] = "data"

    source: Literal["synthetic"] = "synthetic"
    seed: Seed = 2026
    split: tuple[Natural, Natural, Natural] = (1200, 200, 500)
    users: Annotated[Count, Field(le=MAX_USERS)] = 16
    distance_m: tuple[Positive, Positive] = (50.0, 150.0)
    carrier_ghz: Positive = 3.5
    clusters: Count = 5
    rays: Count = 12
    codebook: tuple[Annotated[Count, Field(ge=3)], Annotated[Count, Field(ge=3)]] = (50, 25)
    sector_deg: tuple[_Angle, _Angle] = (16.8, 11.7)
    cluster_spread_deg: tuple[_Angle, _Angle] = (32.2, 17.0)
    ray_spread_deg: tuple[_Angle, _Angle] = (4.6, 13.4)
    rician_k_db: Annotated[Number, Field(ge=-100, le=100)] = 11.9
    rician_k_std_db: _Decibels = 5.0
    los_distances_m: tuple[Positive, Positive] = (18.0, 36.0)
    path_loss_exponents: tuple[NonNegative, NonNegative] = (2.1, 3.19)
    shadowing_db: tuple[_Decibels, _Decibels] = (4.0, 8.2)
    cluster_decay_db: _Decibels = 3.0
    cluster_shadowing_db: _Decibels = 3.0
    blockage_probability: Annotated[NonNegative, Field(le=1)] = 0.15
    blockage_db: _Decibels = 15.0

    def _check(self) -> None:
        if self.distance_m[0] > self.distance_m[1]:
            raise InputError(f"data.distance_m={list(self.distance_m)} runs backwards. Give [near,far].")


Source = SyntheticSource | FileSource | SionnaSource
SOURCES: dict[str, type[Source]] = {
    "synthetic": SyntheticSource,
    "file": FileSource,
    "sionna_umi": SionnaSource,
}
