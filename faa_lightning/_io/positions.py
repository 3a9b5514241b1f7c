"""Free port coordinates and their zones, from `array.positions_file` or from Python."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Hashable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.element_table import is_element_table, read_element_table
from faa_lightning._io.formats.numeric_file import NumericFile, listing, open_numeric
from faa_lightning._io.formats.reading import existing_file
from faa_lightning._io.formats.text_table import is_table, read_table
from faa_lightning._io.formats.variable import Variable
from faa_lightning._io.length_units import mentioned_length, wavelengths_in
from faa_lightning._io.position_columns import Columns, from_numbers, from_table
from faa_lightning._limits import MAX_APERTURE, MAX_PORTS

logger = logging.getLogger(__name__)

_SETTING = "array.positions_file"
_ALSO_READS = "a table as CSV or other text, which a spreadsheet can save"
# All lengths are in wavelengths. Ports closer than this differ by rounding only.
_SAME_PLACE = 1e-6
# An array narrower than the first is refused, and one narrower than the second is warned of. Studies go down
# to half a wavelength, and a few to a tenth; coordinates in metres mostly span less than that half.
_SMALLEST_EXTENT, _USUAL_EXTENT = 0.01, 0.45
# Between neighbours. Half a wavelength is more than 2 mm up to 75 GHz.
_USUAL_SPACING = 2.0
# Of the spread of z in an array that counts as flat.
_FLAT = 1e-6


def read_positions(
    path: str | Path, frequency_hz: float | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The ports in a table of text, or in a NumPy, MATLAB, HDF5 or PyTorch file.

    Args:
        frequency_hz: the carrier, for a file that is not in wavelengths.
    Returns:
        What `checked_positions` does.
    """
    file = existing_file(str(path), _SETTING)
    if is_element_table(file):
        columns = Columns(read_element_table(file).in_wavelengths(frequency_hz), None)
    elif is_table(file):
        formats = f"{_SETTING} reads NumPy, MATLAB, HDF5 and PyTorch files, and {_ALSO_READS}"
        columns = from_table(read_table(file, formats), frequency_hz)
    else:
        with open_numeric(str(file), _SETTING, also_reads=_ALSO_READS) as numeric:
            columns = _from_variables(numeric, frequency_hz)
    positions, zones = checked_positions(columns.coordinates, columns.zones, str(file))
    logger.info(
        "%s: %d ports over %.4g × %.4g wavelengths, %s.",
        *(file, len(positions), *np.ptp(positions, axis=0)),
        "with no zones" if zones is None else f"in {zones.max() + 1} zones",
    )
    return positions, zones


def checked_positions(
    positions: Any, zones: Any, origin: str, *, warn: bool = True
) -> tuple[np.ndarray, np.ndarray | None]:
    """Checked copies of port coordinates and zones. They are neither moved nor put in another order.

    Args:
        positions: in wavelengths: [N, 2], [N] for a line along x, or [N, 3] with one z for all ports.
        zones: a whole number or a name for each port, or None.
        origin: what to call them in messages.
        warn: whether to warn of sizes that suggest another unit.
    Returns:
        The positions, float64 [N, 2], and the zones, int64 [N] from 0 in order of first appearance, or None.
    """
    plane = _in_the_plane(positions, origin)
    if len(plane) > 1:
        _check_distances(plane, origin, warn)
    return plane, None if zones is None else checked_zones(zones, len(plane), origin)


def _from_variables(file: NumericFile, frequency_hz: float | None) -> Columns:
    """From vectors named x, y, z and zones, or else from one table of coordinates."""

    def values(*names: str) -> np.ndarray | None:
        spellings = (spelling for name in names for spelling in (name, name.capitalize()))
        variable = next(filter(None, map(file.find, spellings)), None)
        return None if variable is None else _values(variable, file)

    zones = values("zones", "zone")
    table = values("positions", "coordinates")
    axes = {name: axis for name in "xyz" if (axis := values(name)) is not None}
    if table is None and axes:
        shapes = {axis.shape for axis in axes.values()}
        if len(shapes) > 1 or len(shapes.pop()) > 1 or axes.keys() == {"z"}:
            raise InputError(
                f"{file.path} holds {listing(file.variables)}. Save x and y as vectors, with one value for "
                "each port."
            )
        zeros = np.zeros(len(next(iter(axes.values()))))
        return Columns(np.column_stack([axes.get(name, zeros) for name in "xyz"]), zones)
    scale = 1.0
    if table is None:
        others = [
            variable
            for variable in file.variables
            if variable.size > 1 and variable.name.rpartition(".")[2].lower() not in ("zone", "zones")
        ]
        if len(others) != 1:
            raise InputError(
                f"{file.path} holds {listing(file.variables)}. Name the coordinates positions, or x and y."
            )
        table = _values(others[0], file)
        name = others[0].name  # such as pos_mm. A single letter is a name and no unit.
        scale = wavelengths_in(mentioned_length(name) if len(name) > 1 else None, frequency_hz, file.path)
    columns = from_numbers(table, str(file.path))
    if zones is not None and columns.zones is not None:
        raise InputError(f"{file.path} has zones both in a column and in a variable. Keep one of them.")
    return Columns(columns.coordinates * scale, columns.zones if zones is None else zones)


