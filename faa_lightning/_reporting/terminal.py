"""Tables as plain text. This module is light: every command prints through it."""

import textwrap
import unicodedata
from collections.abc import Iterable

from faa_lightning._reporting.conditions import Summary, conditions, timing_remark
from faa_lightning._reporting.main_table import main_tables
from faa_lightning._reporting.table import Table

WIDTH = 110
_GAP = "  "
_NARROWEST_TEXT = 12
# Redirected output on Windows has no Greek.
_PLAIN = str.maketrans({"γ": "gamma", "λ": "lambda", "−": "-"})


def results_text(summary: Summary, tables: Iterable[Table] | None = None) -> str:
    """The conditions, the first of `tables` that fits, and the notes. The default is the main table."""
    for table in tables or main_tables(summary):
        text = table_text(table)
        if max(map(_width, text.splitlines())) <= WIDTH:
            break
    captioned = f"{text}\n{paragraph(table.caption)}".rstrip()
    return "\n\n".join([paragraph(results_heading(summary)), captioned, *notes_text(summary["notes"])])


def results_heading(summary: Summary) -> str:
    has_intervals = any(row["rate_em_ci95"] is not None for row in summary["selectors"].values())
    return conditions(summary) + " ± is half a 95% interval." * has_intervals + timing_remark(summary)


def paragraph(text: str, indent: str = "") -> str:
    """Names and paths stay whole."""
    return textwrap.fill(
        text, WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )


def notes_text(notes: Iterable[str]) -> list[str]:
    return [paragraph(f"Note: {note}", " " * len("Note: ")) for note in notes]


def table_text(table: Table) -> str:
    """Text that does not fit goes on in further lines. It is never cut, so labels stay distinct."""
    heads = [[column.title.translate(_PLAIN) for column in table.columns]]
    if any(column.unit for column in table.columns):
        heads.append([column.unit.translate(_PLAIN) for column in table.columns])
    body = table.cells()
    widths = [max(map(_width, cells)) for cells in zip(*heads, *body, strict=True)]
    texts = [index for index, column in enumerate(table.columns) if not column.style]
    while texts and sum(widths) + len(_GAP) * (len(widths) - 1) > WIDTH:
        widest = max(texts, key=lambda index: widths[index])
        if widths[widest] <= _NARROWEST_TEXT:
            break
        widths[widest] -= 1

    def lines(row: list[str]) -> Iterable[str]:
        parts = [_wrapped(cell, width) for cell, width in zip(row, widths, strict=True)]
        for line in range(max(map(len, parts))):
            cells = []
            for index, part in enumerate(parts):
                text = part[line] if line < len(part) else ""
                padding = " " * (widths[index] - _width(text))
                cells.append(text + padding if index in texts else padding + text)
            yield _GAP.join(cells).rstrip()

    rule = ["-" * width for width in widths]
    return "\n".join([table.title, *(line for row in (*heads, rule, *body) for line in lines(row))])


def _wrapped(text: str, width: int) -> list[str]:
    if _width(text) <= width:
        return [text]
    return textwrap.wrap(text, max(1, min(width, width * len(text) // _width(text))), break_on_hyphens=False)


def _width(text: str) -> int:
    """Columns on a terminal: two for a wide character, none for a combining one."""
    return sum(
        0 if unicodedata.combining(char) else 2 if unicodedata.east_asian_width(char) in "WF" else 1
        for char in text
    )
