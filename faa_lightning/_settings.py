"""The base of all settings: frozen, type-checked, and refused with the key's name."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_COUNT


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("input should be a number")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
# Memory or time grows with nearly every count, so all share one limit. `Whole` is for the exceptions.
Count = Annotated[Whole, Field(gt=0, le=MAX_COUNT)]
Natural = Annotated[Whole, Field(ge=0, le=MAX_COUNT)]
Seed = Annotated[Whole, Field(ge=0, lt=2**32)]
# A path from Python, or a name that Hydra took for a number, is kept as text.
Text = Annotated[str, BeforeValidator(lambda value: value if isinstance(value, list | dict) else str(value))]


class Settings(BaseModel):
    """One section of the config. Checks across keys go in `_check`, and raise `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    _section: ClassVar[str] = ""

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(self._describe(error, values)) from None
        self._check()

    def _check(self) -> None:
        pass

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some keys changed."""
        return type(self)(**{**dict(self), **changes})

    @classmethod
    def _describe(cls, error: ValidationError, values: dict[str, Any]) -> str:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        key = f"{cls._section}.{name}" if cls._section else name
        if problem["type"] == "extra_forbidden":
            return f"{key} is not a setting. Choose from: {', '.join(cls.model_fields)}."
        if values.get(name) is None:
            return f"{key} is required. Set {key}=..."
        if problem["type"] == "missing":
            return f"{key}={values[name]!r} has too few entries. Add the missing ones."
        if problem["type"] == "less_than_equal" and problem["ctx"]["le"] == MAX_COUNT:
            return f"{key}={values[name]!r} is too large: no count may be above {MAX_COUNT:,}. Lower it."
        reason = problem["msg"].removeprefix("Value error, ")
        return f"{key}={values[name]!r} is not allowed: {reason[0].lower()}{reason[1:]}."


_S = TypeVar("_S", bound=Settings)


class RunSettings(Settings):
    """Top-level keys."""

    seed: Seed = 0
    csi_error_db: Annotated[Number, Field(ge=-200, le=60)] | None = None
    threads: Count | None = None
    cache_dir: Text | None = None


def section(kind: type[_S], config: Mapping[str, Any]) -> _S:
    """The settings of `kind` from a whole config. A kind without a section reads top-level keys."""
    if not kind._section:
        return kind(**{key: config[key] for key in kind.model_fields if key in config})
    values = config.get(kind._section, {})
    if not isinstance(values, Mapping):
        key = kind._section
        raise InputError(f"{key}={values!r} is not allowed: it is a section. Set its keys as {key}.KEY=...")
    return kind(**values)


def dotted(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of a nested config, under the names that the command line uses."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The nested config `base` with `changes`, which replace single keys and not whole sections."""
    result = dict(base)
    for key, value in changes.items():
        are_sections = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if are_sections else value
    return result
