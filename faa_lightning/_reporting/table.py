"""A table, apart from how it is shown: the terminal, CSV, LaTeX and the page all read the same one."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

from faa_lightning._reporting.titles import titles

MISSING = "-"

_FORMULA_STARTS = ("=", "+", "-", "@")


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


def csv_text(table: Table) -> str:
    keys = [key for column in table.columns for key in (column.key, column.spread) if key]
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(map(_cell, keys))
    writer.writerows([_cell(row.get(key)) for key in keys] for row in table.rows)
    return stream.getvalue()


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula. Numbers are left alone."""
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")):
        return f"'{value}"
    return value


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)
