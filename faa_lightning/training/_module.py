"""What the callbacks and the fit need of any LightningModule that learns a selector."""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from lightning.pytorch import LightningModule

from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._ia_zpa.scorer import Scorer
from faa_lightning.training._settings import TrainSettings
from faa_lightning.training._streams import restart_seed

# A short memory for the second moment. Gradients fade as the softmax saturates, and with the usual
# 0.999 the mask then stops moving, so that validation has few masks to choose among.
_BETAS = (0.9, 0.9)


class SelectorModule(LightningModule):
    """`training_step` returns `loss` and any further terms to log, each summed with the batch's weight."""

    kind: ClassVar[str]  # tells `load_selector` how to rebuild it
    inherited = np.zeros(0, np.int64)  # `fingerprints` of channels that shaped it before this run

    def __init__(self, settings: TrainSettings, system: System) -> None:
        super().__init__()
        self.settings, self.system = settings, system
        self.scorer = Scorer(settings.model, system.array.shape, settings.seed)

    def featurise(self, channels: np.ndarray) -> np.ndarray:
        """The network's input [n, features, N] for normalised channels [n, K, N]."""
        raise NotImplementedError

    def examples(self, channels: np.ndarray) -> np.ndarray:
        """What `training_step` gets as `batch.features`."""
        return self.featurise(channels)

    def stored(self) -> dict[str, Any]:
        """Plain entries that a checkpoint needs beside the weights and the settings."""
        return {}

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """A score for each port, [n, N]."""
        return self.scorer(features)

    def deployed_selector(self) -> Selector:
        """What `load_selector` would give for the weights as they are now."""
        raise NotImplementedError

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.settings.optimizer.lr, _BETAS)

    def on_train_epoch_start(self) -> None:
        """Restart when due. A start settles on one family of masks, and the loss cannot tell its R_EM."""
        steps, epoch = self.settings.optimizer.restart_steps, self.current_epoch
        if steps and epoch and epoch % math.ceil(steps / self.trainer.num_training_batches) == 0:
            fresh = Scorer(self.settings.model, self.scorer.shape, restart_seed(self.settings.seed, epoch))
            self.scorer.load_state_dict(fresh.state_dict())
            self.trainer.optimizers[0].state.clear()

    def validation_step(self, *_: Any) -> None:
        """Lightning runs the loop only if this exists. The `Evaluation` callback does the work."""

    def test_step(self, *_: Any) -> None:
        """As `validation_step`."""
