"""IA-ZPA as it is deployed. Validation, test and `load_selector` all use this one class."""

import numpy as np
from torch import nn

from faa_lightning._errors import InputError
from faa_lightning.channels._checked import normalised
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._ia_zpa.compiled import cnn_scores
from faa_lightning.selectors._ia_zpa.features import port_features
from faa_lightning.selectors._ia_zpa.projection import layout_of, project
from faa_lightning.selectors._ia_zpa.scorer import Scorer
from faa_lightning.selectors._ia_zpa.settings import Projection
from faa_lightning.selectors._network import DeployedNetwork


def cnn_features(system: System, channels: np.ndarray) -> np.ndarray:
    """The CNN's input. The paper defines it on normalised users, so it never sees their path loss."""
    return port_features(channels if system.backend.normalise else normalised(channels), system.positions)


class IaZpa(Selector):
    """A copy of `network`, then the paper's projection. The paper's own CNN runs compiled."""

    _tuned_to_model = _keeps_zones = True
    _kind = "ia_zpa"

    def __init__(self, system: System, network: nn.Module, projection: Projection) -> None:
        super().__init__(system)
        self._layout = layout_of(system, projection)
        self._network = network.export() if isinstance(network, Scorer) else DeployedNetwork(network)

    def _scores(self, channels: np.ndarray) -> np.ndarray:
        """z [n, N] for channels [n, K, N] as `choose` gets them."""
        if isinstance(self._network, DeployedNetwork):
            return self._network(channels)
        scores = cnn_scores(cnn_features(self.system, channels), self._network)
        if not np.isfinite(scores).all():
            raise InputError(
                "IA-ZPA's scores are not finite, because its weights have diverged. "
                "Use an earlier checkpoint, or train again with a lower optimizer.lr."
            )
        return scores

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return project(self._scores(channels), self._layout)
