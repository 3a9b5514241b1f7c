"""The one table that a command prints. The report has all the others."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from faa_lightning._reporting.columns import (
    BEAMWIDTHS,
    DECISION,
    GAP,
    PASSES,
    PSLL,
    REALIZED_PSLL,
    SELECTOR,
    SUM_RATE,
    SWITCHES,
    Measure,
    metric_measures,
    objective_measure,
)
from faa_lightning._reporting.conditions import Summary, binds_realized
from faa_lightning._reporting.ranking import ranking_of
from faa_lightning._reporting.result_tables import (
    gap_column,
    has_realized,
    optimum_table,
    outage_table,
    with_fine_intervals,
)
from faa_lightning._reporting.table import Column, Table

_PSLL = dataclasses.replace(PSLL, title="PSLL")
_REALIZED = dataclasses.replace(REALIZED_PSLL, title="Realized", unit="PSLL, dB")


def main_tables(summary: Summary) -> Iterator[Table]:
    """The main table, and then ever narrower forms of it, for a terminal to take the first that fits."""
    ranking = ranking_of(summary)
    rows, best = [], ranking.ordered()[0]
    for name, values in summary["selectors"].items():
        row: dict[str, Any] = {"selector": name, **values}
        if name not in summary.get("learned", ()):
            row["csi_gain"] = None
        if name != best:
            row["to_best"], row["to_best_ci95"] = ranking.lead(name, best)
        rows.append(row | {f"outage_{i}": e["probability"] for i, e in enumerate(values.get("outage", []))})
    thresholds = enumerate(summary["outage_thresholds"])
    outages = [Column(f"outage_{index}", "Outage", f"< {value:g}", ".3g") for index, value in thresholds]
    bound, other = (_REALIZED, _PSLL) if binds_realized(summary) else (_PSLL, _REALIZED)
    measure, gap = ranking.measure, dataclasses.replace(gap_column(summary), title="Gap")
    # R_EM says nothing of a receiver's capacity or a terminal's rate, where the rows are no users.
    gross = objective_measure(summary) if summary.get("objective") in ("capacity", "fama") else SUM_RATE
    beside = [gross.column] if measure != gross else []
    metrics = [metric.column for metric in metric_measures(summary)]
    worth = objective_measure(summary).difference("csi_gain", "Worth of CSI")
    second_level = [other] if has_realized(summary) else []
    columns = [SELECTOR, *beside, measure.column, measure.difference("to_best", "To the best"), *metrics]
    columns += [*outages, gap, worth, bound, *BEAMWIDTHS, PASSES, *second_level]
    columns += [dataclasses.replace(SWITCHES, unit="/decision"), DECISION]
    columns = [column for column in columns if any(row.get(column.key) is not None for row in rows)]
    for spare in (None, *outages[:0:-1], *second_level, *beside, *metrics[::-1], worth):
        columns = [column for column in columns if column != spare]
        caption = _caption(summary, columns, measure, len(outages))
        yield Table("main", "Results", with_fine_intervals(columns, rows), rows, caption)


def _caption(summary: Summary, columns: list[Column], measure: Measure, thresholds: int) -> str:
    """What the short headings leave unsaid."""
    sentences, keys = [], {column.key for column in columns}
    if "to_best" in keys and measure != SUM_RATE:
        sentences.append(f"The best is that with the highest {measure.title}.")
    if shown := sum(column.title == "Outage" for column in columns):
        some = " The report has more thresholds." if shown < thresholds else ""
        sentences.append(f"{outage_table(summary).title}: the share of channels below each threshold.{some}")
    if hidden := [metric.key for metric in metric_measures(summary) if metric.key not in keys]:
        sentences.append(f"The report also has {', '.join(hidden)}.")
    if "csi_gain" in keys:
        sentences.append(
            "Worth of CSI: what a learned selector gains over using its mask for another channel."
        )
    if GAP.key in keys:
        sentences.append(f"{optimum_table(summary).title}: how far the mean lies below it.")
    return " ".join(sentences)
