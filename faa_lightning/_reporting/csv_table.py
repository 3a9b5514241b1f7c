"""Tables as CSV, at full precision and under the keys of summary.json."""

import csv
import io
from typing import Any

from faa_lightning._reporting.table import Table

_FORMULA_STARTS = ("=", "+", "-", "@")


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
