"""EM-ZPA as it is deployed. Validation, test and `load_selector` all use this one class."""

import numpy as np
import torch
from torch import nn

from faa_lightning._errors import InputError
from faa_lightning._search import Problem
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
    """A copy of `network`, then the projection around the feasible `anchor` [M]."""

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

    def choose(self, channels: np.ndarray) -> np.ndarray:
        scores, masks = self._scores(channels), np.zeros((len(channels), channels.shape[-1]), bool)
        if not np.isfinite(scores).all():
            raise InputError("EM-ZPA's weights have diverged. Train again with a lower optimizer.lr.")
        ports = np.array([self._project(row) for row in scores])
        if self._confirms:
            self._keep_confirmed(channels, ports)
        masks[np.arange(len(masks))[:, None], ports] = True
        return masks

    def _keep_confirmed(self, channels: np.ndarray, ports: np.ndarray) -> None:
        """Put the anchor back into the rows of `ports` [n, M] that do not beat it."""
        moved = np.flatnonzero((ports != self._anchor).any(axis=1))
        if len(moved):
            h = torch.from_numpy(channels[moved])
            new, old = (
                link(self.system, h, np.sort(choice))[0].sum(-1) for choice in (ports[moved], self._anchor)
            )
            ports[moved[(new <= old).numpy()]] = self._anchor
