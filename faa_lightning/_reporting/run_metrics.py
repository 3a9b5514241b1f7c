"""The figures that the runs of a sweep hold, and how `summarize` names each."""

import dataclasses
import difflib
from collections.abc import Sequence

from faa_lightning._errors import InputError
from faa_lightning._reporting import columns
from faa_lightning._reporting.columns import SUM_RATE, Measure
from faa_lightning._reporting.runs import OBJECTIVE, OUTAGE, VALIDATION, Run
from faa_lightning._reporting.table import Column, is_number

_COLUMNS = {
    column.key: column
    for column in (
        *(column for column in vars(columns).values() if isinstance(column, Column)),
        Column("psll_realized_worst_db", "Worst realized PSLL", "dB", ".2f"),
        Column("above_optimum_fraction", "Above the optimum", "%", "share"),
        Column("keeps_rules_fraction", "Keeps the rules", "%", "share"),
        Column("min_spacing", "Min. spacing", "λ", ".3f"),
        Column("decision_p99_ms", "Decision p99", "ms", "time"),
    )
}
_IN_THE_OBJECTIVES_UNIT = {"csi_gain": "Worth of CSI", "optimum_gap": "Gap to the optimum"}
_MIXED = Measure(OBJECTIVE, "objective", "Objective", "", ".4g")


def shared_objective(runs: Sequence[Run]) -> Measure:
    """The objective of all `runs`. If they differ in it, it has neither a name nor a unit."""
    first = runs[0].objective
    is_shared = all((run.objective.title, run.objective.unit) == (first.title, first.unit) for run in runs)
    return first if is_shared else _MIXED


def default_metric(runs: Sequence[Run]) -> str:
    """The objective, or the sum rate if the runs share none."""
    objective = shared_objective(runs)
    return (SUM_RATE if objective == _MIXED else objective).key


def mixed_objective_notes(runs: Sequence[Run], metric: str) -> list[str]:
    follows = metric.removeprefix(VALIDATION) in (OBJECTIVE, "objective_net", *_IN_THE_OBJECTIVES_UNIT)
    if not follows or shared_objective(runs) != _MIXED:
        return []
    listed = ", ".join(dict.fromkeys(run.objective.title for run in runs))
    return [f"{metric} follows each run's objective, and these differ: {listed}."]


def metric_column(runs: Sequence[Run], metric: str) -> Column:
    """The title, unit and format of the entry `metric` of a selector's row. It has no spread yet."""
    objective, named = (
        shared_objective(runs),
        [run.measures[metric] for run in runs if metric in run.measures],
    )
    if metric == OBJECTIVE or (metric == "objective_net" and objective == _MIXED):
        column = objective.column
    elif named:
        column = named[0].column
    elif metric.startswith(VALIDATION):
        column = metric_column(runs, metric.removeprefix(VALIDATION))
        column = dataclasses.replace(column, title=f"{column.title} on validation")
    elif metric in _IN_THE_OBJECTIVES_UNIT:
        style = "z.3f" if objective.style == ".2f" else objective.style
        column = Column(metric, _IN_THE_OBJECTIVES_UNIT[metric], objective.unit, style)
    elif metric == OUTAGE:
        is_weakest = all(run.config.get("outage_rate") == "min_rate" for run in runs)
        column = Column(
            OUTAGE, "Weakest user's outage probability" if is_weakest else "Outage probability", "", ".3g"
        )
    else:
        column = _COLUMNS.get(metric, Column(metric, metric, "dB" if metric.endswith("_db") else "", ".4g"))
    if "optimum" in metric and any(run.has_unproven_optimum for run in runs):
        column = dataclasses.replace(column, title=column.title.replace("the optimum", "the best known"))
    return dataclasses.replace(column, key=metric, spread="")


def threshold_unit(runs: Sequence[Run]) -> str:
    """That of the figure which is held against the outage's thresholds."""
    is_objective = any(run.config.get("outage_rate") == "objective" for run in runs)
    return (shared_objective(runs) if is_objective else SUM_RATE).unit


def check_metric(runs: Sequence[Run], metric: str) -> None:
    rows = [row for run in runs for row in run.selectors.values()]
    found = {key: None for row in rows for key, value in row.items() if is_number(value)}
    offered = [key for key in found if not key.endswith("_ci95")]
    offered += [OUTAGE] if any(row.get(OUTAGE) for row in rows) else []
    if metric in (*offered, *found):
        return
    if metric.startswith(VALIDATION) and not any(key.startswith(VALIDATION) for key in found):
        raise InputError(
            f"metric={metric} is a validation figure, and these runs hold none. Only train and design store "
            "them. For an older training run, train resume=RUN_DIR adds them."
        )
    is_null = any(metric in row and row[metric] in (None, []) for row in rows) or metric == OUTAGE
    fault = "is not defined in any of these runs" if is_null else "is not a figure of these runs"
    # A test figure is no stand-in for a validation figure.
    alike = [key for key in offered if key.startswith(VALIDATION) == metric.startswith("val")]
    close = [] if is_null else difflib.get_close_matches(metric, alike, 1)
    hint = f"Did you mean {close[0]}? " if close else ""
    raise InputError(f"metric={metric} {fault}. {hint}Choose from: {', '.join(offered)}.")
