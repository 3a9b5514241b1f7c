"""Scalars by epoch for every logger, and TensorBoard's HParams tab."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData  # type: ignore[import-untyped]
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from faa_lightning.training._folder import BOARD

# The tab shows a tag's last value, so it lists the kept epoch's validation figures, not the final epoch's.
_COLUMNS = ("best/val_rate_em", "best/val_psll_db", "test/rate_em", "test/psll_db", "test/gamma")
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
