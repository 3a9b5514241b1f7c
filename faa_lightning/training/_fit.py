"""One training run, from checked settings to `best.ckpt`. Free of Hydra."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import ProgressBar, StochasticWeightAveraging, Timer
from lightning.pytorch.loggers import Logger

from faa_lightning._errors import InputError
from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
from faa_lightning._settings import dotted
from faa_lightning._targets import build, qualified_name
from faa_lightning.channels._bands import as_bands
from faa_lightning.channels._splits import PARTS, Splits
from faa_lightning.physics._system import System, describe_system
from faa_lightning.selectors._checkpoint import stored_system
from faa_lightning.training._board import HParams, log_scalars
from faa_lightning.training._checkpoints import BestAndLast, missed_target
from faa_lightning.training._continuation import FIRST_KEEP_RULE, KEEP_KEY, check_continuation
from faa_lightning.training._data import ChannelDataModule
from faa_lightning.training._engine import make_trainer, running
from faa_lightning.training._evaluation import CurrentDomainEvaluation
from faa_lightning.training._folder import BEST, BOARD, LAST, check_unused, is_first_process
from faa_lightning.training._ia_zpa import IaZpaModule
from faa_lightning.training._loss_log import LossLog
from faa_lightning.training._module import SelectorModule
from faa_lightning.training._pictures import Pictures
from faa_lightning.training._progress import RunBar
from faa_lightning.training._projection import ProjectionCallback
from faa_lightning.training._settings import TrainSettings

logger = logging.getLogger(__name__)

_UNSUPPORTED: dict[type[Callback], str] = {
    ProjectionCallback: "the checkpoints and the results would still use the method's own projection",
    StochasticWeightAveraging: "its average comes after the last checkpoint, and would be lost",
    Timer: "validation, checkpoints and resume work in whole epochs",
}


def fit_ia_zpa(settings: TrainSettings, system: System, splits: Splits, folder: Path, **options: Any) -> Path:
    """Train IA-ZPA in `folder`, and return the path of `best.ckpt`. `options` are those of `fit`."""
    return fit(IaZpaModule(system, **settings.as_config()), splits, folder, **options)


def fit(
    module: SelectorModule,
    splits: Splits,
    folder: Path,
    *,
    resume: bool = False,
    test: bool = True,
    test_figures: Callable[[Path], Mapping[str, float]] | None = None,
    hparams: Mapping[str, Any] | None = None,
    callbacks: Sequence[Callback] = (),
) -> Path:
    """Train `module` in `folder`, and return the path of `best.ckpt`.

    Args:
        resume: continue from the folder's `last.ckpt`, or start if it has none. A finished run is not
            trained again. Without it, a folder with checkpoints is refused.
        test: whether to log the kept epoch's test figures to TensorBoard.
        test_figures: gives them for `best.ckpt`, where the test follows a protocol that Lightning's test loop
            does not. That loop then runs only for the pictures and the user's callbacks.
        hparams: further nested keys for the HParams tab.
        callbacks: further ones, run after ours and before the checkpoint.
    """
    settings, folder = module._settings, folder.absolute()
    splits.require(*(PARTS if test else PARTS[:2]))
    if not resume:
        check_unused(folder)
    own_callbacks = _built(settings.own.callbacks, "callbacks", Callback, system=module.system)
    _check_supported(own_callbacks)
    loggers = _built(settings.own.loggers, "loggers", Logger, save_dir=str(folder))
    data = ChannelDataModule(splits.train, splits.validation, splits.test if test else None)
    module._meet(data)
    entry, rule = module._entry(), settings.keep_rule(module._kind)
    last = folder / LAST if (folder / LAST).exists() else None
    stopped_early = last is not None and _same_run(folder, entry).get("stopped", False)
    if is_first_process():
        _clear_leftovers(folder, fresh=last is None)
    evaluation = CurrentDomainEvaluation()
    evaluation._logs_test = test_figures is None
    listed = [
        HParams(dict(dotted({**entry["settings"], **entry["system"], **(hparams or {})}))),
        LossLog(),
        ProjectionCallback(),
        evaluation,
        Pictures(as_bands(splits.validation[:1])[0], evaluation),
        *own_callbacks,
        *callbacks,
        BestAndLast(folder, evaluation, rule, settings.psll_target_db),
    ]
    if settings.trainer.enable_progress_bar and not any(
        isinstance(own, ProgressBar) for own in own_callbacks
    ):
        listed.append(RunBar(evaluation, data._steps(settings)))
    with running():
        trainer, best = make_trainer(settings.trainer, folder, listed, loggers), folder / BEST
        if not stopped_early:
            trainer.fit(module, datamodule=data, ckpt_path=last, weights_only=True)
            best = trainer.strategy.broadcast(best)  # under torchrun each process has its own folder
        if not best.exists():
            raise InputError("Training was stopped before its first validation. Let it run for longer.")
        if test:
            trainer.test(module, datamodule=data, ckpt_path=best, verbose=False, weights_only=True)
    if trainer.is_global_zero and (message := missed_target(best, rule)):
        logger.warning("%s", message)
    if test and test_figures and is_first_process():
        log_scalars(trainer, "test", test_figures(best), read_checkpoint(best)["epoch"] + 1)
        for board in trainer.loggers:
            board.finalize("success")
    return best


def _built(entries: Mapping[str, Mapping[str, Any]], key: str, kind: type, **offered: Any) -> list[Any]:
    found = {name: build(entry, f"{key}.{name}", **offered) for name, entry in entries.items()}
    for name, thing in found.items():
        if not isinstance(thing, kind):
            raise InputError(f"{key}.{name} gives a {qualified_name(thing)}. Give a {qualified_name(kind)}.")
    return list(found.values())


def _check_supported(callbacks: Sequence[Callback]) -> None:
    for kind, reason in _UNSUPPORTED.items():
        for callback in (callback for callback in callbacks if isinstance(callback, kind)):
            raise InputError(
                f"The callback {qualified_name(callback)} does not work with the train command: {reason}. "
                "Use it with your own Trainer."
            )


def _keys(entry: Mapping[str, Any]) -> dict[str, Any]:
    """What defines the run of a checkpoint's entry. Keys that are newer than it have their defaults."""
    system = describe_system(stored_system(entry))[0]
    keys = dict(dotted({**entry["settings"], **system, "kind": entry["kind"]}))
    for key in (
        "array.impedance_file",
        "array.pattern_file",
        "array.positions_file",
    ):  # a file may move: its content counts
        del keys[key]
    later = {key: value for key, value in dotted(TrainSettings().plain()) if not key.startswith("model.")}
    keys = later | {KEEP_KEY: FIRST_KEEP_RULE} | keys
    return {
        key: value for key, value in keys.items() if not key.startswith("loggers.")
    }  # which change no number


