"""The keys that all commands with channels share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from faa_lightning._errors import InputError
from faa_lightning._search.settings import Goal
from faa_lightning._settings import RunSettings, section
from faa_lightning.channels._settings import SOURCES, Source
from faa_lightning.physics._settings import Array, Backend


@dataclass(frozen=True)
class Common:
    array: Array
    backend: Backend
    source: Source
    goal: Goal
    run: RunSettings


def common_settings(config: Mapping[str, Any]) -> Common:
    data = config.get("data")
    kind = SOURCES.get(str(data.get("source"))) if isinstance(data, Mapping) else None
    if kind is None:
        raise InputError(f"data has no known source. Set one of: {', '.join(f'data={n}' for n in SOURCES)}.")
    source: Any = section(kind, config)
    return Common(
        section(Array, config),
        section(Backend, config),
        source,
        section(Goal, config),
        section(RunSettings, config),
    )
