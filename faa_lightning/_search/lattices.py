"""Lattices as starts for `design`. They have high rates, and an annealing rarely finds one by itself."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from faa_lightning._search.backend import PreparedChannels
from faa_lightning._search.problem import Problem
from faa_lightning.physics._geometry import centred_positions, minimum_spacing
from faa_lightning.physics._lattices import holds_lattices, triangular_mask, uniform_mask
from faa_lightning.physics._settings import Array

# A lattice is a candidate if it has between these multiples of M points.
_FEWEST, _MOST = 0.85, 1.25
# So many of the most evenly spaced candidates are rated, and so many of the best of those are kept.
_RATED, _KEPT = 48, 2


def lattice_starts(problem: Problem, channels: PreparedChannels) -> list[np.ndarray]:
    """A few masks [M] near lattices, best first. They keep the quotas, but may miss the target."""
    array, positions = problem.system.array, problem.system.positions
    regular = sorted(_grid_lattices(array), key=lambda mask: -round(minimum_spacing(positions[mask]), 9))
    triangular = [triangular_mask(array)] if holds_lattices(array) else []
    fitted = [_fitted(problem, mask) for mask in (*triangular, uniform_mask(array), *regular[:_RATED])]
    distinct = {np.sort(ports).tobytes(): ports for ports in fitted}.values()
    return sorted(distinct, key=lambda ports: -problem.fast_rates(ports, channels).mean())[:_KEPT]


def _grid_lattices(array: Array) -> Iterator[np.ndarray]:
    """Bool masks [N]: every p-th port of every q-th line, each line shifted by s against the last."""
    if not array.is_grid:
        return
    (nx, ny), (i, j) = array.shape, np.indices(array.shape).reshape(2, -1)
    cell = array.ports / array.active
    for q in range(1, ny + 1):
        line, off_line = np.divmod(j - (ny - 1) % q // 2, q)  # the lines are centred
        for p in range(max(1, int(cell / q / 2)), min(nx, int(2 * cell / q) + 1) + 1):
            for s in range(p):
                mask = (off_line == 0) & ((i - (nx - 1) % p // 2 - s * line) % p == 0)
                if _FEWEST <= mask.sum() / array.active <= _MOST:
                    yield mask


def _fitted(problem: Problem, lattice: np.ndarray) -> np.ndarray:
    """The lattice with each zone's quota: without its outermost points, or with the roomiest ports added."""
    positions = centred_positions(problem.system.array)
    room = KDTree(positions[lattice]).query(positions)[0]
    central = 1 / (1 + np.linalg.norm(positions, axis=1))
    return problem.zones.best_ports(np.where(lattice, room.max() + central, room))