def _same_run(folder: Path, entry: Mapping[str, Any]) -> dict[str, Any]:
    """The entry of the folder's `last.ckpt`, or a refusal if it belongs to another run than `entry`."""
    stored = read_checkpoint(folder / LAST)[ENTRY]
    before, now = _keys(stored), _keys(entry)
    for key in ("array.positions", "array.port_zones"):  # too long to show
        if before.pop(key) != now.pop(key):
            raise InputError(
                f"The run in {folder} had other coordinates or zones (array.positions_file). Restore them, "
                "or start anew."
            )
    check_continuation(before, dict.fromkeys(before) | now, folder)
    for name, what in (("fingerprints", "channels (data.*)"), ("impedance", "array.impedance_file values")):
        old, new = stored[name], entry[name]
        if (old is None) != (new is None) or (old is not None and not torch.equal(old, new)):
            raise InputError(f"The run in {folder} had other {what}. Restore them, or start anew.")
    if entry["kind"] == "swap_scorer" and stored["design"]["ports"] != entry["design"]["ports"]:
        raise InputError(f"The run in {folder} started from another design. Restore it, or start anew.")
    if stored["best"] is not None:
        if not (folder / BEST).exists():
            raise InputError(f"{folder / BEST} is missing, and the run needs it. Restore it, or start anew.")
        read_checkpoint(folder / BEST)
    return stored


def _clear_leftovers(folder: Path, *, fresh: bool) -> None:
    """What a killed process leaves: half-written checkpoints, and curves that no checkpoint stands behind."""
    for partial in (folder / LAST).parent.glob(".*.ckpt.*.partial"):
        partial.unlink()
    if fresh:
        for events in (folder / BOARD).glob("events.out.tfevents.*"):
            events.unlink()
