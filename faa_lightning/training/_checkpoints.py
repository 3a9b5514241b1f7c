"""`best.ckpt` and `last.ckpt`: which epoch is kept, and writes that survive a kill."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from faa_lightning._io.atomic import atomic_file
from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
from faa_lightning.training._board import log_scalars, writer
from faa_lightning.training._evaluation import Evaluation
from faa_lightning.training._folder import BEST, LAST


def merit(figures: Mapping[str, float], target_db: float) -> tuple[bool, bool, float]:
    """Higher is better: R_EM among epochs that meet the mean-PSLL target, and below them the nearest.

    Those that meet it with their whole interval come first. Rate rises with the sidelobes, so on a few
    channels the highest R_EM is often that of an epoch which passed by luck.
    """
    meets, surely = (figures[key] <= target_db for key in ("psll_db", "psll_upper_db"))
    return meets, surely, figures["rate_em"] if meets else -figures["psll_db"]


def missed_target(best: Path) -> str | None:
    """What to tell the user if the kept epoch missed the target on validation."""
    entry = read_checkpoint(best)[ENTRY]
    figures, target = entry["best"], entry["settings"]["psll_target_db"]
    if merit(figures, target)[0]:
        return None
    return (
        f"No epoch met psll_target_db={target:g} on validation. best.ckpt is the nearest: epoch "
        f"{figures['epoch']}, at {figures['psll_db']:.2f} dB. Raise trainer.max_epochs or loss.lambda_sl, "
        "or choose a target that this array can reach."
    )


class AtomicCheckpointIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic_file(Path(path)) as stream:
            torch.save(checkpoint, stream)


class BestAndLast(Checkpoint):
    """Writes both after each epoch. `entry` is the `checkpoint_entry` that they carry."""

    def __init__(self, run: Path, entry: dict[str, Any], evaluation: Evaluation, target_db: float) -> None:
        self._run, self._entry, self._evaluation, self._target_db = run, entry, evaluation, target_db
        self._best: dict[str, float] | None = None
        self._improved = False

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.sanity_checking:
            return
        figures, epoch = self._evaluation.latest, self._evaluation.epoch
        if self._best is None or merit(figures, self._target_db) > merit(self._best, self._target_db):
            self._best, self._improved = {**figures, "epoch": epoch}, True
        kept = {f"val_{key}": self._best[key] for key in ("rate_em", "psll_db")}
        log_scalars(trainer, "best", {**kept, "epoch": self._best["epoch"]}, epoch)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        # last.ckpt comes last: after a kill before it, the epoch is repeated and writes the same again.
        writer(trainer).flush()
        if self._improved:
            trainer.save_checkpoint(self._run / BEST, weights_only=False)
            self._improved = False
        trainer.save_checkpoint(self._run / LAST, weights_only=False)

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, content: dict[str, Any]) -> None:
        content[ENTRY] = {**self._entry, "best": self._best}

    def on_load_checkpoint(self, trainer: Trainer, module: LightningModule, content: dict[str, Any]) -> None:
        self._best = content[ENTRY]["best"]
