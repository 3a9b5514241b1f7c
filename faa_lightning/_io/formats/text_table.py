"""A table of numbers in a text file, as a script, a spreadsheet or a person wrote it."""

import cmath
import csv
import logging
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from faa_lightning._errors import InputError
from faa_lightning._io.formats.octave_files import is_octave_text
from faa_lightning._io.text import is_text, read_text
from faa_lightning._limits import MAX_TEXT_BYTES, check_size

logger = logging.getLogger(__name__)

_UNSIGNED = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
# MATLAB prints 1 + 2i, and engineers write 1 + j2. Neither space separates two cells.
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *([-+]) +(?={_UNSIGNED}\*?[ijIJ]\b|[ijIJ]\*?\d)")
# C++ and Fortran print (1,2).
_BRACKETED_PAIR = re.compile(r"\( *([-+]?[\d.][-+.\deEdD]*) *, *([-+]?[\d.][-+.\deEdD]*) *\)")
_LEADING_UNIT = re.compile(rf"[ij]\*?({_UNSIGNED})$")
# In Excel, #N/A and #DIV/0! are cells whose formula failed, and #### is one that was too narrow.
_COMMENT = re.compile(r'"?(?:#(?![A-Z/0]+[!?]|N/A|NV\b|###+(?:[,;\t]))|%|!|//)[#%!/]*')
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# The delimiter is chosen from this many lines at the end, which are clear of any titles.
_LINES_TO_SAMPLE = 50


@dataclass(frozen=True)
class Row:
    """The cells of one line, and for each the number that it spells, or None."""

    line: int
    cells: list[str]
    numbers: list[complex | None]


@dataclass(frozen=True)
class Table:
    """Rows of equal length, and what stands above them.

    Attributes:
        titles: the cells of each title, header or comment line above the first row.
        has_header_row: the last of the titles is no comment.
        commas_may_be_decimal: the rows, such as `0,5`, could as well be one column with decimal commas.
    """

    path: Path
    titles: list[list[str]]
    rows: list[Row]
    has_header_row: bool
    commas_may_be_decimal: bool

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def holds_text(self, column: int) -> bool:
        """Whether the column has names in it and no number."""
        return all(row.numbers[column] is None for row in self.rows)

    def numbers(self, column: int) -> list[complex]:
        """The column's values. A cell that is not a finite number is refused with its place."""
        values = []
        for row in self.rows:
            if (value := row.numbers[column]) is None or not cmath.isfinite(value):
                fault = f"{row.cells[column][:40]!r} is not a number" if row.cells[column] else "it is empty"
                raise InputError(
                    f"{self.path}, line {row.line}, column {column + 1}: {fault}. Write a plain number there."
                )
            values.append(value)
        return values


def is_table(path: Path) -> bool:
    """Whether `path` is plain text. Octave's text format has variables, so `open_numeric` reads it."""
    return is_text(path) and not is_octave_text(path)


def read_table(path: Path, formats: str) -> Table:
    """The table in `path`, with commas, semicolons, tabs, bars or spaces between its cells.

    Args:
        formats: a sentence on what the caller reads, for a file that is no table.
    """
    check_size(f"The text in {path} takes", path.stat().st_size, MAX_TEXT_BYTES, "Save it as .npy or .mat.")
    lines, comments = _lines_and_comments(read_text(path))
    delimiter = _delimiter(list(lines.values()))
    rows = [_row(number, line, delimiter) for number, line in lines.items()]
    rows = [row for row in rows if any(row.cells)]
    if not any(value is not None for row in rows for value in row.numbers):
        raise InputError(f"{path} is text with no table of numbers in it. {formats}.")
    start = _first_data_row(rows)
    above = {row.line: row.cells for row in rows[:start]}
    above |= {line: _cells(text, delimiter) for line, text in comments.items() if line < rows[start].line}
    rows = rows[start:]
    _check_decimal_marks(rows, path)
    titles = [above[line] for line in sorted(above)]
    has_header_row = bool(above) and max(above) not in comments
    is_doubtful = delimiter == "," and all(re.fullmatch(r"[-+]?\d+,\d+", lines[row.line]) for row in rows)
    return Table(path, *_without_margins(titles, rows, path), has_header_row, is_doubtful)


def _lines_and_comments(text: str) -> tuple[dict[int, str], dict[int, str]]:
    """Both by their line numbers. NumPy writes a header as a comment, so comments are kept."""
    lines, comments = {}, {}
    for number, raw in enumerate(unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY).split("\n"), 1):
        line = raw.strip(" \ufeff")
        if mark := _COMMENT.match(line):
            comments[number] = line[mark.end() :].strip()
        elif line.strip() and not re.fullmatch(r'"?sep=."?', line):
            line = _BRACKETED_PAIR.sub(r"\1+\2j", _SPACED_COMPLEX.sub(r"\1", line))
            lines[number] = re.sub(r"(?<=\d)\s+[#%]\s.*", "", line)
    return lines, comments


