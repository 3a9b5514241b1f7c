"""One training run, from checked settings to `best.ckpt`. Free of Hydra."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import (
    BatchSizeFinder,
    LearningRateFinder,
    ProgressBar,
    StochasticWeightAveraging,
    Timer,
)
from lightning.pytorch.loggers import Logger

from faa_lightning._errors import InputError
from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
from faa_lightning._settings import dotted
from faa_lightning._targets import build, qualified_name
from faa_lightning.channels._learned import realizations_in
from faa_lightning.channels._splits import PARTS, Splits
from faa_lightning.physics._system import describe_system
from faa_lightning.training._board import HParams, LossLog, make_logger
from faa_lightning.training._checkpoints import BestAndLast, missed_target
from faa_lightning.training._data import ChannelDataModule
from faa_lightning.training._engine import for_the_test, make_trainer, running
from faa_lightning.training._evaluation import CurrentDomainEvaluation, ProjectionCallback
from faa_lightning.training._folder import (
    BEST,
    BOARD,
    FIRST_KEEP_RULE,
    KEEP_KEY,
    LAST,
    check_continuation,
    check_unused,
    is_first_process,
)
from faa_lightning.training._module import SelectorModule
from faa_lightning.training._pictures import Pictures
from faa_lightning.training._progress import RunBar
from faa_lightning.training._settings import TrainSettings
from faa_lightning.training._stored import stored_system

logger = logging.getLogger(__name__)

_UNSUPPORTED: dict[type[Callback], str] = {
    ProjectionCallback: "the checkpoints would still use the method's projection, which make_selector gives",
    StochasticWeightAveraging: "its average comes after the last checkpoint, unlike WeightAveraging's",
    Timer: "validation, checkpoints and resume work in whole epochs",
    LearningRateFinder: "the results would name an optimizer.lr that was not used, so sweep that key",
    BatchSizeFinder: "the results would name another optimizer.batch_size than the one that was used",
}


def fit(
    module: SelectorModule,
    splits: Splits,
    folder: Path,
    *,
    resume: bool = False,
    test: CurrentDomainEvaluation | None = None,
    hparams: Mapping[str, Any] | None = None,
    callbacks: Sequence[Callback] = (),
) -> Path:
    """Train `module` in `folder`, and return the path of `best.ckpt`.

    Args:
        resume: continue from the folder's `last.ckpt`, or start if it has none. A finished run is not
            trained again. Without it, a folder with checkpoints is refused.
        test: the callback that is to validate, and then to test the kept epoch. None leaves the test out.
        hparams: further nested keys for the HParams tab.
        callbacks: further ones, run after ours and before the checkpoint.
    """
    settings, folder, is_first = module.settings, folder.absolute(), is_first_process(module.settings.trainer)
    splits.require(*(PARTS if test else PARTS[:2]))
    if not resume:
        check_unused(folder)
    own_callbacks = _built(settings.own.callbacks, "callbacks", Callback, system=module.system)
    _check_supported(own_callbacks)
    data = ChannelDataModule(splits.train, splits.validation, splits.test if test else None)
    data.mark_places(splits.learned_places())
    module.attach(data)
    entry, best = module.entry(), folder / BEST
    last = folder / LAST if (folder / LAST).exists() else None
    stopped_early = last is not None and _same_run(folder, entry).get("stopped", False)
    if is_first:
        _clear_leftovers(folder, fresh=last is None)
    evaluation = test or CurrentDomainEvaluation()
    listed = [
        HParams(dict(dotted({**entry["settings"], **entry["system"], **(hparams or {})}))),
        LossLog(),
        ProjectionCallback(),
        evaluation,
        Pictures(evaluation),
        *own_callbacks,
        *callbacks,
        BestAndLast(folder, evaluation, module.keep_rule, module.goal.psll_target_db),
    ]
    if settings.trainer.enable_progress_bar and not any(
        isinstance(own, ProgressBar) for own in own_callbacks
    ):
        listed.append(RunBar(evaluation, data.steps(), module.goal))
    with running(is_first), _loggers(settings, folder) as loggers:
        if not stopped_early:
            trainer = make_trainer(settings.trainer, folder, listed, loggers)
            trainer.fit(module, datamodule=data, ckpt_path=last, weights_only=True)
        if not is_first:  # under torchrun, it has a folder of its own with no checkpoints
            return best
        if not best.exists():
            raise InputError("Training was stopped before its first validation. Let it run for longer.")
        if test:
            trainer = make_trainer(for_the_test(settings.trainer), folder, listed, loggers)
            trainer.test(module, datamodule=data, ckpt_path=best, verbose=False, weights_only=True)
    if message := missed_target(best, module.keep_rule):
        logger.warning("%s", message)
    return best


@contextmanager
def _loggers(settings: TrainSettings, folder: Path) -> Iterator[list[Logger]]:
    own = _built(settings.own.loggers, "loggers", Logger, save_dir=str(folder))
    try:
        yield [make_logger(folder), *own]
    finally:
        # Lightning leaves a run of Weights & Biases open, and the next job of a sweep would write into it.
        for each in own:
            if finish := getattr(getattr(each, "experiment", None), "finish", None):
                finish()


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
    keys = dict(
        dotted({**entry["settings"], **system, "kind": entry["kind"], "method": entry.get("method", {})})
    )
    for key in (
        "array.impedance_file",
        "array.pattern_file",
        "array.positions_file",
    ):  # a file may move: its content counts
        del keys[key]
    later = {key: value for key, value in dotted(TrainSettings().plain()) if not key.startswith("model.")}
    keys = later | {KEEP_KEY: FIRST_KEEP_RULE} | keys
    keys["min_spacing"] = entry.get("design", {}).get("goal", keys)["min_spacing"]
    return {
        key: value for key, value in keys.items() if not key.startswith("loggers.")
    }  # these change no number


def _same_run(folder: Path, entry: Mapping[str, Any]) -> dict[str, Any]:
    """The entry of the folder's `last.ckpt`, or a refusal if it belongs to another run than `entry`."""
    stored = read_checkpoint(folder / LAST)[ENTRY]
    before, now = _keys(stored), _keys(entry)
    if "csi" not in stored["settings"]:  # before format 3, these keys bound the test alone
        before |= {key: value for key, value in now.items() if key.startswith("csi.")}
    for key in ("array.positions", "array.port_zones"):  # too long to show
        if before.pop(key) != now.pop(key):
            raise InputError(
                f"The run in {folder} had other coordinates or zones (array.positions_file). Restore them, "
                "or start anew."
            )
    check_continuation(before, dict.fromkeys(before) | now, folder)
    for name, what in (("fingerprints", "channels (data.*)"), ("impedance", "array.impedance_file values")):
        old, new = stored[name], entry[name]
        if name == "fingerprints":  # an older run has no marks of users
            old, new = realizations_in(old), realizations_in(new)
        if (old is None) != (new is None) or (old is not None and not torch.equal(old, new)):
            raise InputError(f"The run in {folder} had other {what}. Restore them, or start anew.")
    if "design" in entry and stored["design"]["ports"] != entry["design"]["ports"]:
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
