"""Regular masks: rectangular, triangular, evenly spread, and the conventional array at half a wavelength."""

import math

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from faa_lightning.physics._geometry import mask_of, port_positions, scattered_cells
from faa_lightning.physics._layout import ON_GRID, grid_shape
from faa_lightning.physics._settings import Array, require_grid

# A lattice may be this much denser along one axis than the other before a thinned one is preferred.
_MOST_SKEW = 2.0

# Above the dimension of the plane, so that the ports fill an area and do not all go to its rim.
_EXPONENT = 4


def uniform_mask(array: Array) -> np.ndarray:
    """Rows round(linspace(0, Nx−1, a)) by columns round(linspace(0, Ny−1, b)). Bool [N].

    a×b is the smallest lattice of M or more points that thins both axes about equally. Points beyond M
    are left out, evenly scattered. Ports that are no grid in any order get `spread_mask`.
    """
    if not array.is_grid:
        if found := _sorted_grid(array):
            return uniform_mask(found[0])[found[1]]
        return spread_mask(port_positions(array), array.active)
    (nx, ny), (a, b) = array.shape, _lattice_shape(array)
    return _thinned(_spread(nx, a)[:, None] * ny + _spread(ny, b), array)


def triangular_mask(array: Array) -> np.ndarray:
    """A lattice like that of `uniform_mask`, with every other line shifted by half a step. Bool [N].

    Its shape, and whether its lines run along x or y, leave the ports furthest from their nearest neighbours.
    Where no line has room for a shift, as on a linear array, this is `uniform_mask`.
    """
    if not array.is_grid and (found := _sorted_grid(array)):
        return triangular_mask(found[0])[found[1]]
    require_grid(array, "triangular", "Use uniform, which spreads its ports evenly over any layout.")
    (nx, ny), lattices = array.shape, []
    # Uniform's shape comes first, so that it wins a tie. The others are those with no line to spare.
    others = [(a, math.ceil(array.active / a)) for a in range(1, nx + 1)]
    for a, b in [
        _lattice_shape(array),
        *((a, b) for a, b in others if b <= ny and (a - 1) * b < array.active),
    ]:
        if b > 1 and a < nx:
            lattices.append(_staggered(nx, a, b) * ny + _spread(ny, b))
        if a > 1 and b < ny:
            lattices.append(_spread(nx, a)[:, None] * ny + _staggered(ny, b, a).T)
    positions = port_positions(array)

    def mean_gap(mask: np.ndarray) -> float:
        points = positions[mask]
        return round(float(KDTree(points).query(points, k=2)[0][:, 1].mean()), 9)

    masks = [_thinned(ports, array) for ports in lattices]
    return max(masks, key=mean_gap) if masks else uniform_mask(array)


def half_wave_shape(array: Array) -> tuple[int, int]:
    """Elements along x and y of the λ/2 grid that holds M, with proportions closest to the aperture's."""
    (dx, dy), count = array.aperture, array.active
    if not (dx and dy):
        return (1, count) if dy else (count, 1)
    shapes = [(a, math.ceil(count / a)) for a in range(1, count + 1)]
    # Each element has a cell of λ/2, so an aperture that n elements span is as long as n − 1 cells.
    ratio = (dx + 0.5) / (dy + 0.5)
    return min(
        ((a, b) for a, b in shapes if (a - 1) * b < count),
        key=lambda shape: (round(abs(math.log(shape[0] / shape[1] / ratio)), 9), -shape[0]),
    )


def without_corners(shape: tuple[int, int], count: int) -> np.ndarray:
    """The `count` points of a square lattice that are nearest its centre. Opposite ones go together. Flat."""
    size, (i, j) = math.prod(shape), np.indices(shape).reshape(2, -1)
    distance = (2 * i - shape[0] + 1) ** 2 + (2 * j - shape[1] + 1) ** 2
    pair = np.minimum(np.arange(size), np.arange(size)[::-1])
    return mask_of(np.lexsort((-pair, distance))[:count], size)