def _delimiter(lines: list[str]) -> str:
    """The character between cells, or a space for any run of whitespace."""
    sample = [re.sub(r'"[^"]*"', "0", line) for line in lines if re.search(r"\d", line)][-_LINES_TO_SAMPLE:]

    def is_usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) >= max(len(sample), 1)

    spaced = is_usual(r"[\dij.)] +[-+(]?\.?\d")
    if is_usual(r";\s*\S") or (is_usual(";") and not spaced):
        return ";"
    if is_usual(r"\|"):
        return "|"
    if is_usual(r",\s|\s,"):
        return ","
    if is_usual(r"\t"):
        return " " if is_usual(r"(?:^|\t) *[-+.,\deE]+ +[-+]?\.?\d|\d\t\t+[-+\d]") else "\t"
    # In `0,5 1,5` and `0,5 left` the commas are decimal, but in `0,5,zone 1` they are not.
    if any(
        re.search(r",\S*,|\.\d*,|,[-+]?\d*\.|,[^\d\s]|[^\d\s],", line) for line in sample[len(sample) // 2 :]
    ):
        return ","
    if is_usual(r"\S\s+\S"):
        return " "
    # What is left is one column, or two columns of whole numbers. A spreadsheet drops the ",0" from 1,0.
    values = [line for line in sample if re.fullmatch(r"[-+\d][-+,\deE]*", line)]
    has_pairs = all("," in line for line in values) or any(line.endswith(",0") for line in values)
    return "," if values and has_pairs else ";"


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = re.findall(r'"[^"]*"|\S+', line.rstrip(";"))
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _row(line: int, text: str, delimiter: str) -> Row:
    cells = _cells(text, delimiter)
    return Row(line, cells, [_number(cell) for cell in cells])


def _number(cell: str) -> complex | None:
    # Python would read the column name j as a number, and the label 1_2 as twelve.
    if "_" in cell or not re.search(r"\d|^[-+(]*(nan|inf)", cell, re.IGNORECASE):
        return None
    # In a spreadsheet's accounting format, (0.5) is a negative number. In Python it is a positive one.
    if cell.startswith("(") and not re.search(r"[ij]", cell, re.IGNORECASE):
        return None
    try:
        return complex(cell)
    except ValueError:
        text = cell.lower().strip("()[];")
    if re.match(r"[-+]?[\d.,]", text):
        text = _LEADING_UNIT.sub(r"\1j", text)
    for written, meant in (("+-", "-"), ("*i", "j"), ("*j", "j"), ("i", "j"), ("d", "e"), (",", ".")):
        text = text.replace(written, meant)
    try:
        return complex(text)
    except ValueError:
        return None


def _first_data_row(rows: list[Row]) -> int:
    """The index at which the titles end. A faulty first row stays in the table, to be refused there."""

    def numeric_columns(row: Row) -> frozenset[int]:
        return frozenset(column for column, value in enumerate(row.numbers) if value is not None)

    def filled(row: Row) -> int:
        return sum(map(bool, row.cells))

    layouts = [numeric_columns(row) for row in rows]
    usual = Counter(layout for layout in reversed(layouts) if layout).most_common(1)[0][0]
    start = layouts.index(usual)
    width = filled(rows[start])
    while start:
        above = rows[start - 1]
        starts_with_word = re.match(r"[^\W\d]", next(filter(None, above.cells)))
        looks_numeric = layouts[start - 1] or re.fullmatch(r"[-+(.,]*\d[-+.,\d)]*", above.cells[0])
        if not looks_numeric or (starts_with_word and filled(above) != width):
            break
        start -= 1
    return start


def _check_decimal_marks(rows: list[Row], path: Path) -> None:
    spelled = [
        (row.line, cell)
        for row in rows
        for cell, value in zip(row.cells, row.numbers, strict=True)
        if value is not None
    ]
    commas = [(line, cell) for line, cell in spelled if "," in cell]
    if not commas:
        return
    if point := next(((line, cell) for line, cell in spelled if "." in cell), None):
        raise InputError(
            f"{path} has {commas[0][1]!r} in line {commas[0][0]} and {point[1]!r} in line {point[0]}, so its "
            "decimal mark is unclear. Use one mark, and no thousands separators."
        )
    if all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas):
        logger.warning("%s, line %d: the comma in %r is read as a decimal mark.", path, *commas[0])


def _without_margins(
    titles: list[list[str]], rows: list[Row], path: Path
) -> tuple[list[list[str]], list[Row]]:
    """The table without the empty columns that a spreadsheet leaves on either side of it."""
    spans = [[column for column, cell in enumerate(row.cells) if cell] for row in rows]
    start = min(span[0] for span in spans)
    stop = Counter(span[-1] for span in spans).most_common(1)[0][0] + 1
    longest = max(span[-1] for span in spans) + 1
    # A column that is filled in a few rows only, such as one of notes, still belongs to the table.
    if all(len(row.cells) >= longest for row in rows):
        stop = longest
    for row, span in zip(rows, spans, strict=True):
        if len(row.cells) < stop or span[-1] >= stop:
            count = span[-1] + 1 - start
            raise InputError(
                f"{path}, line {row.line}: this row has {count} value{'s' * (count > 1)}, and most rows have "
                f"{stop - start}. Complete it, or start the line with # to have it skipped."
            )
    titles = [title if any(title[:start]) else title[start:] for title in titles]
    return titles, [Row(row.line, row.cells[start:stop], row.numbers[start:stop]) for row in rows]
