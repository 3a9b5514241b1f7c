"""Curves: the selectors' figures at each value of one quantity, as one table that can also be drawn."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from faa_lightning._reporting.table import Column, Table

Row = dict[str, Any]
Labels = tuple[str | None, str | None]


@dataclass(frozen=True)
class Curves:
    """A table, and which of its columns to draw. The figure takes the table's name.

    Rows with the same `selector` form a line. If they have a `setting`, with its `number`, so must that be
    the same, and a legend shows its `label` if it has one. A metric's interval is its column's `spread`, or
    else the entries KEY_low and KEY_high.

    Attributes:
        x: the column along the horizontal axis. Text gives categories, and None stands apart from numbers.
        metrics: a column for each panel.
        target_db: a PSLL target to mark in the panels that show a PSLL.
        logarithmic: whether the metrics are probabilities, for a logarithmic axis.
        reference: the selector from which the metrics are differences. It is drawn as the line at zero.
        labels: the user's for the two axes, in place of the columns' titles.
        beside: the selectors of the report's other figures.
    """

    table: Table
    x: Column
    metrics: Sequence[Column]
    target_db: float | None = None
    logarithmic: bool = False
    reference: str | None = None
    labels: Labels = (None, None)
    beside: Sequence[str] = ()


def curve_rows(key: str, points: Iterable[tuple[Any, Mapping[str, Mapping[str, Any]]]]) -> list[Row]:
    """The rows of a table of curves, from each value of `key` with the figures of its selectors."""
    return [{key: value, "selector": name, **row} for value, rows in points for name, row in rows.items()]


def interval(row: Mapping[str, Any], metric: Column) -> tuple[float, float]:
    """Both ends. Without an interval, they are the value itself."""
    value, half = row[metric.key], row.get(metric.spread) or 0.0
    return row.get(f"{metric.key}_low", value - half), row.get(f"{metric.key}_high", value + half)
