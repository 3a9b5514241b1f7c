"""The far field of one port, as HFSS (`.ffd`) and CST (`.ffs`) export it.

The layouts are those of the HFSS help pages "Frequency Independent Far Fields" and "Frequency Dependent Far
Fields", and of the CST help page "Farfield Source File Format", version 3.0.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.frequencies import samples_around
from faa_lightning._io.text import is_text, text_lines

_COMMAS_SEPARATE = str.maketrans(",;", "  ")
_COMMAS_ARE_DECIMAL = str.maketrans(",;", ". ")
_STARTS_WITH_NUMBER = re.compile(r"[-+]?\.?\d[-+.,;\deE]*(\s+[-+.,;\deE]+)*$")


@dataclass(frozen=True)
class FarField:
    """One port's pattern at one frequency.

    Attributes:
        theta, phi: [Θ] and [Φ], as the file gives them.
        fields: complex [2, Θ, Φ], the components along θ and φ.
        frequency_hz: None if the file names none.
        position: [3] metres, the origin of the phases.
        axes: [3, 3], whose rows are the x, y and z directions that the angles refer to.
        stimulated_watts: the power of the excitation, if the file gives it.
    """

    theta: np.ndarray
    phi: np.ndarray
    fields: np.ndarray
    frequency_hz: float | None
    position: np.ndarray = field(default_factory=lambda: np.zeros(3))
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    stimulated_watts: float | None = None


class _Lines:
    """The lines of an export that are neither empty nor comments, taken in turn."""

    def __init__(self, path: Path) -> None:
        self.path = path
        stripped = (line.partition("//")[0].strip() for line in text_lines(path))
        numbered = (
            (number, line) for number, line in enumerate(stripped, 1) if line and line[0] not in "#!%"
        )
        self._rest: Iterator[tuple[int, str]] = itertools.dropwhile(
            lambda entry: not _STARTS_WITH_NUMBER.match(entry[1]), numbered
        )
        self._ahead: list[tuple[int, str]] = []

    def peek(self, skip: int = 0) -> str:
        """A coming line in lower case, or an empty string past the end."""
        self._ahead += itertools.islice(self._rest, max(0, skip + 1 - len(self._ahead)))
        return self._ahead[skip][1].lower() if skip < len(self._ahead) else ""

    def take(self, count: int, what: str) -> list[tuple[int, str]]:
        taken, self._ahead = self._ahead[:count], self._ahead[count:]
        taken += itertools.islice(self._rest, count - len(taken))
        if len(taken) < count:
            raise InputError(f"{self.path} is truncated: it ends within {what}. Export it again.")
        return taken

    def table(self, rows: int, columns: int, what: str) -> np.ndarray:
        """[rows, columns] from the next lines of a header."""
        values = self.parse(self.take(rows, what), columns, what)
        if not np.isfinite(values).all():
            raise InputError(f"{self.path} has NaN or Inf in {what}. Export it again.")
        return values

    def parse(self, lines: list[tuple[int, str]], columns: int, what: str) -> np.ndarray:
        if (values := _numbers([line for _, line in lines], columns)) is not None:
            return values
        number, line = next((entry for entry in lines if _numbers([entry[1]], columns) is None), lines[0])
        raise InputError(
            f"{self.path}, line {number}: expected {columns} number{'s' * (columns > 1)} for {what}, and "
            f"found {line[:60]!r}. Export it again."
        )

    def after_keyword(self, keyword: str) -> float:
        """The number on a line such as `Frequency 3.5e9`."""
        what = f"the line '{keyword} ...'"
        [(number, line)] = self.take(1, what)
        value = re.fullmatch(rf"{keyword}[\s,;]+(\S+)", line, re.IGNORECASE)
        if not value:
            raise InputError(
                f"{self.path}, line {number}: expected {what}, and found {line[:60]!r}. Export it again."
            )
        return float(self.parse([(number, value[1])], 1, what)[0, 0])

    def count(self, value: float, what: str) -> int:
        if not (1 <= value < 2**24 and float(value).is_integer()):
            raise InputError(f"{self.path} gives {value:g} as the number of {what}. Export it again.")
        return int(value)

    def check_end(self) -> None:
        if self.peek():
            raise InputError(
                f"{self.path}, line {self._ahead[0][0]}: the file goes on past the samples that its header "
                "announces. Export one port to each file."
            )


def is_far_field(path: Path) -> bool:
    return _reader(path) is not None


def read_far_field(path: Path, frequency_hz: float | None) -> FarField:
    """The pattern in an HFSS or CST export, whichever its content shows it to be."""
    reader = _reader(path)
    if reader is None:
        raise InputError(
            f"{path} is not an HFSS .ffd or CST .ffs far-field export. Where array.pattern_file is a folder "
            "or a glob, it must name one such file for each port, and nothing else."
        )
    return reader(_Lines(path), frequency_hz)


def _reader(path: Path) -> Callable[[_Lines, float | None], FarField] | None:
    if not is_text(path):
        return None
    lines = _Lines(path)
    if lines.peek(1).startswith(("farfield", "multipole")):
        return _read_cst
    ranges = lines.peek(1) and _numbers([lines.peek(0), lines.peek(1)], 3) is not None
    if ranges and _numbers([lines.peek(2) or "0"], 3) is None:
        return _read_hfss
    # The reader can say best what is wrong with a file that has the right name.
    return {".ffd": _read_hfss, ".ffs": _read_cst}.get(path.suffix.lower())


def _read_hfss(lines: _Lines, wanted: float | None) -> FarField:
    """Two ranges of angles, then Eθ and Eφ for each direction, with φ running fastest."""
    theta, phi = (
        np.linspace(start, stop, lines.count(count, "angles"))
        for start, stop, count in lines.table(2, 3, "the start, stop and count of theta and phi")
    )
    directions, what = len(theta) * len(phi), "the real and imaginary parts of Eθ and Eφ"
    frequency = None
    if lines.peek().startswith("frequencies"):
        frequencies, nearest = [], []
        for _ in range(lines.count(lines.after_keyword("Frequencies"), "frequencies")):
            frequencies.append(lines.after_keyword("Frequency"))
            block = lines.take(directions, what)
            if wanted is None or np.abs(np.subtract(frequencies, wanted)).argmin() == len(frequencies) - 1:
                nearest = block
        frequency = frequencies[_sample(np.array(frequencies), wanted, lines.path)]
    else:
        nearest = lines.take(directions, what)
    values = lines.parse(nearest, 4, what)
    lines.check_end()
    return FarField(theta, phi, _components(values).reshape(2, len(theta), len(phi)), frequency)


def _read_cst(lines: _Lines, wanted: float | None) -> FarField:
    """A header with the frame and the frequencies, then for each a table of φ, θ, Eθ and Eφ."""
    version = lines.table(1, 1, "the version")[0, 0]
    if version != 3 or lines.take(1, "the header")[0][1].lower() != "farfield":
        raise InputError(
            f"{lines.path} is not a CST farfield source of version 3.0 and the data type Farfield. "
            "Export it as that; multipoles are not read."
        )
    count = lines.count(lines.table(1, 1, "the number of frequencies")[0, 0], "frequencies")
    position, z, x = lines.table(3, 3, "the position and the axes")
    _, _, stimulated, frequencies = (
        lines.table(4 * count, 1, "the powers and frequencies").reshape(count, 4).T
    )
    chosen, what = _sample(frequencies, wanted, lines.path), "φ, θ and the parts of Eθ and Eφ"
    for sample in range(count):
        sizes = [lines.count(size, "angles") for size in lines.table(1, 2, "the numbers of angles")[0]]
        block = lines.take(sizes[0] * sizes[1], what)
        if sample == chosen:
            values = lines.parse(block, 6, what)
    lines.check_end()
    (phi, column), (theta, row) = (np.unique(angles, return_inverse=True) for angles in values.T[:2])
    is_grid = len(np.unique(row * len(phi) + column)) == len(theta) * len(phi) == len(values)
    if not is_grid or not np.isfinite(values[:, :2]).all():
        raise InputError(f"{lines.path} does not sample every theta once at every phi. Export a full grid.")
    fields = np.empty((2, len(theta), len(phi)), complex)
    fields[:, row, column] = _components(values[:, 2:])
    watts = float(stimulated[chosen]) if stimulated[chosen] > 0 else None
    return FarField(theta, phi, fields, float(frequencies[chosen]), position, _frame(z, x, lines.path), watts)


def _frame(z: np.ndarray, x: np.ndarray, path: Path) -> np.ndarray:
    y = np.cross(z, x)
    if not np.linalg.norm(y) > 0:
        raise InputError(f"{path} has a z-axis and an x-axis that span no plane. Export it again.")
    axes = np.array([np.cross(y, z), y, z])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _sample(frequencies: np.ndarray, wanted: float | None, path: Path) -> int:
    """Patterns are not interpolated: the phase of a port far from the origin turns quickly with frequency."""
    samples = samples_around(frequencies, wanted, path)
    if len(samples) > 1:
        below, above = frequencies[samples]
        raise InputError(
            f"{path} has no pattern at array.frequency_hz={wanted:.9g}. Choose {below:.9g} or {above:.9g}, "
            "or export that frequency."
        )
    return samples[0]


def _components(values: np.ndarray) -> np.ndarray:
    """[D, 4] real → [2, D] complex."""
    return np.ascontiguousarray(values).view(complex).T


def _numbers(lines: list[str], columns: int) -> np.ndarray | None:
    """The lines as a table, if they are one. The number of columns shows what a comma means."""
    text = "\n".join(lines)
    for commas in (_COMMAS_SEPARATE, _COMMAS_ARE_DECIMAL):
        plain = text.translate(commas)
        try:
            values = np.loadtxt(plain.split("\n"), ndmin=2, comments=None) if plain.strip() else np.empty(0)
        except ValueError:
            continue
        if values.shape == (len(lines), columns):
            return values
    return None
