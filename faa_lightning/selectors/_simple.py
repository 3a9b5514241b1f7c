"""The baselines that need no search: Full-port, Uniform, Triangular, Random and Gain-based."""

import numpy as np

from faa_lightning.physics._geometry import mask_of
from faa_lightning.physics._lattices import triangular_mask, uniform_mask
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import FixedMask, Selector, Traits


class FullPort(FixedMask):
    """All N ports, under the drive limits of M."""

    traits = FixedMask.traits.but(any_count=True)

    def __init__(self, system: System) -> None:
        super().__init__(system, np.ones(system.array.ports, bool))


class Uniform(FixedMask):
    """A regular lattice: the paper's fixed baseline. On a free layout, evenly spread ports."""

    def __init__(self, system: System) -> None:
        super().__init__(system, uniform_mask(system.array))


class Triangular(FixedMask):
    """A lattice in which every other row is shifted by half a step, which keeps the ports furthest apart."""

    def __init__(self, system: System) -> None:
        super().__init__(system, triangular_mask(system.array))


class RandomPorts(Selector):
    """M ports drawn anew for each channel, from one seeded stream."""

    traits = Traits(is_blind=True)

    def __init__(self, system: System, seed: int) -> None:
        super().__init__(system)
        self._rng = np.random.default_rng(seed)

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        array = self.system.array
        draws = self._rng.random((len(bands), array.ports))
        return mask_of(draws.argpartition(array.active - 1)[:, : array.active], array.ports)


class GainBased(Selector):
    """The M ports with the largest Σ |h_kn|² over users and subcarriers. Ties go to the lowest port."""

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        parts = bands.reshape(len(bands), -1, bands.shape[-1]).view(np.float32)
        squares = np.einsum("nkp,nkp->np", parts, parts, dtype=np.float64)
        gains, array = squares[:, ::2] + squares[:, 1::2], self.system.array
        if array.active == 1:  # the usual case of outage studies, with millions of channels
            return mask_of(gains.argmax(axis=1)[:, None], array.ports)
        return mask_of(np.argsort(-gains, kind="stable")[:, : array.active], array.ports)
