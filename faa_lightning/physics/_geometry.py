"""Where the ports are, and how zones share them out."""

import numpy as np
from scipy.spatial.distance import pdist

from faa_lightning.physics._layout import ON_GRID, tiled_zones
from faa_lightning.physics._settings import Array, require_grid, zone_counts


def axis_positions(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """x [Nx] and y [Ny] in wavelengths: edge to edge, centred on the origin."""
    require_grid(array, "This computation", "Give the array by array.shape and array.aperture.")
    (nx, ny), (dx, dy) = array.shape, array.aperture
    return np.linspace(-dx / 2, dx / 2, nx), np.linspace(-dy / 2, dy / 2, ny)


def port_positions(array: Array) -> np.ndarray:
    """[N, 2] wavelengths: the coordinates that were given, or else port n = i·Ny + j of the grid."""
    if not array.is_grid:
        return np.array(array.positions)
    return centred_positions(array) + array_centre(array)


def centred_positions(array: Array) -> np.ndarray:
    """`port_positions` relative to the array's centre, to which drawn channels refer their phases."""
    if not array.is_grid:
        return np.array(array.positions) - array_centre(array)
    return np.stack(np.meshgrid(*axis_positions(array), indexing="ij"), axis=-1).reshape(-1, 2)


def array_centre(array: Array) -> np.ndarray:
    """The middle [2] of the ports' bounding box."""
    if array.positions is None:
        return np.zeros(2)
    centre = (np.min(array.positions, axis=0) + np.max(array.positions, axis=0)) / 2
    return np.where(abs(centre) < ON_GRID, 0.0, centre)


def port_parity(array: Array) -> np.ndarray:
    """(i + j) mod 2 for each port, [N]."""
    return np.indices(array.shape).sum(axis=0).ravel() % 2


def zone_ports(array: Array) -> np.ndarray:
    """[zones, ports per zone]: zones in raster order, ports ascending. Only for `array.zones`."""
    zx, zy = zone_counts(array)
    return np.argsort(tiled_zones(array.shape, (zx, zy)), kind="stable").reshape(zx * zy, -1)


def zone_quotas(array: Array) -> np.ndarray:
    """m_b for each zone. They sum to M and differ by at most one, but for zones that are too small."""
    if array.port_zones is not None:
        return _even_quotas(np.bincount(array.port_zones), array.active)
    counts = zone_counts(array)
    base, extra = divmod(array.active, counts[0] * counts[1])
    return base + scattered_cells(counts, extra).astype(np.int64)


def _even_quotas(sizes: np.ndarray, active: int) -> np.ndarray:
    """Each zone gets as many as the others while it has room. What remains goes to the largest zones."""
    level = max(n for n in range(sizes.max() + 1) if np.minimum(sizes, n).sum() <= active)
    quotas = np.minimum(sizes, level)
    for size in np.unique(sizes[sizes > level])[::-1]:
        alike = np.flatnonzero(sizes == size)
        quotas[alike] += scattered_cells((len(alike), 1), active - quotas.sum())
    return quotas


def scattered_cells(shape: tuple[int, int], count: int) -> np.ndarray:
    """`count` cells of a grid, evenly spread but not periodic (which would add grating lobes). Flat bool."""
    i, j = np.indices(shape).reshape(2, -1)
    plastic_ratio = 1.324717957244746
    order = np.argsort((i / plastic_ratio + j / plastic_ratio**2) % 1, kind="stable")
    return np.isin(np.arange(i.size), order[:count])


def minimum_spacing(positions: np.ndarray) -> float:
    """The smallest distance among `positions` [M, 2]; 0 for a single port."""
    return float(pdist(positions).min()) if len(positions) > 1 else 0.0


def ports_of(masks: np.ndarray) -> np.ndarray:
    """Active ports [..., M], ascending, of `masks` [..., N] that all have M of them."""
    return (np.flatnonzero(masks) % masks.shape[-1]).reshape(*masks.shape[:-1], -1)


def mask_of(ports: np.ndarray, size: int) -> np.ndarray:
    """Bool [..., size] from `ports` [..., M]."""
    masks = np.zeros((*ports.shape[:-1], size), bool)
    np.put_along_axis(masks, ports, True, axis=-1)
    return masks


def port_zones(array: Array) -> np.ndarray:
    """The index of each port's zone, [N]."""
    if array.port_zones is not None:
        return np.array(array.port_zones, np.int64)
    zones = np.empty(array.ports, np.int64)
    for zone, ports in enumerate(zone_ports(array)):
        zones[ports] = zone
    return zones


def zone_members(array: Array) -> list[np.ndarray]:
    """The ports of each zone, ascending. Zones may differ in size."""
    zones = port_zones(array)
    return np.split(np.argsort(zones, kind="stable"), np.cumsum(np.bincount(zones))[:-1])
