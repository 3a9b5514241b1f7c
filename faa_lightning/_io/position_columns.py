"""Which column of a table of ports is which: by the header, or without one by what the columns hold."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.text_table import Table
from faa_lightning._io.length_units import declared_unit, mentioned_length, unit_in, wavelengths_in

logger = logging.getLogger(__name__)

_ROLE_WORDS = {
    "x": ("x", "xpos", "posx"),
    "y": ("y", "ypos", "posy"),
    "z": ("z", "zpos", "posz"),
    "zone": ("zone", "zones", "group", "region", "subarray", "cluster"),
    "port": ("port", "element", "antenna", "index", "id", "n", "no", "nr", "number"),
    "unused": ("i", "j", "name", "label", "note", "notes", "comment", "unnamed"),
    "unit": ("unit", "units"),
}
_ADD_HEADER = "Add a first line that names the columns, such as x,y or x,y,zone or port,x,y."


@dataclass(frozen=True)
class Columns:
    """Unchecked coordinates, [N] or [N, 1 to 3], and a zone for each port if there are any."""

    coordinates: np.ndarray
    zones: np.ndarray | None


def from_table(table: Table, frequency_hz: float | None = None) -> Columns:
    """The coordinates in wavelengths, and the zones, in a table of text."""
    header, below = _header(table)
    roles = _roles(header, table) if header else {}
    units = _units(table, header, below, roles)
    scales = {unit: wavelengths_in(unit, frequency_hz, table.path) for unit in dict.fromkeys(units)}
    x, y = (scales[unit] for unit in units)
    if not header:
        found = _without_header(table)
        return Columns(found.coordinates * x, found.zones)
    zeros = np.zeros(len(table.rows))
    coordinates = np.column_stack([_real(table, roles[axis]) if axis in roles else zeros for axis in "xyz"])
    coordinates *= x, y, x
    order = _port_order(table, roles["port"]) if "port" in roles else slice(None)
    return Columns(coordinates[order], _zones(table, roles["zone"])[order] if "zone" in roles else None)


def from_numbers(values: np.ndarray, origin: str) -> Columns:
    """The coordinates and zones in an array: [N], x + jy, or up to four columns or rows."""
    if values.ndim == 1:
        return Columns(np.column_stack([values.real, values.imag]), None)
    if values.ndim > 2 or min(values.shape) > 4 or np.iscomplexobj(values):
        raise InputError(f"{origin} has shape {list(values.shape)}. Save real coordinates of shape [N, 2].")
    if values.shape[1] > 4 or values.shape == (2, 4):
        values = values.T
    elif len(values) <= 3:
        logger.warning("%s has shape %s, and each row is read as a port.", origin, list(values.shape))
    return _by_content(values, None, origin, "Save the coordinates as vectors named x and y.")


def _role(name: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    roles = [role for role, known in _ROLE_WORDS.items() if any(word in known for word in words)]
    if not words or {"x", "y"} <= set(roles):
        return None if words else "unused"
    # In `zone x` or `x index`, the x is not a coordinate.
    if len(roles) > 1 and roles[0] in "xyz" and {"index", "zone"} & set(words):
        return None
    return roles[0] if roles else None


def _header(table: Table) -> tuple[list[str], list[list[str]]]:
    """The name of each column, from the lowest title that names an axis, and the titles below that one."""
    for index, title in reversed(list(enumerate(table.titles))):
        cells = _one_for_each_column(title, table.width)
        if cells and {"x", "y"} & {_role(cell) for cell in cells}:
            return cells, table.titles[index + 1 :]
    _check_unread_titles(table)
    return [], []


def _one_for_each_column(title: list[str], width: int) -> list[str] | None:
    """A header may be split in another way than the rows: NumPy writes `# x,y` above `0 1`."""
    text = " ".join(title)
    # Between spaces, the unit in `x (mm)` is no column of its own.
    words = re.findall(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?", text)
    own = title[:width] if not any(title[width:]) and len(title) >= width else None
    for cells in (own, re.split(r"[,;\t]", text), words):
        if cells and len(cells) == width and not any(_is_several_names(cell) for cell in cells):
            return cells
    return None


def _is_several_names(cell: str) -> bool:
    return {"x", "y"} <= set(re.findall(r"[a-z]+", cell.lower()))


def _units(
    table: Table, header: list[str], below: list[list[str]], roles: dict[str, int]
) -> list[str | None]:
    """Of x and y: from their names, a row or column of units, or else a title that declares one."""
    titles = [" ".join(title) for title in table.titles]
    shared = " ".join(sorted(set(table.cells(roles["unit"])))) if "unit" in roles else ""
    units = []
    for column in (roles[axis] for axis in "xy" if axis in roles):
        notes = [shared]
        for title in below:
            cells = [*title, *[""] * table.width][: table.width]
            is_row_of_units = all(len(cell.split()) <= 1 for cell in title) and any(cells[1:] or cells)
            remark = re.sub(r"\d\s*[^\W\d]+", " ", " ".join(title))  # 1.6 mm is a size, and not the unit
            notes.append(cells[column] if is_row_of_units else mentioned_length(remark) or "")
        label = header[column] + "".join(f" [{note}]" for note in notes if note)
        units.append(unit_in(label, table.path))
    common = next(filter(None, units), None)
    if common is None and (declared := next(filter(None, map(declared_unit, titles)), None)):
        common = unit_in(f"[{declared}]", table.path)
    # A title may name a unit for another reason, such as the substrate's thickness.
    if common is None and (length := mentioned_length(" ".join(titles))):
        logger.warning("%s mentions %r above its rows, but is read in wavelengths.", table.path, length)
    return [unit or common for unit in [*units, None, None][:2]]


def _check_unread_titles(table: Table) -> None:
    """Columns are not read by their order under a header that may say otherwise."""
    title = [cell for cell in table.titles[-1] if cell] if table.titles else []
    names = [name for cell in title for name in re.split(r"[\s,;]+", cell)]
    names_both_axes = table.has_header_row and {"x", "y"} <= set(map(_role, title))
    if names_both_axes or ({"x", "y"} & {name.lower() for name in names} and all(map(_role, names))):
        raise InputError(
            f"{table.path} has the header {' '.join(title)!r}, and {table.width} values in each row. Give "
            "each column one name, and write decimals with a point."
        )
    # Above one column, any word will do as a title. A cell such as n/a may be a port that went missing.
    is_title = table.width == 1 and re.search(r"(?<!#)\b[^\W\d]{4}", " ".join(title))
    if table.has_header_row and len(title) == table.width and not is_title:
        raise InputError(
            f"{table.path} has the columns {', '.join(title)}, and none is named x or y. Name them x, y and "
            "zone, or start the line with # if it is a title."
        )


def _roles(header: list[str], table: Table) -> dict[str, int]:
    roles: dict[str, int] = {}
    unknown = []
    for column, name in enumerate(header):
        role = _role(name) if name.strip() or column == 0 or not any(table.cells(column)) else None
        if role is None:
            unknown.append(name.strip() or f"number {column + 1}")
        elif role in roles and role != "port":
            raise InputError(
                f"{table.path} has two columns for {role}: {header[roles[role]]!r} and {name!r}. Keep one."
            )
        elif role != "unused":
            roles.setdefault(role, column)
    if unknown and not {"x", "y"} <= roles.keys():
        raise InputError(
            f"{table.path} has only one of x and y, beside the column {unknown[0]!r}. Name that column x, y "
            "or zone, or delete it."
        )
    if unknown:
        logger.warning(
            "%s: columns that are not x, y or zone are ignored: %s.", table.path, ", ".join(unknown)
        )
    return roles


def _port_order(table: Table, column: int) -> np.ndarray | slice:
    """A sheet that was sorted by another column still has its port numbers, and the channels follow those."""
    labels = table.cells(column)
    digits = [re.findall(r"\d+", label) for label in labels]
    values = [row.numbers[column] for row in table.rows]
    if None not in values:
        numbers = _real(table, column)
    elif all(len(found) == 1 for found in digits) and len({re.sub(r"\d+", "", text) for text in labels}) == 1:
        numbers = np.array([float(found[0]) for found in digits])
    else:
        return slice(None)
    order = np.argsort(numbers, kind="stable")
    if (repeats := np.flatnonzero(np.diff(numbers[order]) == 0)).size:
        first, second = (table.rows[row] for row in order[repeats[0] : repeats[0] + 2])
        raise InputError(
            f"{table.path} has port {first.cells[column]} in lines {first.line} and {second.line}. Give each "
            "port once."
        )
    if (np.diff(numbers) < 0).any():
        logger.warning("%s: the rows are not in the order of their port numbers, which is used.", table.path)
    return order


def _without_header(table: Table) -> Columns:
    if table.commas_may_be_decimal and any(int(cell) for cell in table.cells(1)):
        raise InputError(
            f"{table.path} has rows such as {','.join(table.rows[-1].cells)}, which may be x and y, or one "
            "number with a decimal comma. Add the first line x,y, or write decimals with a point."
        )
    columns = [column for column in range(table.width) if any(table.cells(column))]
    order: np.ndarray | slice = slice(None)
    if len(columns) > 1 and table.holds_text(columns[0]):
        if len(set(table.cells(columns[0]))) < len(table.rows):
            raise InputError(f"{table.path} starts each row with a name, and some repeat. {_ADD_HEADER}")
        order = _port_order(table, columns.pop(0))
    names = (
        _zones(table, columns.pop())[order] if len(columns) > 1 and table.holds_text(columns[-1]) else None
    )
    values = np.column_stack([_real(table, column) for column in columns])[order]
    return _by_content(values, names, str(table.path), _ADD_HEADER)


def _by_content(values: np.ndarray, names: np.ndarray | None, origin: str, advice: str) -> Columns:
    """The columns of `values` [N, C] are x, then y, then z or zones or both. `names` are zones from text."""
    count, width = values.shape
    counts_up = any(np.array_equal(values[:, 0], first + np.arange(count)) for first in (0, 1))
    if count > 1 and width > 1 and counts_up and len(np.unique(values[:, 1:3], axis=0)) == count:
        raise InputError(f"The first column of {origin} counts up, so it may be x or a port number. {advice}")
    if width <= 2:
        return Columns(values, names)
    last = values[:, -1]
    if width == 3 and (names is not None or not last.any() or (last != last.round()).any()):
        return Columns(values, names)
    if names is None and (width == 3 or (width == 4 and not np.ptp(values[:, 2]))):
        return Columns(values[:, :2], last)
    raise InputError(
        f"{origin} has {width + (names is not None)} columns, whose meaning is unclear. {advice}"
    )


def _real(table: Table, column: int) -> np.ndarray:
    values = np.array(table.numbers(column))
    if (faults := np.flatnonzero(values.imag)).size:
        row = table.rows[faults[0]]
        raise InputError(
            f"{table.path}, line {row.line}, column {column + 1}: {row.cells[column]!r} is not a real "
            "number. Repair it."
        )
    return values.real


def _zones(table: Table, column: int) -> np.ndarray:
    """Numbers by their value, so that 1 and 1.0 are one zone, and anything else by its text."""
    labels: list[float | str] = []
    for row in table.rows:
        cell, value = row.cells[column], row.numbers[column]
        if not cell or cell.startswith("#"):
            raise InputError(f"{table.path}, line {row.line}: the zone is missing. Give every port a zone.")
        labels.append(cell if value is None or value.imag else value.real)
    return np.array(labels, dtype=object)
