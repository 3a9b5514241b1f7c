"""A table, apart from how it is shown: the terminal, CSV, LaTeX and the page all read the same one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from faa_lightning._reporting.titles import titles

MISSING = "-"


@dataclass(frozen=True)
class Column:
    """`key` names the entry of each row, and heads the column in CSV.

    Attributes:
        style: a format such as ".2f"; "percent" for a fraction, or "share" for one of a count; "time"
            for three significant digits; empty for text.
        spread: the key of a value to show after ±.
        selectors: whether it holds selectors' names.
    """

    key: str
    title: str
    unit: str = ""
    style: str = ""
    spread: str = ""
    selectors: bool = False

    def text(self, row: Mapping[str, Any]) -> str:
        value = row.get(self.key)
        if value is None:
            return MISSING
        if isinstance(value, bool):
            return "yes" if value else "no"
        if not self.style:
            return str(value)
        spread = row.get(self.spread)
        tail = "" if spread is None else f" ± {number(spread, self.style.lstrip('+'))}"
        return number(value, self.style) + tail


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files. Any of its texts may hold the user's, such as a metric's name."""

    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Any]]
    caption: str = ""

    def cells(self) -> list[list[str]]:
        return [[column.text(row) for column in self.columns] for row in self.rows]

    def titled_cells(self) -> list[list[str]]:
        """`cells`, with built-in selectors named as in the paper."""
        named = titles(row[column.key] for column in self.columns if column.selectors for row in self.rows)
        return [
            [named[row[column.key]] if column.selectors else column.text(row) for column in self.columns]
            for row in self.rows
        ]


def number(value: float, style: str) -> str:
    if style == "share":
        # Rounding must not turn "nearly all" into "all", nor "a few" into "none".
        return ">99.9" if 0.999 < value < 1 else "<0.1" if 0 < value < 0.001 else f"{100 * value:.1f}"
    if style == "percent":
        return f"{100 * value:.1f}"
    if style == "time":
        return f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}"
    return format(value, style)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
