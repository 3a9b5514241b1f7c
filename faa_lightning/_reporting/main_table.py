"""The one table that a command prints. The report has all the others."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from faa_lightning._reporting.columns import (
    DECISION,
    GAP,
    NET_RATE,
    PASSES,
    PSLL,
    RATE,
    RATE_UNIT,
    REALIZED_PSLL,
    SELECTOR,
    SWITCHES,
    WEAKEST,
)
from faa_lightning._reporting.conditions import Summary, binds_realized
from faa_lightning._reporting.ranking import MEASURES, ranking_of
from faa_lightning._reporting.result_tables import (
    has_realized,
    optimum_table,
    outage_table,
    with_fine_intervals,
)
from faa_lightning._reporting.table import Column, Table

_RATES = {
    "rate_em": RATE,
    "rate_net": NET_RATE,
    "min_user_rate": dataclasses.replace(WEAKEST, spread="min_user_rate_ci95"),
}
_TO_BEST = Column("to_best", "To the best", RATE_UNIT, "+.2f", "to_best_ci95")
_PSLL = dataclasses.replace(PSLL, title="PSLL")
_REALIZED = dataclasses.replace(REALIZED_PSLL, title="Realized", unit="PSLL, dB")
_GAP = dataclasses.replace(GAP, title="Gap")


def main_tables(summary: Summary) -> Iterator[Table]:
    """The main table, and then ever narrower forms of it, for a terminal to take the first that fits."""
    ranking = ranking_of(summary)
    rows, best = [], ranking.ordered()[0]
    for name, values in summary["selectors"].items():
        row: dict[str, Any] = {"selector": name, **values}
        if name != best:
            row["to_best"], row["to_best_ci95"] = ranking.lead(name, best)
        rows.append(row | {f"outage_{i}": e["probability"] for i, e in enumerate(values.get("outage", []))})
    thresholds = enumerate(summary["outage_thresholds"])
    outages = [Column(f"outage_{index}", "Outage", f"< {value:g}", ".3g") for index, value in thresholds]
    bound, other = (_REALIZED, _PSLL) if binds_realized(summary) else (_PSLL, _REALIZED)
    beside = [RATE] if ranking.key != RATE.key else []
    second_level = [other] if has_realized(summary) else []
    columns = [SELECTOR, *beside, _RATES[ranking.key], _TO_BEST, *outages, _GAP, bound, PASSES, *second_level]
    columns += [dataclasses.replace(SWITCHES, unit="/decision"), DECISION]
    columns = [column for column in columns if any(row.get(column.key) is not None for row in rows)]
    for spare in (None, *outages[:0:-1], *second_level, *beside):
        columns = [column for column in columns if column != spare]
        caption = _caption(summary, columns, MEASURES[ranking.key], len(outages))
        yield Table("main", "Results", with_fine_intervals(columns, rows), rows, caption)


def _caption(summary: Summary, columns: list[Column], measure: str, thresholds: int) -> str:
    """What the short headings leave unsaid."""
    sentences = []
    if _TO_BEST in columns and measure != MEASURES[RATE.key]:
        sentences.append(f"The best is that with the highest {measure}.")
    if shown := sum(column.title == "Outage" for column in columns):
        some = " The report has more thresholds." if shown < thresholds else ""
        sentences.append(f"{outage_table(summary).title}: the share of channels below each threshold.{some}")
    if _GAP in columns:
        sentences.append(f"{optimum_table(summary).title}: how far the mean lies below it.")
    return " ".join(sentences)