def _values(variable: Variable, file: NumericFile) -> np.ndarray:
    """Without axes of length 1, since MATLAB saves a vector as a row or a column."""
    if variable.size > 4 * MAX_PORTS:
        raise InputError(f"{variable} in {file.path} is too large for the coordinates of {MAX_PORTS} ports.")
    return np.atleast_1d(variable.read_all().squeeze())


def _in_the_plane(positions: Any, origin: str) -> np.ndarray:
    try:
        values = np.asarray(positions)
        if values.dtype.kind not in "iufO":
            raise TypeError(values.dtype)
        values = values.astype(np.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{origin} is not an array of real numbers. Give [N, 2] wavelengths.") from error
    shape = list(values.shape)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or not values.size or values.shape[1] > 3:
        raise InputError(f"{origin} has shape {shape}. Give [N, 2] wavelengths, with a row for each port.")
    if len(values) > MAX_PORTS:
        raise InputError(f"{origin} has {len(values)} ports. Use at most {MAX_PORTS}.")
    if not np.isfinite(values).all():
        port = np.argwhere(~np.isfinite(values))[0, 0]
        raise InputError(f"{origin} has NaN or Inf for port {port}, counted from 0. Repair it.")
    values = np.pad(values, [(0, 0), (0, 3 - values.shape[1])])
    if np.ptp(heights := values[:, 2]) > _FLAT:
        raise InputError(
            f"{origin} has z from {heights.min():g} to {heights.max():g}, and the array must lie in the x-y "
            "plane. Give its two coordinates as x and y."
        )
    return values[:, :2].copy()


def _check_distances(positions: np.ndarray, origin: str, warn: bool) -> None:
    """Numbers carry no unit, so only what no study would use is refused, and the unusual is warned of."""
    from scipy.spatial import KDTree

    extent = np.ptp(positions, axis=0).max()
    convert = "Coordinates are in wavelengths, so divide lengths by the wavelength in the same unit."
    if extent > MAX_APERTURE:
        raise InputError(
            f"{origin} spans {extent:.4g}, and at most {MAX_APERTURE:g} wavelengths are allowed, so it looks "
            f"like millimetres. {convert}"
        )
    distances, neighbours = KDTree(positions).query(positions, k=2)
    spacing = distances[:, 1]
    if (crowded := np.flatnonzero(spacing < _SAME_PLACE)).size:
        first = crowded[0]
        second = next(port for port in neighbours[first] if port != first)
        x, y = positions[first]
        more = f" In all, {len(crowded)} ports share a place." if len(crowded) > 2 else ""
        raise InputError(
            f"{origin}: ports {first} and {second}, counted from 0, coincide at ({x:g}, {y:g}).{more} Give "
            "each port once, with enough digits."
        )
    if extent < _SMALLEST_EXTENT:
        raise InputError(f"{origin} spans only {extent:.3g}, so it looks like metres. {convert}")
    if not warn:
        return
    if extent < _USUAL_EXTENT:
        logger.warning("%s spans only %.3g wavelengths. Is it in metres? %s", origin, extent, convert)
    elif (usual := np.median(spacing)) > _USUAL_SPACING:
        logger.warning(
            "%s has %.3g wavelengths between neighbours. Is it in millimetres or centimetres? %s",
            *(origin, usual, convert),
        )


def checked_zones(zones: Any, ports: int, origin: str) -> np.ndarray:
    """A whole number or a name for each port, as int64 [N] from 0 in order of first appearance."""
    labels = np.asarray(zones.tolist() if hasattr(zones, "tolist") else zones, dtype=object)
    if labels.shape != (ports,):
        raise InputError(
            f"{origin} has {ports} ports, and zones of shape {list(labels.shape)}. Give one zone for "
            "each port."
        )
    numbers: dict[Hashable, int] = {}
    for port, label in enumerate(labels):
        is_whole = isinstance(label, Real) and float(label).is_integer()
        if not is_whole and not (isinstance(label, str) and label.strip()):
            raise InputError(
                f"{origin} has {label!r} as the zone of port {port}, counted from 0. Give a whole number or "
                "a name."
            )
        numbers.setdefault(label, len(numbers))
    _check_spelling(Counter(label for label in labels if isinstance(label, str)), origin)
    return np.array([numbers[label] for label in labels], np.int64)


def _check_spelling(names: Counter[str], origin: str) -> None:
    """A slip in a name makes a zone of its own, which changes every zone's quota."""
    seen: dict[str, str] = {}
    for name in names:
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (other := seen.setdefault(plain, name)) != name:
            raise InputError(
                f"{origin} has the zones {other!r} and {name!r}, which are spelled almost alike. Spell "
                "one zone in one way, and give two zones distinct names."
            )
    lone = [name for name, ports in names.items() if ports == 1]
    if 0 < len(lone) < len(names):
        logger.warning("%s: the zone %r has one port only. Check its spelling.", origin, lone[0])
