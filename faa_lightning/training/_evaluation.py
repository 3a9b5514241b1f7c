"""Validation and test: the deployed selector, projection included, on the current-domain backend."""

from typing import Any, cast

import numpy as np
import torch.distributed
from lightning.pytorch import Callback, LightningModule, Trainer

from faa_lightning.evaluation._metrics import Metrics, aperture_metrics, link_metrics, proxy_metrics
from faa_lightning.evaluation._statistics import half_width
from faa_lightning.training._board import log_scalars
from faa_lightning.training._data import HeldOutBatch
from faa_lightning.training._module import SelectorModule

_MEANS = ("rate_em", "gamma", "min_user_rate", "rate_proxy", "psll_db", "mean_coupling")


class Evaluation(Callback):
    """Logs `val/…` and `test/…`.

    Attributes:
        latest: the last validation's figures, the same on every process.
        epoch: the number of epochs that the weights have been trained for.
    """

    def __init__(self) -> None:
        self.latest: dict[str, float] = {}
        self.epoch = 0
        self._parts: list[Metrics] = []

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, content: dict[str, Any]
    ) -> None:
        self.epoch = content["epoch"] + 1

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.epoch = trainer.current_epoch + 1

    def on_validation_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._selector, self._parts = cast(SelectorModule, pl_module).deployed_selector(), []

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: HeldOutBatch,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        channels, estimates = batch
        if len(channels):
            system = self._selector.system
            masks = self._selector.choose(channels if estimates is None else estimates)
            self._parts.append(
                link_metrics(system, channels, masks, estimates)
                | proxy_metrics(system, channels, masks)
                | aperture_metrics(system, masks)
            )

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self.latest = self._figures(trainer, cast(SelectorModule, pl_module))
            log_scalars(trainer, "val", self.latest, self.epoch)

    on_test_epoch_start = on_validation_epoch_start
    on_test_batch_end = on_validation_batch_end

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        log_scalars(trainer, "test", self._figures(trainer, cast(SelectorModule, pl_module)), self.epoch)

    def _figures(self, trainer: Trainer, module: SelectorModule) -> dict[str, float]:
        shares: list[list[Metrics]] = [self._parts] * trainer.world_size
        if trainer.world_size > 1:
            torch.distributed.all_gather_object(shares, self._parts)
        values = {key: np.concatenate([part[key] for share in shares for part in share]) for key in _MEANS}
        psll = values["psll_db"]
        return {
            **{key: float(values[key].mean()) for key in _MEANS},
            "psll_upper_db": float(psll.mean() + (half_width(psll) or 0.0)),
            "psll_pass_fraction": float((psll <= module.settings.psll_target_db).mean()),
            "channels": len(psll),
        }
