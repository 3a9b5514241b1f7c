"""EM-ZPA as it is deployed. Validation, test and `load_selector` all use this one class."""

import numpy as np
import torch
from torch import nn

from faa_lightning._errors import InputError
from faa_lightning._search import Problem
from faa_lightning.channels._bands import band_noise
from faa_lightning.physics._geometry import mask_of
from faa_lightning.physics._link import link
from faa_lightning.physics._settings import Backend
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._em_zpa.network import DeployedEmZpaNetwork, EmZpaNetwork
from faa_lightning.selectors._em_zpa.projection import AnchoredProjection
from faa_lightning.selectors._network import DeployedNetwork


def needs_surrogate(backend: Backend) -> bool:
    """Whether training uses `mmse` in place of the precoder, which is iterative or may have no gradient."""
    return backend.precoder not in ("rzf", "mrt", "zf", "mmse")


class EmZpa(Selector):
    """A copy of `network`, then the projection around the feasible `anchor` [M].

    The network scores each subcarrier of a band, and the projection takes the mean of these scores.
    """

    _tuned_to_model = _keeps_zones = True
    _kind = "em_zpa"

    def __init__(self, problem: Problem, network: nn.Module, anchor: np.ndarray) -> None:
        super().__init__(problem.system)
        if not problem.is_feasible(problem.mask(anchor)):  # a realized PSLL depends on the array model
            raise InputError("EM-ZPA's anchor mask misses its PSLL target on this array model. Train anew.")
        self._anchor, self._project = anchor, AnchoredProjection(problem, anchor)
        self._scores = (
            DeployedEmZpaNetwork(network) if isinstance(network, EmZpaNetwork) else DeployedNetwork(network)
        )
        self._confirms = needs_surrogate(problem.system.backend)
        if self._confirms:
            self._caveats = (
                f"cannot learn from {problem.system.backend.precoder} itself, and takes mmse as a "
                "surrogate. A mask replaces its anchor only if the real precoder confirms a gain.",
            )

    @property
    def pilot_mask(self) -> np.ndarray:
        """The anchor, from which it moves few ports."""
        return mask_of(self._anchor, self.system.array.ports)

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        scores = self._scores(bands.reshape(-1, *bands.shape[2:]))
        scores = scores.reshape(*bands.shape[:2], -1).mean(axis=1) if bands.shape[1] > 1 else scores
        if not np.isfinite(scores).all():
            raise InputError("EM-ZPA's weights have diverged. Train again with a lower optimizer.lr.")
        ports = np.array([self._project(row) for row in scores])
        if self._confirms:
            self._keep_confirmed(bands, ports)
        return mask_of(ports, bands.shape[-1])

    def _keep_confirmed(self, bands: np.ndarray, ports: np.ndarray) -> None:
        """Put the anchor back into the rows of `ports` [n, M] that do not beat it."""
        moved = np.flatnonzero((ports != self._anchor).any(axis=1))
        if len(moved):
            h, subcarriers = torch.from_numpy(bands[moved]).flatten(0, 1), bands.shape[1]
            noise = band_noise(self.system, bands[moved]).repeat(subcarriers)
            new, old = (
                link(self.system, h, np.sort(choice), noise=noise)[0].reshape(len(moved), -1).sum(-1)
                for choice in (ports[moved].repeat(subcarriers, axis=0), self._anchor)
            )
            ports[moved[(new <= old).numpy()]] = self._anchor
