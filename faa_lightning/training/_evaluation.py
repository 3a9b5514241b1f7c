"""The callback that judges the deployed masks on the current-domain backend."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import torch.distributed
from lightning.pytorch import Callback, LightningModule, Trainer

from faa_lightning._errors import InputError
from faa_lightning.channels._bands import band_noise
from faa_lightning.channels._checked import at_unit_power
from faa_lightning.evaluation._metrics import Metrics, aperture_metrics, link_metrics, proxy_metrics
from faa_lightning.evaluation._statistics import half_width
from faa_lightning.physics._system import System
from faa_lightning.training._board import counts_epochs, log_scalars
from faa_lightning.training._data import HeldOutBatch

if TYPE_CHECKING:
    from faa_lightning.training._module import SelectorModule

_MEANS = ("rate_em", "gamma", "min_user_rate", "rate_proxy", "psll_db", "mean_coupling")


def _band_metrics(system: System, batch: HeldOutBatch, masks: np.ndarray) -> Metrics:
    """The rates and γ of each mask, [n], as means over its band."""
    count, subcarriers, *plain = batch.bands.shape
    true, known, unit = (
        bands.reshape(-1, *plain)
        for bands in (batch.bands, batch.known_bands, at_unit_power(system, batch.bands))
    )
    masks, noise = masks.repeat(subcarriers, axis=0), band_noise(system, batch.bands).repeat(subcarriers)
    found = link_metrics(system, true, masks, None if batch.estimates is None else known, noise=noise)
    found |= proxy_metrics(system, unit, masks)
    return {key: found[key].reshape(count, -1).mean(axis=1) for key in found.keys() & _MEANS}


def summary_figures(summary: Mapping[str, Any], label: str) -> dict[str, float]:
    """The figures of `CurrentDomainEvaluation` that a summary.json has too, for the selector `label`."""
    names = [*_MEANS, "psll_pass_fraction"] + ["psll_realized_db"] * (
        summary["psll_target_kind"] == "realized"
    )
    row = summary["selectors"][label]
    return {name: row[name] for name in names if row.get(name) is not None} | {
        "channels": summary["channels"]
    }


class CurrentDomainEvaluation(Callback):
    """Logs `val/rate_em` and the other `val/…` and `test/…` figures, for the masks of a `ProjectionCallback`.

    Each channel counts once, on any number of processes. So does a band or a sequence, with its mean rate
    and the PSLL of its worst mask. A figure that is not defined, such as the share on target when there is
    none, is left out.

    Attributes:
        latest: the last validation's figures, the same on every process.
        epoch: the number of epochs that the weights have been trained for.
    """

    def __init__(self) -> None:
        self.latest: dict[str, float] = {}
        self.epoch = 0
        self._parts: list[Metrics] = []
        self._logs_test = True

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
        system, goal = module.system, module._settings.goal
        found = _band_metrics(system, batch, masks) | aperture_metrics(system, masks)
        bound = (
            found["psll_db"] if goal.psll_target_kind == "equal_amplitude" else goal.level_db(system, masks)
        )
        terms = {name: values.double().numpy(force=True) for name, values in outputs["terms"].items()}
        rows = {key: found[key] for key in _MEANS} | terms | {"psll_target_level_db": bound}
        sequences = {key: values.reshape(-1, batch.time_steps) for key, values in rows.items()}
        self._parts.append(
            {key: v.max(1) if key.startswith("psll") else v.mean(1) for key, v in sequences.items()}
        )

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self.latest = self._figures(trainer, cast("SelectorModule", pl_module))
            self._publish(trainer, "val", self.latest)

    on_test_epoch_start = on_validation_epoch_start
    on_test_batch_end = on_validation_batch_end

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._logs_test:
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
        if not module.system.has_sidelobes:
            del figures["psll_db"]
        elif goal.psll_target_kind == "realized":
            figures["psll_realized_db"] = float(bound.mean())
        if goal.psll_target_db is not None:
            figures["psll_upper_db"] = float(bound.mean() + (half_width(bound) or 0.0))
            figures["psll_pass_fraction"] = float((bound <= goal.psll_target_db).mean())
        return figures | {"channels": float(len(bound))}
