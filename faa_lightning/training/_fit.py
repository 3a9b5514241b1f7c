"""One training run, from checked settings to `best.ckpt`. Free of Hydra."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback

from faa_lightning._errors import InputError
from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
from faa_lightning._settings import dotted
from faa_lightning.channels._splits import PARTS, Splits
from faa_lightning.physics._system import System
from faa_lightning.selectors._checkpoint import checkpoint_entry
from faa_lightning.training._board import HParams
from faa_lightning.training._checkpoints import BestAndLast, missed_target
from faa_lightning.training._data import ChannelData
from faa_lightning.training._engine import make_trainer, running
from faa_lightning.training._evaluation import Evaluation
from faa_lightning.training._folder import BEST, BOARD, LAST, check_unused, is_first_process
from faa_lightning.training._ia_zpa import IaZpaModule
from faa_lightning.training._loss_log import LossLog
from faa_lightning.training._module import SelectorModule
from faa_lightning.training._pictures import Pictures
from faa_lightning.training._progress import RunBar
from faa_lightning.training._settings import TrainSettings, check_continuation

logger = logging.getLogger(__name__)


def fit_ia_zpa(settings: TrainSettings, system: System, splits: Splits, folder: Path, **options: Any) -> Path:
    """Train IA-ZPA in `folder`, and return the path of `best.ckpt`. `options` are those of `fit`."""
    return fit(IaZpaModule(settings, system), splits, folder, **options)


def fit(
    module: SelectorModule,
    splits: Splits,
    folder: Path,
    *,
    resume: bool = False,
    test: bool = True,
    hparams: Mapping[str, Any] | None = None,
    callbacks: Sequence[Callback] = (),
) -> Path:
    """Train `module` in `folder`, and return the path of `best.ckpt`.

    Args:
        resume: continue from the folder's `last.ckpt`, or start if it has none. A finished run is not
            trained again. Without it, a folder with checkpoints is refused.
        test: whether to log the kept epoch's test figures to TensorBoard.
        hparams: further nested keys for the HParams tab.
        callbacks: further ones, run after ours and before the checkpoint.
    """
    settings, folder = module.settings, folder.absolute()
    splits.require(*(PARTS if test else PARTS[:2]))
    module.deployed_selector()  # what the projection refuses, it refuses before the first epoch
    if not resume:
        check_unused(folder)
    data = ChannelData(splits, settings, module.examples, test=test)
    seen = np.concatenate([data.seen, module.inherited])
    entry = checkpoint_entry(module.kind, module.system, settings.plain(), seen) | module.stored()
    last = folder / LAST if (folder / LAST).exists() else None
    if last:
        _check_same_run(folder, entry)
    if is_first_process():
        _clear_leftovers(folder, fresh=last is None)
    evaluation = Evaluation()
    ours = [
        HParams(dict(dotted({**entry["settings"], **entry["system"], **(hparams or {})}))),
        LossLog(),
        evaluation,
        Pictures(data.validation[0], evaluation),
        *([RunBar(evaluation, data.steps)] if settings.trainer.enable_progress_bar else []),
        BestAndLast(folder, entry, evaluation, settings.psll_target_db),
    ]
    with running():
        trainer = make_trainer(settings.trainer, folder, [*ours, *callbacks])
        trainer.fit(module, datamodule=data, ckpt_path=last, weights_only=True)
        best = trainer.strategy.broadcast(folder / BEST)  # under torchrun each process has its own folder
        if test:
            trainer.test(module, datamodule=data, ckpt_path=best, verbose=False, weights_only=True)
    if trainer.is_global_zero and (message := missed_target(best)):
        logger.warning("%s", message)
    return best


def _check_same_run(folder: Path, entry: Mapping[str, Any]) -> None:
    stored = read_checkpoint(folder / LAST)[ENTRY]
    before, now = (dict(dotted({**e["settings"], **e["system"], "kind": e["kind"]})) for e in (stored, entry))
    for key in ("array.impedance_file", "array.pattern_file"):  # a file may move: its content counts
        del now[key]
    check_continuation(before, now, folder)
    for name, what in (("fingerprints", "channels (data.*)"), ("impedance", "array.impedance_file values")):
        old, new = stored[name], entry[name]
        if (old is None) != (new is None) or (old is not None and not torch.equal(old, new)):
            raise InputError(f"The run in {folder} had other {what}. Restore them, or start anew.")
    if stored.get("design") != entry.get("design"):
        raise InputError(f"The run in {folder} started from another design. Restore it, or start anew.")
    if stored["best"] is not None:
        if not (folder / BEST).exists():
            raise InputError(f"{folder / BEST} is missing, and the run needs it. Restore it, or start anew.")
        read_checkpoint(folder / BEST)


def _clear_leftovers(folder: Path, *, fresh: bool) -> None:
    """What a killed process leaves: half-written checkpoints, and curves that no checkpoint stands behind."""
    for partial in (folder / LAST).parent.glob(".*.ckpt.*.partial"):
        partial.unlink()
    if fresh:
        for events in (folder / BOARD).glob("events.out.tfevents.*"):
            events.unlink()
