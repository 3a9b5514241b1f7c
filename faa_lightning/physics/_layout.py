"""From port coordinates and zones, as a user gives them, to the keys of an `Array`.

Coordinates that form a regular grid in port order are recognised, so that they keep the fast paths of grids
and the paper's CNN. The same holds for zones that are equal rectangles on such a grid.
"""

import functools
import logging
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.positions import checked_positions, checked_zones, read_positions

logger = logging.getLogger(__name__)

# In wavelengths. A port this close to a grid point is on it, since files often hold only six digits.
ON_GRID = 1e-5

_Pair = tuple[int, int]


def layout_keys(given: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """The values of `positions`, `port_zones`, `shape`, `aperture` and `zones` that describe one layout.

    Args:
        given: the array's keys with their types checked, and coordinates and zones as the user has them.
        defaults: the paper's `shape`, `aperture` and `zones`. A config holds them even if nobody asked for
            them, so coordinates overrule these values, and any other must agree with the coordinates.
    """
    positions, labels, origin = _coordinates_and_zones(given)
    shape, aperture = given["shape"], given["aperture"]
    grid: _Pair | None = shape
    if positions is not None:
        grid = grid_shape(positions)
        shape = grid or (len(positions), 1)
        aperture = tuple(0.0 if side < ON_GRID else round(side, 12) for side in np.ptp(positions, 0).tolist())
        for key, value in (("shape", shape), ("aperture", aperture)):
            if given[key] != defaults[key] and not np.allclose(given[key], value, rtol=0, atol=1e-3):
                raise InputError(
                    f"array.{key}={list(given[key])} disagrees with {origin}, which has {len(positions)} "
                    f"ports over {aperture[0]:g} × {aperture[1]:g} wavelengths. Leave array.{key} out."
                )
    zones, is_unset = given["zones"], given["zones"] in (None, defaults["zones"])
    if zones == (1, 1):
        labels = None
    elif labels is not None:
        tiling = (1, 1) if not labels.any() else grid and _tiling(labels, grid)
        if not is_unset and zones != tiling:
            raise InputError(
                f"array.zones={list(zones)} disagrees with the zones of {origin}. Leave array.zones out to "
                "use those, or set array.zones=[1,1] for no zones."
            )
        zones, labels = tiling, None if tiling else labels
    elif is_unset and grid != given["shape"]:
        if zones and grid and not (grid[0] % zones[0] or grid[1] % zones[1]):  # which a user may have meant
            logger.warning(
                "%s gets no zones. For array.zones=%s, also set array.shape=%s.",
                origin,
                list(zones),
                list(grid),
            )
        zones = (1, 1)
    elif grid is None:
        raise InputError(
            f"array.zones={list(zones)} needs a grid, and the ports of {origin} do not form one. Give each "
            "port its zone, in a column named zone or as port_zones, or leave array.zones out."
        )
    elif is_unset and given["positions"] is None:
        logger.info("%s is the grid of array.shape, so array.zones applies to it.", origin)
    return {
        "positions": None if positions is None else tuple(map(tuple, positions.tolist())),
        "port_zones": None if labels is None else tuple(labels.tolist()),
        "shape": shape,
        "aperture": aperture,
        "zones": zones,
    }


def grid_shape(positions: np.ndarray) -> _Pair | None:
    """(Nx, Ny) if `positions` [N, 2] are evenly spaced and ascending, with port n = i·Ny + j. Else None."""
    ny = int((abs(positions[:, 0] - positions[0, 0]) < 2 * ON_GRID).sum())
    nx, rest = divmod(len(positions), ny)
    if rest:
        return None
    low, high = positions.min(axis=0), positions.max(axis=0)
    axes = np.linspace(low[0], high[0], nx), np.linspace(low[1], high[1], ny)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    return (nx, ny) if abs(positions - grid).max() < ON_GRID else None


def tiled_zones(shape: _Pair, counts: _Pair) -> np.ndarray:
    """Each port's zone [N], when `counts` equal rectangles along x and y tile a grid, in raster order."""
    (nx, ny), (zx, zy), (i, j) = shape, counts, np.indices(shape).reshape(2, -1)
    return i // (nx // zx) * zy + j // (ny // zy)


def _tiling(labels: np.ndarray, shape: _Pair) -> _Pair | None:
    """The counts for which `tiled_zones` gives `labels`, if there are any."""
    table = labels.reshape(shape)
    counts = len(set(table[:, 0])), len(set(table[0]))
    divides = not (shape[0] % counts[0] or shape[1] % counts[1])
    return counts if divides and (labels == tiled_zones(shape, counts)).all() else None


def _coordinates_and_zones(given: dict[str, Any]) -> tuple[np.ndarray | None, np.ndarray | None, str]:
    """Checked, with a name for messages. Beside coordinates, a file's name only says where they came from."""
    file, positions, labels = given["positions_file"], given["positions"], given["port_zones"]
    origin = file or ("array.port_zones" if positions is None else "array.positions")
    if positions is not None:
        positions = checked_positions(positions, None, origin, warn=not file)[0]
    elif file:
        path = Path(file).expanduser()
        content = path.read_bytes() if _is_small_file(path) else object()
        positions, in_file = _read_once(file, given["frequency_hz"], content)
        if labels is None:
            return positions, in_file, origin
    ports = given["shape"][0] * given["shape"][1] if positions is None else len(positions)
    return positions, None if labels is None else checked_zones(labels, ports, origin), origin


def _is_small_file(path: Path) -> bool:
    return path.is_file() and path.stat().st_size < 2**22


@functools.lru_cache(maxsize=1)
def _read_once(
    file: str, frequency_hz: float | None, content: object
) -> tuple[np.ndarray, np.ndarray | None]:
    """A command checks its settings several times, and the reader's warnings should appear only once."""
    return read_positions(file, frequency_hz)
