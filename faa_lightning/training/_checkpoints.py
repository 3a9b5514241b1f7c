"""`best.ckpt` and `last.ckpt`: which epoch is kept, and writes that survive a kill."""

import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from faa_lightning._errors import InputError
from faa_lightning._io.atomic import atomic_file
from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
from faa_lightning.training._board import log_scalars, writer
from faa_lightning.training._evaluation import CurrentDomainEvaluation
from faa_lightning.training._folder import BEST, LAST
from faa_lightning.training._settings import KeepRule


def _level_db(figures: Mapping[str, float]) -> float:
    """The mean of the PSLL that the target binds."""
    return figures.get("psll_realized_db", figures["psll_db"])


def kept_figures(figures: Mapping[str, float]) -> dict[str, float]:
    """An epoch's validation figures. Those in a checkpoint of format 1 or 2 were for the sum rate."""
    return {"objective_value": figures["rate_em"], **figures}


def merit(figures: Mapping[str, float], rule: KeepRule, target_db: float | None) -> tuple[float, ...]:
    """How good an epoch's validation `figures` are under `optimizer.keep_epoch`. Higher is better.

    `objective` and `rate_em` rank the epochs that meet the mean-PSLL target by that figure, and put the
    others below them, the nearest first. Those that meet it with their whole interval come first of all: rate
    rises with the sidelobes, so on a few channels the best epoch is often one that passed by luck.
    """
    if rule in ("last", "loss"):
        return (figures["epoch"] if rule == "last" else -figures["loss"],)
    value = kept_figures(figures)["rate_em" if rule == "rate_em" else "objective_value"]
    if target_db is None:
        return (value,)
    meets, surely = _level_db(figures) <= target_db, figures["psll_upper_db"] <= target_db
    return meets, surely, value if meets else -_level_db(figures)


def missed_target(best: Path, rule: KeepRule) -> str | None:
    """What to tell the user if the kept epoch missed the target on validation."""
    entry = read_checkpoint(best)[ENTRY]
    figures, target = entry["best"], entry["settings"]["psll_target_db"]
    if target is None or _level_db(figures) <= target:
        return None
    found = (
        f"No epoch met psll_target_db={target:g} on validation. best.ckpt is the nearest: epoch"
        if rule in ("objective", "rate_em")
        else f"The mean PSLL misses psll_target_db={target:g} on validation. best.ckpt is epoch"
    )
    return (
        f"{found} {figures['epoch']}, at {_level_db(figures):.2f} dB. Raise trainer.max_epochs or "
        "loss.lambda_sl, or use +experiment=em_zpa, whose every mask meets the target."
    )


class AtomicCheckpointIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic_file(Path(path)) as stream:
            try:
                torch.save(checkpoint, stream)
            except (TypeError, AttributeError, pickle.PicklingError) as error:
                raise _holds_objects(f"an object ({error})") from error


class BestAndLast(Checkpoint):
    """Writes both as training goes, with the kept epoch's validation figures in them."""

    def __init__(
        self, run: Path, evaluation: CurrentDomainEvaluation, rule: KeepRule, target_db: float | None
    ) -> None:
        self._run, self._evaluation, self._rule, self._target_db = run, evaluation, rule, target_db
        self._best: dict[str, float] | None = None
        self._read_back = False

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.sanity_checking:
            return
        epoch, rule = self._evaluation.epoch, (self._rule, self._target_db)
        figures = {**self._evaluation.latest, "epoch": epoch}
        if self._best is None or merit(figures, *rule) > merit(self._best, *rule):
            self._best = figures
            # Now, because an average of the weights may move on when the epoch ends.
            trainer.save_checkpoint(self._run / BEST, weights_only=False)
        best = kept_figures(self._best)
        kept = {f"val_{key}": best[key] for key in ("objective_value", "rate_em", "psll_db") if key in best}
        log_scalars(trainer, "best", {**kept, "epoch": self._best["epoch"]}, epoch)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        # last.ckpt comes last: after a kill before it, the epoch is repeated and writes the same again.
        writer(trainer).flush()
        for logger in trainer.loggers[1:]:
            logger.save()
        trainer.save_checkpoint(self._run / LAST, weights_only=False)
        if trainer.is_global_zero and not self._read_back:
            self._read_back = True
            _check_loadable(self._run / LAST)

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, content: dict[str, Any]) -> None:
        content.setdefault(ENTRY, {}).update(best=self._best, stopped=bool(trainer.should_stop))

    def on_load_checkpoint(self, trainer: Trainer, module: LightningModule, content: dict[str, Any]) -> None:
        self._best = content[ENTRY]["best"]


def _check_loadable(path: Path) -> None:
    """Better to learn after one epoch than after the last that the checkpoints could never be opened."""
    if objects := torch.serialization.get_unsafe_globals_in_checkpoint(path):
        raise _holds_objects(", ".join(sorted(objects)))


def _holds_objects(objects: str) -> InputError:
    return InputError(
        f"Your callback, scheduler, optimiser or network puts {objects} into the checkpoint, and pickled "
        "objects are never loaded. Keep only tensors, numbers, text, lists and dicts in its state."
    )
