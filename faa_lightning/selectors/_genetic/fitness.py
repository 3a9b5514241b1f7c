"""What both genetic algorithms minimise, and the record of the best mask that they have met."""

from functools import partial

import numpy as np

from faa_lightning.physics._directions import DirectionGrid
from faa_lightning.physics._free_psll import FreeQuadrant, free_psll_db, free_quadrant
from faa_lightning.physics._psll import Quadrant, mask_psll_db, quadrant
from faa_lightning.physics._system import System

# Across a sidelobe, which is 1/D wide in direction cosine.
_SAMPLES_PER_LOBE = 6
# The `points` of a `DirectionGrid` that has about as many in any region but the paper's.
_COARSE_POINTS = 61


class Fitness:
    """The PSLL on a coarser grid than the evaluation's.

    Attributes:
        best: bool [N]. Of each call's fittest mask, the one with the lowest PSLL on the whole grid.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._levels = (
            partial(mask_psll_db, part=_coarse_quadrant(system))
            if system.array.is_grid
            else partial(free_psll_db, part=_coarse_free_quadrant(system))
        )
        self._best_db = np.inf
        self.best = np.zeros(system.array.ports, bool)

    def __call__(self, masks: np.ndarray) -> np.ndarray:
        """Bool [n, N] → [n] dB."""
        levels = self._levels(masks)
        fittest = masks[levels.argmin()]
        if levels.min() < self._best_db and (fittest != self.best).any():
            level = float(self._system.psll_db(fittest))
            if level < self._best_db:
                self._best_db, self.best = level, fittest.copy()
        return levels


def _coarse_quadrant(system: System) -> Quadrant:
    grid, rows, columns = _coarse_directions(system)
    whole = quadrant(grid)
    height = len(whole.spans)
    return Quadrant(
        np.ascontiguousarray(
            whole.along_x.reshape(height, 2, -1)[rows].reshape(2 * len(rows), -1), np.float32
        ),
        np.ascontiguousarray(whole.along_y[..., columns], np.float32),
        np.searchsorted(columns, whole.spans[rows]),
    )


def _coarse_free_quadrant(system: System) -> FreeQuadrant:
    grid, rows, columns = _coarse_directions(system)
    whole = free_quadrant(grid)
    return FreeQuadrant(
        np.ascontiguousarray(whole.along_x[..., rows], np.float32),
        np.ascontiguousarray(whole.along_y[..., columns], np.float32),
        whole.region[np.ix_(rows, columns)],
    )


def _coarse_directions(system: System) -> tuple[DirectionGrid, np.ndarray, np.ndarray]:
    """A grid, and the rows and columns of its quadrant that are looked at.

    A subset of any grid but the paper's would lose the region's edges, so that is made anew.
    """
    grid = system._grid if system._grid.region.is_papers else DirectionGrid(system.array, _COARSE_POINTS)
    sizes = len(grid.u) // 2 + 1, len(grid.v) // 2 + 1
    rows, columns = (
        map(_samples, sizes, system.array.aperture) if grid.region.is_papers else map(np.arange, sizes)
    )
    return grid, rows, columns


def _samples(size: int, aperture: float) -> np.ndarray:
    """Indices into `size` cosines from 0 to 1.

    They hold the first one past the guard: there the main lobe's flank is highest, and a search that
    could not see it would widen the main lobe.
    """
    if not aperture:
        return np.zeros(1, int)
    lobe = (size - 1) / max(aperture, 1)
    step = max(1, int(lobe / _SAMPLES_PER_LOBE))
    past_guard = int(lobe + 1e-6) + 1
    return np.unique(np.r_[0, np.arange(past_guard % step, size, step), size - 1])
