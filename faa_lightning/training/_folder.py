"""The files of a training run, and what a resumed one may change. This module is light."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from faa_lightning._errors import InputError
from faa_lightning.training._trainer_settings import TrainerSettings

BEST, LAST = Path("checkpoints", "best.ckpt"), Path("checkpoints", "last.ckpt")
BOARD = "tensorboard"
# Keys that cannot change a number.
FREE_ON_RESUME = ("trainer.enable_progress_bar", "cache_dir")
# A run from before this key existed kept its epoch by R_EM, and goes on doing so.
KEEP_KEY, FIRST_KEEP_RULE = "optimizer.keep_epoch", "rate_em"


def is_first_process(trainer: TrainerSettings) -> bool:
    """False in the further copies of the command that work on one run under `trainer.strategy=ddp`.

    Any other run is alone, whatever rank its surroundings give it, as in a task of `srun`.
    """
    if trainer.strategy != "ddp" or (trainer.devices, trainer.num_nodes) == (1, 1):
        return True
    return all(
        os.environ.get(name, "0") == "0" for name in ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    )


def check_torchrun(trainer: TrainerSettings) -> None:
    """Refuse processes of torchrun that `trainer` does not know of, which would each train alone."""
    if "TORCHELASTIC_RUN_ID" not in os.environ:
        return
    processes, devices = (int(os.environ.get(name, "1")) for name in ("WORLD_SIZE", "LOCAL_WORLD_SIZE"))
    given = len(trainer.devices) if isinstance(trainer.devices, tuple) else trainer.devices
    is_told = trainer.strategy == "ddp" and given in (devices, "auto")
    if processes > 1 and not (is_told and trainer.num_nodes * devices == processes):
        raise InputError(
            f"torchrun has started {processes} processes, and the keys do not say so. Set "
            f"trainer.strategy=ddp trainer.devices={devices} +trainer.num_nodes={processes // devices}."
        )


def check_unused(run: Path) -> None:
    if (run / BEST).exists() or (run / LAST).exists():
        raise InputError(
            f"{run} holds the checkpoints of another run. Continue that one with resume={run}, "
            "or choose another hydra.run.dir."
        )


def check_continuation(before: Mapping[str, Any], now: Mapping[str, Any], run: object) -> None:
    """Refuse the dotted keys in `now` that would make `run` another run than it was."""
    for key, value in now.items():
        old = before.get(key)
        if value == old or key in FREE_ON_RESUME:
            continue
        if key == "trainer.max_epochs" and isinstance(old, int) and value > old:
            continue
        raise InputError(
            f"{key}={_shown(value)} differs from the {key}={_shown(old)} of the run in {run}. A resumed run "
            "keeps its settings, except that trainer.max_epochs may be raised. Drop it, or start anew."
        )


def _shown(value: Any) -> str:
    return "null" if value is None else str(value).replace(", ", ",")
