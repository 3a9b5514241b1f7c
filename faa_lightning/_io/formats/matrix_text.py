"""One complex matrix from a table of text."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.text_table import Row, Table, read_table

logger = logging.getLogger(__name__)

_POLAR_WORDS = re.compile(r"(?<![a-z])(mag|magnitude|abs|ang|angle|arg|phase|deg|db)(?![a-z])")
_REAL_WORD = re.compile(r"(?<![a-z])(re|real|resistance)(?![a-z])")
_IMAGINARY_WORD = re.compile(r"(?<![a-z])(im|imag|imaginary|reactance)(?![a-z])")
# Of ‖Z − Zᵀ‖ / ‖Z‖. A matrix that is put together in the wrong way is far above this.
_NEARLY_SYMMETRIC = 0.1


def read_text_matrix(path: Path, formats: str) -> np.ndarray:
    """The matrix in `path`, with real and imaginary parts joined. The caller checks its shape and values.

    An impedance matrix is symmetric, which tells the ways of laying out its two parts from one another.

    Args:
        formats: a sentence on what is read, for a file that is no table.
    """
    table = _without_port_numbers(read_table(path, formats))
    labelled = table.width > 1 and table.holds_text(0)
    if labelled:
        _check_label_order(table)
    has_notes = table.width > 1 + labelled and table.holds_text(table.width - 1)
    values = np.array([table.numbers(column) for column in range(labelled, table.width - has_notes)]).T
    if values.imag.any():
        return values
    readings = dict(_readings(values.real))
    if not readings:
        return values.real
    layout = _symmetric_layout(readings, path)
    _check_parts(readings[layout], table)
    logger.info("%s: read as %s.", path, layout)
    return readings[layout]


def _counts_ports(values: list[complex | None]) -> bool:
    return len(values) > 1 and any(values == list(range(first, first + len(values))) for first in (0, 1))


def _without_port_numbers(table: Table) -> Table:
    """Without a first row and a first column that only count, as pandas and spreadsheets add them."""
    rows = table.rows
    top = rows[0].numbers
    if len(rows) > 1 and (_counts_ports(top) or _counts_ports(top[1:])):
        rows = rows[1:]
    if table.width > 1 and _counts_ports([row.numbers[0] for row in rows]):
        rows = [Row(row.line, row.cells[1:], row.numbers[1:]) for row in rows]
    return replace(table, rows=rows)


def _check_label_order(table: Table) -> None:
    numbers = [[int(digits) for digits in re.findall(r"\d+", label)] for label in table.cells(0)]
    for row, before, own in zip(table.rows[1:], numbers, numbers[1:], strict=False):
        if own < before:
            logger.warning(
                "%s, line %d: the label %r is out of order. Ports are numbered by their rows, not by labels.",
                *(table.path, row.line, row.cells[0]),
            )
            return


def _readings(values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each square complex matrix that a real table of this shape can stand for, with the layout's name."""
    rows, columns = values.shape
    if columns == 2 * rows:
        yield "real and imaginary columns in turn", values[:, ::2] + 1j * values[:, 1::2]
        yield "real parts to the left of imaginary parts", values[:, :rows] + 1j * values[:, rows:]
    if rows == 2 * columns:
        yield "real parts above imaginary parts", values[:columns] + 1j * values[columns:]
    ports = math.isqrt(rows)
    if ports**2 != rows or columns not in (2, 4):
        return
    entries = values[:, -2] + 1j * values[:, -1]
    if columns == 4:
        places = values[:, :2] - values[:, :2].min()
        order = np.lexsort(places.T[::-1])
        if not np.array_equal(places[order], list(np.ndindex(ports, ports))):
            return
        entries = entries[order]
    yield "one entry in each row", entries.reshape(ports, ports)


def _symmetric_layout(readings: dict[str, np.ndarray], path: Path) -> str:
    asymmetry = {
        layout: np.linalg.norm(matrix - matrix.T) / (np.linalg.norm(matrix) or 1)
        for layout, matrix in readings.items()
    }
    best, *others = sorted(asymmetry, key=lambda layout: asymmetry[layout])
    for other in others:
        fits_as_well = asymmetry[other] <= min(_NEARLY_SYMMETRIC, 3 * asymmetry[best] + 1e-3)
        if fits_as_well and not np.array_equal(readings[best], readings[other]):
            raise InputError(
                f"{path} can be read as {best}, or as {other}. Write each entry as one complex number, "
                "such as 73+42.5j."
            )
    return best


def _check_parts(matrix: np.ndarray, table: Table) -> None:
    """Magnitudes and phases fill the same cells as real and imaginary parts, and are as symmetric."""
    titles = " ".join(cell for title in table.titles for cell in title).lower()
    header = " ".join(table.titles[-1]).lower() if table.titles else ""
    real, imaginary = _REAL_WORD.search(header), _IMAGINARY_WORD.search(header)
    if real and imaginary and imaginary.start() < real.start():
        raise InputError(f"{table.path} names its imaginary parts first. Put the real parts first.")
    if _REAL_WORD.search(titles) and _IMAGINARY_WORD.search(titles):
        return
    could_be_polar = matrix.real.min() >= 0 and 0 < np.abs(matrix.imag).max() <= 360
    if could_be_polar or _POLAR_WORDS.search(header):
        raise InputError(
            f"{table.path} may hold magnitudes and phases, which are not read. If its numbers are real and "
            "imaginary parts in ohms, add the first line: # real, imaginary"
        )
