"""The keys that all commands with channels share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from pydantic import Field

from faa_lightning._errors import InputError
from faa_lightning._settings.base import Count, Number, Seed, Settings, Text
from faa_lightning._settings.selectors import Goal
from faa_lightning._settings.sources import FileSource, SionnaSource
from faa_lightning._settings.synthetic import SyntheticSource
from faa_lightning._settings.system import Array, Backend

Source = SyntheticSource | FileSource | SionnaSource
_SOURCES: dict[str, type[Source]] = {
    "synthetic": SyntheticSource,
    "file": FileSource,
    "sionna_umi": SionnaSource,
}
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


@dataclass(frozen=True)
class Common:
    array: Array
    backend: Backend
    source: Source
    goal: Goal
    run: RunSettings


def common_settings(config: Mapping[str, Any]) -> Common:
    data = config.get("data")
    kind = _SOURCES.get(str(data.get("source"))) if isinstance(data, Mapping) else None
    if kind is None:
        raise InputError(f"data has no known source. Set one of: {', '.join(f'data={n}' for n in _SOURCES)}.")
    source: Any = section(kind, config)
    return Common(
        section(Array, config),
        section(Backend, config),
        source,
        section(Goal, config),
        section(RunSettings, config),
    )
