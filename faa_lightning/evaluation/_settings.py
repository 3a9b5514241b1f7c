"""The keys that all commands with channels share, and those of the outage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import field_validator

from faa_lightning._errors import InputError
from faa_lightning._settings import Positive, RunSettings, Settings, section
from faa_lightning.channels._settings import SOURCES, Source
from faa_lightning.evaluation._csi import Csi
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._settings import Array, Backend


class Outage(Settings):
    """Top-level keys. A channel is in outage if its `outage_rate` is below a threshold, in bit/s/Hz."""

    outage_thresholds: tuple[Positive, ...] = ()
    outage_rate: Literal["sum_rate", "min_rate"] = "sum_rate"

    @field_validator("outage_thresholds", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        """One number, or none, may stand for a list. NumPy and torch values become plain ones."""
        value = value.tolist() if hasattr(value, "tolist") else value
        return () if value is None else (value,) if isinstance(value, int | float | str) else value

    @field_validator("outage_thresholds")
    @classmethod
    def _ascending(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))


@dataclass(frozen=True)
class Common:
    array: Array
    backend: Backend
    source: Source
    goal: Goal
    run: RunSettings
    csi: Csi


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
        section(Csi, config),
    )
