"""The callback that turns validation and test channels into the masks that would be deployed."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from lightning.pytorch import Callback, LightningModule, Trainer

from faa_lightning.training._data import HeldOutBatch

if TYPE_CHECKING:
    from faa_lightning.training._module import SelectorModule


class ProjectionCallback(Callback):
    """Runs the module's network and its projection on each validation and test batch.

    It puts the masks, NumPy bool [n, N], into the step's `outputs["masks"]`, where any later callback finds
    them. Subclass it and override `project` to evaluate another projection.
    """

    def on_validation_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._selector = cast("SelectorModule", pl_module).selector()

    def project(self, channels: np.ndarray) -> np.ndarray:
        """Bool masks [n, N] for normalised channels [n, K, N], as the selector would know them.

        Of a band, your own `project` gets the centre subcarrier.
        """
        return self._selector(channels)

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: HeldOutBatch,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        known = batch.channels if batch.estimates is None else batch.estimates
        if not len(known):
            outputs["masks"] = np.zeros((0, known.shape[-1]), bool)
        elif type(self).project is ProjectionCallback.project:
            outputs["masks"] = self._selector(batch.known_bands)
        else:
            outputs["masks"] = self.project(known.numpy(force=True))

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        del self._selector

    on_test_epoch_start = on_validation_epoch_start
    on_test_batch_end = on_validation_batch_end
    on_test_epoch_end = on_validation_epoch_end
