"""The keys that all commands with channels share, and those of the outage and the metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import field_validator

from faa_lightning._errors import InputError
from faa_lightning._own_code import OwnCode, parse_choice
from faa_lightning._settings import Number, RunSettings, Settings, section
from faa_lightning.channels._settings import SOURCES, Source
from faa_lightning.evaluation._csi import Csi
from faa_lightning.physics._goal import OBJECTIVES, Goal
from faa_lightning.physics._settings import Array, Backend

# The entries of results.npz and summary.json, and the columns of tables, which a metric's name would shadow.
_TAKEN_NAMES = """
    mask masks positions rate_em rate_net min_user_rate served_users jain_index gamma binding_limit
    binding_shares budget_usage switches selector_error selector_error_db precoder_error precoder_error_db
    optimum_gap keeps_rules mean_coupling min_spacing decision_ms decision_p99_ms timed_channels csi_gain
    at_optimum_fraction above_optimum_fraction keeps_rules_fraction broadside_null_fraction outage rate_proxy
    min_user_rate_proxy selector channel first second to_best seed seeds setting number loss beamwidth_x_deg
    beamwidth_y_deg
"""
_TAKEN_STARTS, _TAKEN_ENDS = ("objective", "psll_", "val_", "outage_"), ("_ci95", "_other_channel")

Metric = str | OwnCode  # a built-in objective's name, or the user's function


class Outage(Settings):
    """Top-level keys. A channel is in outage if its `outage_rate` is below a threshold."""

    outage_thresholds: tuple[Number, ...] = ()
    outage_rate: Literal["sum_rate", "min_rate", "objective"] = "sum_rate"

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

    def _check(self) -> None:
        if self.outage_rate != "objective" and min(self.outage_thresholds, default=1) <= 0:
            raise InputError(
                f"outage_thresholds={list(self.outage_thresholds)} is not allowed: a rate's threshold should "
                "be greater than 0."
            )


def metric_choices(given: Any) -> dict[str, Metric]:
    """The checked value of `metrics`. A `_target_` in it is not imported."""
    if not isinstance(given := {} if given is None else given, Mapping):
        raise InputError(
            "metrics needs a name for each function. Give +metrics.NAME._target_=module.function, or in "
            'Python metrics={"NAME": function}.'
        )
    choices = {}
    for name, value in given.items():
        if not (isinstance(name, str) and name.isascii() and name.isidentifier() and name[0] != "_"):
            raise InputError(f"{name!r} cannot name a metric. Use a letter, then letters, digits and _.")
        if name in _TAKEN_NAMES.split() or name.startswith(_TAKEN_STARTS) or name.endswith(_TAKEN_ENDS):
            raise InputError(
                f"metrics.{name} would shadow an entry of the results. Choose another name, which does not "
                f"start with {', '.join(_TAKEN_STARTS)} or end with {' or '.join(_TAKEN_ENDS)}."
            )
        try:
            choices[name] = parse_choice(tuple(OBJECTIVES), value)
        except ValueError as error:
            raise InputError(f"metrics.{name}={value!r} is not allowed: {error}.") from None
    return choices


@dataclass(frozen=True)
class Common:
    array: Array
    backend: Backend
    source: Source
    goal: Goal
    run: RunSettings
    csi: Csi
    metrics: Mapping[str, Metric] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.goal.check_region(self.array)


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
        metric_choices(config.get("metrics")),
    )
