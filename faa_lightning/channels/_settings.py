"""The `data.*` keys of each source of channels."""

import functools
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PrivateAttr

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_USERS
from faa_lightning._settings import Count, NonNegative, Number, Positive, Seed, Settings, Text, Whole
from faa_lightning._targets import TARGET, build_callable, check_call
from faa_lightning.channels._axes import parse_axes

PortOrder = Literal["y_fastest", "x_fastest", "sionna", "deepmimo"]


def _index_all_or(whole: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if value in (None, "all", whole) or (not isinstance(value, bool) and str(value).isdecimal()):
            return value
        raise ValueError(f"give an index counted from 0, all, or {whole}")

    return BeforeValidator(check)


# These are limited by the bytes that the channels take.
_Split = tuple[Annotated[Whole, Field(ge=0)], Annotated[Whole, Field(ge=0)], Annotated[Whole, Field(ge=0)]]
_Users = Annotated[Count, Field(le=MAX_USERS)]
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
    subcarrier: Annotated[int | Literal["all", "joint"] | None, _index_all_or("joint")] = None
    time: Annotated[int | Literal["all", "sequence"] | None, _index_all_or("sequence")] = None
    users: _Users | None = None
    drop_blocked: bool = False
    shuffle_seed: Seed | None = None
    split: _Split | None = None

    def _check(self) -> None:
        for role in ("subcarrier", "time"):
            if getattr(self, role) is not None and role not in (self.axes or ()):
                raise InputError(
                    f"data.{role} needs to know which axis is meant. "
                    f"Name it in data.axes, as in data.axes=[realization,user,port,{role}]."
                )


class DrawnSettings(Settings):
    """The keys that all sources share which draw their channels."""

    _section: ClassVar[str] = "data"

    source: str
    seed: Seed = 0
    users: _Users = 16
    split: _Split = (1200, 200, 500)

    def __init__(self, **values: Any) -> None:
        if TARGET in values:
            raise InputError(f"data.{TARGET} names a generator of your own. Set data=custom too.")
        super().__init__(**values)

    @property
    def title(self) -> str:
        """How a message refers to this source."""
        return f"data={self.source}"

    @property
    def steps_and_subcarriers(self) -> tuple[int, ...]:
        """(T, F) if a realization is a sequence or a band, and else ()."""
        return ()

    @property
    def size_advice(self) -> str:
        """What to change if the channels are too large."""
        return "Lower data.split."

    @property
    def notes(self) -> list[str]:
        """What a reader of figures on these channels has to know."""
        return []


class SionnaSource(DrawnSettings):
    """`data=sionna_umi`."""

    source: Literal["sionna_umi"] = "sionna_umi"
    carrier_frequency_hz: Positive = 3.5e9
    indoor_probability: Annotated[NonNegative, Field(le=1)] = 0.0
    element_pattern: Literal["isotropic", "3gpp"] = "isotropic"
    subcarriers: Count = 1
    bandwidth_hz: NonNegative | None = None
    time_steps: Count = 1
    step_ms: Positive | None = None
    speed_kmh: NonNegative | None = None
    sum_in_sionna: bool = False

    def _check(self) -> None:
        if not 0.5e9 <= self.carrier_frequency_hz <= 100e9:
            raise InputError(
                f"data.carrier_frequency_hz={self.carrier_frequency_hz:g} is outside the 0.5 to 100 GHz of "
                "the 3GPP model. Give it in hertz, such as 3.5e9."
            )
        self._check_partners("subcarriers", 8, {"bandwidth_hz": "100e6"})
        self._check_partners("time_steps", 20, {"speed_kmh": "3", "step_ms": "5"})
        if self.sum_in_sionna and self.steps_and_subcarriers:
            raise InputError(
                "data.sum_in_sionna is for plain channels only. Drop it for a band or a sequence."
            )
        widest = min(2e9, self.carrier_frequency_hz)
        if self.bandwidth_hz and not 1e4 <= self.bandwidth_hz <= widest:
            raise InputError(
                f"data.bandwidth_hz={self.bandwidth_hz:g} is neither 0 nor between 10 kHz and "
                f"{widest / 1e9:g} GHz. Give it in hertz, such as 100e6."
            )
        if self.speed_kmh and self.speed_kmh > 500:
            raise InputError(
                f"data.speed_kmh={self.speed_kmh:g} is above the limit of 500. Give it in km/h, such as 3."
            )
        if self.step_ms and not 0.03 <= self.step_ms <= 1000:
            raise InputError(
                f"data.step_ms={self.step_ms:g} is not between 0.03, about one OFDM symbol, and 1000. "
                "Give it in milliseconds, such as 5."
            )

    def _check_partners(self, count: str, usual: int, partners: dict[str, str]) -> None:
        """The key `count` needs all of `partners` once it is above 1, and they do nothing without it."""
        missing = [f"data.{key}={value}" for key, value in partners.items() if getattr(self, key) is None]
        if getattr(self, count) > 1 and missing:
            raise InputError(
                f"data.{count}={getattr(self, count)} does not say how far apart they are. "
                f"Set that too, as in {' '.join(missing)}."
            )
        for key in partners:
            if getattr(self, count) == 1 and getattr(self, key):
                raise InputError(
                    f"data.{key} has no effect with data.{count}=1. Set that too, as in "
                    f"data.{count}={usual}, or drop data.{key}."
                )

    @property
    def step_m(self) -> float:
        """How far a user moves in one time step."""
        return (self.speed_kmh or 0.0) / 3.6 * (self.step_ms or 0.0) / 1e3

    @property
    def steps_and_subcarriers(self) -> tuple[int, ...]:
        return (self.time_steps, self.subcarriers) if self.time_steps * self.subcarriers > 1 else ()

    @property
    def size_advice(self) -> str:
        others = [f"data.{key}" for key in ("time_steps", "subcarriers") if getattr(self, key) > 1]
        return f"Lower {' or '.join(['data.split', *others])}."

    @property
    def notes(self) -> list[str]:
        notes = []
        if (share := (self.bandwidth_hz or 0.0) / self.carrier_frequency_hz) > 0.1:
            notes.append(
                f"The bandwidth is {share:.0%} of the carrier frequency, and the ports respond to each ray "
                "as they do at the carrier. So beam squint is left out."
            )
        if (metres := self.step_m * (self.time_steps - 1)) > 10:
            notes.append(
                f"A user moves {metres:.0f} m in one sequence, but its rays keep their directions and "
                "powers, and only their phases turn. A real channel would change more."
            )
        return notes


_Angle = Annotated[NonNegative, Field(le=90)]
_Decibels = Annotated[NonNegative, Field(le=100)]


class SyntheticSource(DrawnSettings):
    """The `data.*` keys of `data=synthetic`. Pairs of angles are (azimuth, elevation) in degrees."""

    source: Literal["synthetic"] = "synthetic"
    seed: Seed = 2026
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


_SignedAngle = Annotated[Number, Field(ge=-90, le=90)]


class RayleighSource(DrawnSettings):
    """`data=rayleigh`."""

    source: Literal["rayleigh"] = "rayleigh"
    correlation: Annotated[Literal["jakes", "clarke", "iid", "block"], _AnyCase] = "jakes"
    rician_k_db: Annotated[Number, Field(ge=-100, le=100)] | None = None
    los_angles_deg: tuple[_SignedAngle, _SignedAngle] | None = None
    block_mu_squared: Annotated[Positive, Field(le=1)] = 0.97
    block_sizes: tuple[Count, ...] | None = None
    block_reference: Annotated[Literal["jakes", "clarke"], _AnyCase] = "jakes"
    block_threshold: Positive | None = None

    def _check(self) -> None:
        if self.los_angles_deg is not None and self.rician_k_db is None:
            raise InputError(
                "data.los_angles_deg needs a line of sight. Set data.rician_k_db too, or drop it."
            )
        for key, field in type(self).model_fields.items():
            if not key.startswith("block_") or getattr(self, key) == field.default:
                continue
            if self.correlation != "block":
                raise InputError(f"data.{key} applies to data.correlation=block. Set that too, or drop it.")
            if self.block_sizes is not None and key in ("block_reference", "block_threshold"):
                raise InputError(
                    f"data.{key} serves to fit the blocks, and data.block_sizes gives them. Drop one."
                )


class FieldResponseSource(DrawnSettings):
    """`data=field_response`."""

    source: Literal["field_response"] = "field_response"
    paths: Annotated[Count, Field(le=4096)] = 10
    directions: Literal["sphere", "angles"] = "sphere"


class CustomSource(DrawnSettings):
    """`data=custom`: the user's own generator.

    A config only ever gives its name and keys. The code comes from `imported` or `with_function`, so the
    config that a run folder stores cannot make us import anything.

    Attributes:
        target: the dotted name in `data._target_`.
        arguments: the further `data.*` keys, which are the generator's own.
    """

    source: Literal["custom"] = "custom"
    target: Text
    arguments: dict[str, Any]
    batch: Count = 256
    _code: Callable[..., Any] | None = PrivateAttr(None)

    def __init__(self, **values: Any) -> None:
        target = values.pop(TARGET, None)
        if target is None:
            raise InputError(f"data=custom needs your generator. Set data.{TARGET}=module.function.")
        ours = {
            key: values.pop(key) for key in ("source", "seed", "users", "split", "batch") if key in values
        }
        super().__init__(**ours, target=target, arguments=values)

    @property
    def title(self) -> str:
        return f"The generator {self.target}"

    @property
    def code(self) -> Callable[..., Any] | None:
        """A function of `(rng, count, users, positions)`, if the user has handed it over."""
        return self._code

    def replace(self, **changes: Any) -> Self:
        ours = self.model_dump(exclude={"target", "arguments"})
        return type(self)(**{TARGET: self.target, **self.arguments, **ours, **changes})._holding(self._code)

    def imported(self, given: Mapping[str, Any]) -> Self:
        """A copy with the code, if the `data` section `given` names this generator with these keys.

        `given` must be what the user has just given, never what was read from a run folder.
        """
        entry = {TARGET: self.target, **self.arguments}
        if any(key not in given or given[key] != value for key, value in entry.items()):
            return self
        return self._holding(build_callable(entry, "data", 4))

    def with_function(self, function: Callable[..., Any]) -> Self:
        """A copy that calls `function`, with `arguments` as its keywords."""
        bound = functools.partial(function, **self.arguments)
        check_call(bound, "data", *[None] * 4)
        return self._holding(bound)

    def _holding(self, code: Callable[..., Any] | None) -> Self:
        copy = self.model_copy()
        copy._code = code
        return copy


Source = SyntheticSource | FileSource | SionnaSource | RayleighSource | FieldResponseSource | CustomSource
SOURCES: dict[str, type[Source]] = {kind.model_fields["source"].default: kind for kind in get_args(Source)}
