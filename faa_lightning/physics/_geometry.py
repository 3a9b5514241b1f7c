"""Where the ports are, and how zones share them out."""

import numpy as np
from scipy.spatial.distance import pdist

from faa_lightning.physics._settings import Array, zone_counts


def axis_positions(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """x [Nx] and y [Ny] in wavelengths: edge to edge, centred on the origin."""
    (nx, ny), (dx, dy) = array.shape, array.aperture
    return np.linspace(-dx / 2, dx / 2, nx), np.linspace(-dy / 2, dy / 2, ny)


def port_positions(array: Array) -> np.ndarray:
    """[N, 2] wavelengths, for port n = i·Ny + j."""
    return np.stack(np.meshgrid(*axis_positions(array), indexing="ij"), axis=-1).reshape(-1, 2)


def port_parity(array: Array) -> np.ndarray:
    """(i + j) mod 2 for each port, [N]."""
    return np.indices(array.shape).sum(axis=0).ravel() % 2


def zone_ports(array: Array) -> np.ndarray:
    """[zones, ports per zone]: zones in raster order, ports ascending."""
    (nx, ny), (zx, zy) = array.shape, zone_counts(array)
    blocks = np.arange(array.ports).reshape(zx, nx // zx, zy, ny // zy)
    return np.ascontiguousarray(blocks.transpose(0, 2, 1, 3).reshape(zx * zy, -1))


def zone_quotas(array: Array) -> np.ndarray:
    """m_b for each zone. They sum to M and differ by at most one."""
    counts = zone_counts(array)
    base, extra = divmod(array.active, counts[0] * counts[1])
    return base + scattered_cells(counts, extra).astype(np.int64)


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
    return np.ascontiguousarray(np.nonzero(masks)[-1].reshape(*masks.shape[:-1], -1))


def mask_of(ports: np.ndarray, size: int) -> np.ndarray:
    """Bool [..., size] from `ports` [..., M]."""
    masks = np.zeros((*ports.shape[:-1], size), bool)
    np.put_along_axis(masks, ports, True, axis=-1)
    return masks
