"""The callback that judges the deployed masks on the current-domain backend."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import torch.distributed
from lightning.pytorch import Callback, LightningModule, Trainer

from faa_lightning._errors import InputError
from faa_lightning.channels._checked import at_unit_power
from faa_lightning.evaluation._metrics import Metrics, aperture_metrics, link_metrics, proxy_metrics
from faa_lightning.evaluation._statistics import half_width
from faa_lightning.training._board import counts_epochs, log_scalars
from faa_lightning.training._data import HeldOutBatch

if TYPE_CHECKING:
    from faa_lightning.training._module import SelectorModule

_MEANS = ("rate_em", "gamma", "min_user_rate", "rate_proxy", "psll_db", "mean_coupling")


class CurrentDomainEvaluation(Callback):
    """Logs `val/rate_em` and the other `val/…` and `test/…` figures, for the masks of a `ProjectionCallback`.

    Each channel counts once, on any number of processes. A figure that is not defined,
    such as the share on target when there is none, is left out.

    Attributes:
        latest: the last validation's figures, the same on every process.
        epoch: the number of epochs that the weights have been trained for.
    """

    def __init__(self) -> None:
        self.latest: dict[str, float] = {}
        self.epoch = 0
        self._parts: list[Metrics] = []

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self.epoch = checkpoint["epoch"] + 1

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.epoch = trainer.current_epoch + 1

    def on_validation_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._parts = []

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: HeldOutBatch,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if "masks" not in outputs:
            raise InputError("CurrentDomainEvaluation needs masks. List ProjectionCallback before it.")
        if not len(masks := outputs["masks"]):
            return
        module = cast("SelectorModule", pl_module)
        channels, estimates = (None if part is None else part.numpy(force=True) for part in batch)
        assert channels is not None
        system, goal = module.system, module._settings.goal
        found = (
            link_metrics(system, channels, masks, estimates)
            | proxy_metrics(system, at_unit_power(system, channels), masks)
            | aperture_metrics(system, masks)
        )
        bound = (
            found["psll_db"] if goal.psll_target_kind == "equal_amplitude" else goal.level_db(system, masks)
        )
        terms = {name: values.double().numpy(force=True) for name, values in outputs["terms"].items()}
        self._parts.append({key: found[key] for key in _MEANS} | terms | {"psll_target_level_db": bound})

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self.latest = self._figures(trainer, cast("SelectorModule", pl_module))
            self._publish(trainer, "val", self.latest)

    on_test_epoch_start = on_validation_epoch_start
    on_test_batch_end = on_validation_batch_end

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._publish(trainer, "test", self._figures(trainer, cast("SelectorModule", pl_module)))

    def _publish(self, trainer: Trainer, group: str, figures: dict[str, float]) -> None:
        if counts_epochs(trainer):
            log_scalars(trainer, group, figures, self.epoch)
        else:  # the usual way, so that `trainer.validate` and `trainer.test` print and return them
            named = {f"{group}/{name}": value for name, value in figures.items()}
            trainer.lightning_module.log_dict(named, sync_dist=True)

    def _figures(self, trainer: Trainer, module: "SelectorModule") -> dict[str, float]:
        shares: list[list[Metrics]] = [self._parts] * trainer.world_size
        if trainer.world_size > 1:
            torch.distributed.all_gather_object(shares, self._parts)
        parts = [part for share in shares for part in share]
        values = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        bound, goal = values.pop("psll_target_level_db"), module._settings.goal
        figures = {key: float(column.mean()) for key, column in values.items()}
        if not module.system._has_sidelobes:
            del figures["psll_db"]
        elif goal.psll_target_kind == "realized":
            figures["psll_realized_db"] = float(bound.mean())
        if goal.psll_target_db is not None:
            figures["psll_upper_db"] = float(bound.mean() + (half_width(bound) or 0.0))
            figures["psll_pass_fraction"] = float((bound <= goal.psll_target_db).mean())
        return figures | {"channels": float(len(bound))}
