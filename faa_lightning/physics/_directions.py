"""The direction grid on which sidelobes are measured."""

import math

import numpy as np

from faa_lightning.physics._geometry import axis_positions, centred_positions
from faa_lightning.physics._settings import Array

EVALUATION_POINTS = 301
# Up to this aperture, in wavelengths, 301 points put 20 or more samples across a lobe.
_RESOLVED_APERTURE = 7.5
# Keeps points that lie exactly on an edge from being decided by rounding.
_EDGE = 1e-9


def in_sidelobe_region(u: np.ndarray, v: np.ndarray, array: Array) -> np.ndarray:
    """Visible (u² + v² ≤ 1), and outside the guard |u| ≤ 1/Dx, |v| ≤ 1/Dy."""
    dx, dy = array.aperture
    guard = (np.abs(u) * dx <= 1 + _EDGE) & (np.abs(v) * dy <= 1 + _EDGE)
    return (u**2 + v**2 <= 1 + _EDGE) & ~guard


class DirectionGrid:
    """Direction cosines u [U] and v [V] over [−1, 1], with the array's phase factors on them.

    A long axis is subdivided by a whole number, so its narrower lobes stay resolved and the finer grid
    still holds every point of the plain one.

    Attributes:
        separable: whether the ports are a grid, so that a pattern can be summed one axis at a time.
        along_x, along_y: exp(j2πxu) [Nx, U] and exp(j2πyv) [Ny, V]. A free layout has N rows in both.
        sidelobe: bool [U, V]. It is all false if the main lobe fills the visible region.
    """

    def __init__(self, array: Array, points: int = EVALUATION_POINTS) -> None:
        self.u, self.v = (
            np.linspace(-1, 1, (points - 1) * max(1, math.ceil(length / _RESOLVED_APERTURE)) + 1)
            for length in array.aperture
        )
        self.separable = array.is_grid
        x, y = axis_positions(array) if self.separable else centred_positions(array).T
        self.along_x = np.exp(2j * np.pi * np.outer(x, self.u))
        self.along_y = np.exp(2j * np.pi * np.outer(y, self.v))
        self.sidelobe = in_sidelobe_region(self.u[:, None], self.v, array)
