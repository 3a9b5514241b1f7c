"""What training logs: scalars by epoch, the loss terms, and TensorBoard's HParams tab."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData  # type: ignore[import-untyped]
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from faa_lightning._errors import InputError
from faa_lightning.training._folder import BOARD

# The tab shows a tag's last value, so it lists the kept epoch's validation figures, not the final epoch's.
_COLUMNS = (
    *("best/val_objective_value", "best/val_rate_em", "best/val_psll_db"),
    *("test/objective_value", "test/rate_em", "test/psll_db", "test/gamma"),
)
# It opens with five keys ticked: those marked as differing, or else the first of the alphabet.
_SHOWN = ("seed", "loss.lambda_rate", "loss.lambda_sl", "optimizer.lr", "trainer.max_epochs")


def make_logger(run: Path) -> TensorBoardLogger:
    return TensorBoardLogger(run / BOARD, name="", version="", default_hp_metric=False)


def writer(trainer: Trainer) -> SummaryWriter:
    """On every process but the first, a stand-in that writes nothing."""
    assert isinstance(trainer.logger, TensorBoardLogger)
    return trainer.logger.experiment


def counts_epochs(trainer: Trainer) -> bool:
    """The curves of the train command run over epochs. Those of a user's Trainer run over steps, as usual."""
    return any(isinstance(callback, HParams) for callback in trainer.callbacks)  # type: ignore[attr-defined]


def log_scalars(trainer: Trainer, group: str, values: Mapping[str, float], epoch: int) -> None:
    """Give figures that are equal on all processes to every logger, and to callbacks that monitor them."""
    named = {f"{group}/{name}": value for name, value in values.items()}
    # Not through `module.log`, whose points are counted in steps, and which some hooks may not call.
    trainer.callback_metrics.update(
        {name: torch.tensor(value, dtype=torch.float64) for name, value in named.items()}
    )
    for logger in trainer.loggers:
        logger.log_metrics(named, epoch if counts_epochs(trainer) else trainer.global_step)


class HParams(Callback):
    """Fills the tab once. Lightning's own call would put a placeholder value on each metric's curve."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self._keys = {k: v if isinstance(v, int | float | str) else str(v) for k, v in keys.items()}

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(trainer.logger, TensorBoardLogger)
        trainer.logger.hparams = dict(self._keys)  # for hparams.yaml
        if trainer.is_global_zero and trainer.ckpt_path is None:
            experiment, start, end = hparams(self._keys, dict.fromkeys(_COLUMNS))
            plugin = experiment.value[0].metadata.plugin_data
            content = HParamsPluginData.FromString(plugin.content)
            for info in content.experiment.hparam_infos:
                info.differs = info.name in _SHOWN
            plugin.content = content.SerializeToString()
            events = writer(trainer)._get_file_writer()
            for summary in (experiment, start, end):
                events.add_summary(summary)
            events.flush()
            for logger in trainer.loggers[1:]:
                logger.log_hyperparams(dict(self._keys))


class LossLog(Callback):
    """Logs `train/…` as means over the epoch's steps, and stops a run that diverges."""

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._steps: list[torch.Tensor] = []

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, step: int
    ) -> None:
        terms = {name: value.detach() for name, value in outputs.items()}
        terms["loss"] = terms["loss"] * trainer.accumulate_grad_batches  # Lightning has divided it
        # Shared first, so that all processes stop together.
        if not trainer.strategy.reduce(terms["loss"].clone()).isfinite():
            broken = [name for name, value in terms.items() if name != "loss" and not value.isfinite()]
            _stop(trainer, f"The loss (its term {broken[0]}) is" if len(broken) == 1 else "The loss is", step)
        self._steps.append(trainer.strategy.reduce(torch.stack(list(terms.values()))))
        if trainer.is_last_batch or step + 1 == trainer.num_training_batches:
            # No later loss would show a fault of this step before the checkpoint is written.
            if not all(weight.isfinite().all() for weight in module.parameters()):
                _stop(trainer, "The weights are", step)
            means = torch.stack(self._steps).mean(0).tolist()
            log_scalars(trainer, "train", dict(zip(terms, means, strict=True)), trainer.current_epoch + 1)


def _stop(trainer: Trainer, subject: str, step: int) -> NoReturn:
    epoch = trainer.current_epoch
    kept = f"the checkpoints up to epoch {epoch} are sound" if epoch else "there is no checkpoint yet"
    raise InputError(
        f"{subject} not finite at step {step + 1} of epoch {epoch + 1}, so training stops; {kept}. "
        "Lower optimizer.lr or the loss.lambda_* weights, or set trainer.gradient_clip_val."
    )
