"""`logdet`: the greedy rule of the textbooks on antenna selection."""

from functools import partial
from typing import Any

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning.channels._bands import Bands
from faa_lightning.physics._geometry import mask_of
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector, Traits
from faa_lightning.selectors._stepwise import Steps


class LogDet(Selector):
    """It adds the port that most raises log det(I + ρ/M · H_S·H_Sᴴ), as a mean over the band.

    It keeps the zones and the spacing. It knows nothing of coupling, sidelobes, precoder or objective.
    """

    traits = Traits(keeps_zones=True)

    def __init__(self, system: System, goal: Goal) -> None:
        super().__init__(system)
        self._steps = Steps(system, goal.replace(psll_target_db=None))
        if goal.min_spacing:
            _ = self._steps.reference  # a spacing that no mask keeps is refused now

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        ports = log_det_beam(self._steps, self.system, Bands.of(self.system, bands), 1)
        return mask_of(ports[:, 0], bands.shape[-1])


def log_det_beam(steps: Steps, system: System, bands: Bands, width: int) -> np.ndarray:
    """The masks [n, width, M] that a beam search on the log-determinant finds, best first."""
    parts = (bands[part] for part in chunks(len(bands), 4 * width * bands.h[0].size))
    return np.concatenate([steps.grow(partial(log_dets, system, part), len(part), width) for part in parts])


def log_dets(system: System, bands: Bands, rows: np.ndarray, ports: np.ndarray, *_: np.ndarray) -> np.ndarray:
    """A `Scorer`: log det(G + ρ/M · h_n·h_nᴴ) = log det G + log(1 + ρ/M · h_nᴴG⁻¹h_n) for each port n.

    G = I + ρ/M · H_S·H_Sᴴ for the partial mask S, and ρ is the SNR of one port alone on |h|² = 1.
    """
    current_sq = (system.backend.max_power or 1.0) / system.impedance.diagonal().real.mean()
    share = current_sq / bands.noise[rows] / system.array.active
    h = (bands.h[rows] * np.sqrt(share)[:, None, None, None])[:, None]  # [n, 1, F, K, N]
    # RᴴR = G. Forming G would lose its identity to rounding at a high SNR.
    chosen = np.take_along_axis(h, ports[:, :, None, None], axis=-1).conj().mT
    identity = np.broadcast_to(np.eye(h.shape[-2]), (*chosen.shape[:-2], h.shape[-2], h.shape[-2]))
    factor = np.asarray(np.linalg.qr(np.concatenate([chosen, identity], axis=-2), mode="r"))
    whitened = np.linalg.inv(factor).conj().mT @ h
    so_far = 2 * np.log(abs(factor.diagonal(axis1=-2, axis2=-1))).sum(axis=-1, keepdims=True)
    return (so_far + np.log1p((whitened.real**2 + whitened.imag**2).sum(axis=-2))).mean(axis=2)


def make_logdet(system: System, **goal: Any) -> LogDet:
    """Of the keys of the `goal`, only `min_spacing` has an effect."""
    return LogDet(system, Goal(**goal))
