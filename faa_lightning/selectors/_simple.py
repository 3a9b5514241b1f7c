"""The baselines that need no search: Full-port, Uniform, Random and Gain-based."""

import math

import numpy as np

from faa_lightning.physics._geometry import mask_of, scattered_cells
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import FixedMask, Selector

# A lattice may be this much denser along one axis than the other before a thinned one is preferred.
_MOST_SKEW = 2.0


class FullPort(FixedMask):
    """All N ports, under the drive limits of M."""

    _any_count = True

    def __init__(self, system: System) -> None:
        super().__init__(system, np.ones(system.array.ports, bool))


class Uniform(FixedMask):
    """A regular lattice: the paper's fixed baseline."""

    def __init__(self, system: System) -> None:
        super().__init__(system, uniform_mask(system.array))


def uniform_mask(array: Array) -> np.ndarray:
    """Rows round(linspace(0, Nx−1, a)) by columns round(linspace(0, Ny−1, b)). Bool [N].

    a×b is the smallest lattice of M or more points that thins both axes about equally. Points beyond M
    are left out, evenly scattered.
    """
    nx, ny = array.shape

    def cost(lattice: tuple[int, int]) -> tuple[float, int, float, int]:
        a, b = lattice
        skew = 1.0 if min(nx, ny) == 1 else max(a * ny / (b * nx), b * nx / (a * ny))
        return max(skew, _MOST_SKEW), a * b, skew, -a

    lattices = [(a, math.ceil(array.active / a)) for a in range(1, nx + 1)]
    a, b = min((lattice for lattice in lattices if lattice[1] <= ny), key=cost)
    rows, columns = (
        np.round(np.linspace(0, size - 1, count)).astype(int) if count > 1 else np.array([size // 2])
        for size, count in ((nx, a), (ny, b))
    )
    ports = (rows[:, None] * ny + columns).ravel()
    return mask_of(ports[scattered_cells((a, b), array.active)], array.ports)


class RandomPorts(Selector):
    """M ports drawn anew for each channel, from one seeded stream."""

    def __init__(self, system: System, seed: int) -> None:
        super().__init__(system)
        self._rng = np.random.default_rng(seed)

    def choose(self, channels: np.ndarray) -> np.ndarray:
        array = self.system.array
        draws = self._rng.random((len(channels), array.ports))
        return mask_of(draws.argpartition(array.active - 1)[:, : array.active], array.ports)


class GainBased(Selector):
    """The M ports with the largest Σ_k |h_kn|². Ties go to the lowest port."""

    def choose(self, channels: np.ndarray) -> np.ndarray:
        parts = channels.view(np.float32)
        squares = np.einsum("nkp,nkp->np", parts, parts, dtype=np.float64)
        order = np.argsort(-(squares[:, ::2] + squares[:, 1::2]), kind="stable")
        return mask_of(order[:, : self.system.array.active], self.system.array.ports)
