"""The direction grid on which sidelobes are measured."""

import math
from functools import cached_property

import numpy as np

from faa_lightning.physics._geometry import axis_positions, centred_positions
from faa_lightning.physics._main_lobe import FirstNulls
from faa_lightning.physics._region import SidelobeRegion, along
from faa_lightning.physics._settings import Array

EVALUATION_POINTS = 301
# Up to this aperture, in wavelengths, 301 points put 20 or more samples across a lobe.
_RESOLVED_APERTURE = 7.5
# Samples across a lobe, 1/D, in any region but the paper's. With 32, a lobe of the form cos(πDx·u + πDy·v),
# which ports in two opposite corners give, reads at most 0.042 dB low. A line can afford more.
_SAMPLES_IN_A_PLANE, _SAMPLES_ON_A_LINE = 32, 64
# In wavelengths. A shorter side is sampled as this one is, so that a coarse grid still follows the edges.
_SHORTEST_SIDE = 2.0


class DirectionGrid:
    """Direction cosines u [U] and v [V], symmetric about 0, with the array's phase factors on them.

    The paper's region has `points` even steps over [−1, 1]. A long axis is subdivided by a whole number, so
    its narrower lobes stay resolved and the finer grid still holds every point of the plain one.

    Any other region counts its edges, where the pattern is steep and a sample beside them would read low.
    Its axes are the coordinates of points along those edges, so the steps are uneven, and the edges run
    through points of the grid. `points` then scales their density, and a line of ports gets one cut.

    Attributes:
        region: the array's, unless another is given.
        separable: whether the ports are a grid, so that a pattern can be summed one axis at a time.
        along_x, along_y: exp(j2πxu) [Nx, U] and exp(j2πyv) [Ny, V]. A free layout has N rows in both.
        sidelobe: bool [U, V], `region.contains`. It is all false if the main lobe fills the region.
    """

    def __init__(
        self, array: Array, points: int = EVALUATION_POINTS, region: SidelobeRegion | None = None
    ) -> None:
        self._array, self.region = array, region or SidelobeRegion.of(array)
        if self.region.is_papers:
            self.u, self.v = (
                np.linspace(-1, 1, (points - 1) * max(1, math.ceil(length / _RESOLVED_APERTURE)) + 1)
                for length in array.aperture
            )
        else:
            density = sample_density(array) * (points - 1) / (EVALUATION_POINTS - 1)
            self.u, self.v = _axes_through_edges(self.region, density)
        self.separable = array.is_grid
        x, y = axis_positions(array) if self.separable else centred_positions(array).T
        self.along_x = np.exp(2j * np.pi * np.outer(x, self.u))
        self.along_y = np.exp(2j * np.pi * np.outer(y, self.v))
        self.sidelobe = self.region.contains(self.u[:, None], self.v)

    def sidelobe_of(self, weights: np.ndarray) -> np.ndarray:
        """The directions within reach and beyond the first null of `weights` [..., N], bool [..., U, V]."""
        return self._first_nulls.beyond(weights) & self.region.within_reach(self.u[:, None], self.v)

    def pixels(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Even cosines [count] for a square picture of the region, and the nearest row and column to each."""
        cosines = (1 + max(self.region.scan)) * np.linspace(-1, 1, count)
        rows, columns = (np.searchsorted((axis[1:] + axis[:-1]) / 2, cosines) for axis in (self.u, self.v))
        return cosines, rows, columns

    @property
    def has_sidelobes(self) -> bool:
        """Whether any mask can have a sidelobe here."""
        if self.region.follows_mask:  # the narrowest beam, of two ports at the ends, has its null at 1/(2D)
            return bool(2 * np.hypot(*self.region.outer_edge * np.c_[list(self._array.aperture)]).max() > 1)
        return bool(self.sidelobe.any())

    @cached_property
    def _first_nulls(self) -> FirstNulls:
        return FirstNulls(self._array, self.u[:, None], self.v)


def sample_density(array: Array) -> np.ndarray:
    """Samples [2] in a unit of u and of v that find a level to 0.05 dB. Across a line of ports, none."""
    sides = np.array(array.aperture)
    in_a_lobe = _SAMPLES_IN_A_PLANE if sides.all() else _SAMPLES_ON_A_LINE
    return in_a_lobe * np.maximum(sides, _SHORTEST_SIDE) * (sides > 0)


def _axes_through_edges(region: SidelobeRegion, density: np.ndarray) -> list[np.ndarray]:
    outer = region.outer_edge
    inner = along(region.inner_edge, density) if region.is_round else region.inner_edge
    # Where the main lobe passes beyond the reach, the two edges meet in a corner of the region.
    meets = np.flatnonzero(np.diff(region.in_main_lobe(*outer)))
    points = np.hstack([along(outer, density), inner, outer[:, meets], outer[:, meets + 1], [[0], [0]]])
    axes = []
    for cosines, reach, is_sampled in zip(points, outer.max(axis=1), density > 0, strict=True):
        half = np.unique(cosines[cosines <= reach].round(12)) if is_sampled else np.zeros(1)
        axes.append(np.r_[-half[:0:-1], half])
    return axes