def holds_lattices(array: Array) -> bool:
    """Whether the ports are those of a grid, in any order."""
    return array.is_grid or _sorted_grid(array) is not None


def _sorted_grid(array: Array) -> tuple[Array, np.ndarray] | None:
    """The grid whose ports these are in another order, and each port's number [N] on it."""
    positions = port_positions(array)
    by_x = positions[:, 0].argsort()
    column = np.empty(array.ports, int)
    column[by_x] = np.r_[0, np.cumsum(np.diff(positions[by_x, 0]) > 2 * ON_GRID)]
    order = np.lexsort((positions[:, 1], column))
    if (shape := grid_shape(positions[order])) is None:
        return None
    return Array(shape=shape, aperture=array.aperture, active=array.active, zones=(1, 1)), order.argsort()


def _lattice_shape(array: Array) -> tuple[int, int]:
    nx, ny = array.shape

    def cost(lattice: tuple[int, int]) -> tuple[float, int, float, int]:
        a, b = lattice
        skew = 1.0 if min(nx, ny) == 1 else max(a * ny / (b * nx), b * nx / (a * ny))
        return max(skew, _MOST_SKEW), a * b, skew, -a

    lattices = [(a, math.ceil(array.active / a)) for a in range(1, nx + 1)]
    return min((lattice for lattice in lattices if lattice[1] <= ny), key=cost)


def _spread(size: int, count: int) -> np.ndarray:
    """`count` of `size` indices, evenly from edge to edge. A single one is in the middle."""
    return np.round(np.linspace(0, size - 1, count)).astype(int) if count > 1 else np.array([size // 2])


def _staggered(size: int, count: int, lines: int) -> np.ndarray:
    """Indices [count, lines] below `size`. Even lines start at one edge, and odd ones end at the other."""
    shift = max(1, round((size - 1) / (2 * count - 1)))
    first = np.round(np.linspace(0, size - 1 - shift, count)).astype(int)
    return first[:, None] + shift * (np.arange(lines) % 2)


def _thinned(ports: np.ndarray, array: Array) -> np.ndarray:
    """The mask of M of the lattice's `ports` [a, b]."""
    a, b = ports.shape
    return mask_of(ports.ravel()[scattered_cells((a, b), array.active)], array.ports)


def spread_mask(positions: np.ndarray, count: int) -> np.ndarray:
    """`count` of the ports at `positions` [N, 2], as far from each other as single moves get them. Bool [N].

    Ports are added where they are repelled least, and then moved for as long as that lowers Σ 1/d⁴ over all
    pairs. On a ring they end at equal angles. A single port is the one nearest the middle.
    """
    from_middle = np.linalg.norm(positions - positions.mean(axis=0), axis=1).round(9)
    if count == 1:
        return mask_of(from_middle.argmin()[None], len(positions))
    ports = np.full(count, from_middle.argmax())
    repulsion = np.zeros((count, len(positions)))  # of each chosen port on every place; infinite on its own

    def place(slot: int, port: int) -> None:
        ports[slot] = port
        with np.errstate(divide="ignore"):
            repulsion[slot] = cdist(positions[port, None], positions)[0] ** -_EXPONENT

    place(0, ports[0])
    for slot in range(1, count):
        place(slot, _lowest(repulsion.sum(axis=0)))
    moved = True
    while moved:
        moved = False
        for slot in range(count):
            others = repulsion[:slot].sum(axis=0) + repulsion[slot + 1 :].sum(axis=0)
            if others[best := _lowest(others)] < others[ports[slot]] * (1 - 1e-9):
                place(slot, best)
                moved = True
    return mask_of(ports, len(positions))


def _lowest(values: np.ndarray) -> int:
    """The first of the lowest values, where those that differ by rounding count as equal."""
    return int(np.argmax(values <= values.min() * (1 + 1e-10)))
