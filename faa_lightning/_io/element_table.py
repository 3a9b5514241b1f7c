"""The table that HFSS and PyAEDT write beside their far fields: each port's source, file and position."""

import logging
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.far_field_text import read_far_field
from faa_lightning._io.frequencies import SPEED_OF_LIGHT
from faa_lightning._io.text import is_text, text_lines

logger = logging.getLogger(__name__)

_HEADER = re.compile(r"\s*source\s+name\s+file\s+name\s+x\s+y\s+z\s*", re.IGNORECASE)
_MOST_TITLES = 8
# In wavelengths. A port further than this from its place in the table is another port.
_SAME_PLACE = 0.05


@dataclass(frozen=True)
class ElementTable:
    """One row for each port.

    Attributes:
        exports: the far-field file of each port.
        coordinates: [N, 3], which the solver gives in metres.
    """

    path: Path
    exports: list[Path]
    coordinates: np.ndarray

    def in_wavelengths(self, frequency_hz: float | None) -> np.ndarray:
        """The coordinates [N, 3] at `frequency_hz`, or else at the frequency of the exports."""
        if frequency_hz is None and self.exports[0].is_file():
            frequency_hz = read_far_field(self.exports[0], None).frequency_hz
        if frequency_hz is None:
            logger.warning(
                "%s is read in wavelengths, because no frequency is known. If it is in metres, as HFSS "
                "writes it, set array.frequency_hz.",
                self.path,
            )
            return self.coordinates
        logger.info("%s: converting metres to wavelengths at %.9g Hz.", self.path, frequency_hz)
        return self.coordinates * frequency_hz / SPEED_OF_LIGHT

    def check_positions(self, files: list[Path], positions: np.ndarray, frequency_hz: float | None) -> None:
        """Refuse ports at `positions` [N, 2], with the exports `files`, that the table puts elsewhere.

        Without a frequency the scale is unknown, and only the layout's shape and order are compared.
        """
        listed = self.coordinates[[self.exports.index(file) for file in files], :2]
        listed, ours = listed - listed.mean(axis=0), positions - positions.mean(axis=0)
        if not listed.any():  # all phases refer to one point, so the table says nothing of the ports
            return
        listed *= frequency_hz / SPEED_OF_LIGHT if frequency_hz else np.ptp(ours) / np.ptp(listed)
        misses = np.linalg.norm(listed - ours, axis=1)
        if misses.max() > _SAME_PLACE:
            port = int(misses.argmax())
            raise InputError(
                f"{self.path} puts {files[port].name} {misses[port]:.3g} wavelengths away from the array's "
                f"port {port}, counted from 0, so the array has another layout or port order. Set "
                f"array.positions_file={self.path} in place of array.shape and array.aperture."
            )


def is_element_table(path: Path) -> bool:
    return is_text(path) and any(map(_HEADER.fullmatch, islice(text_lines(path), _MOST_TITLES + 1)))


def table_beside(files: list[Path]) -> ElementTable | None:
    """The table in the folder of these exports that lists them all, if there is one."""
    for path in sorted(files[0].parent.glob("*.txt")):
        if path.is_file() and is_element_table(path):
            table = read_element_table(path)
            if set(files) <= set(table.exports):
                return table
    return None


def read_element_table(path: Path) -> ElementTable:
    """A source's name may hold commas and spaces, so each row is read from its end."""
    lines = enumerate(text_lines(path), 1)
    next(number for number, line in lines if _HEADER.fullmatch(line))
    exports, coordinates = [], []
    for number, line in lines:
        if not (cells := line.split()) or cells[0].startswith("#"):
            continue
        try:
            *_, _source, name, x, y, z = cells
            coordinates.append([float(cell.replace(",", ".")) for cell in (x, y, z)])
        except ValueError:
            raise InputError(
                f"{path}, line {number}: expected a source, a file and three coordinates, and found "
                f"{line.strip()[:60]!r}. Export it again."
            ) from None
        exports.append(path.parent / f"{name.removesuffix('.ffd')}.ffd")
    if not exports:
        raise InputError(f"{path} lists no element below its header. Export it again.")
    return ElementTable(path, exports, np.array(coordinates))
