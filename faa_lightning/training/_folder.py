"""The files of a training run. This module is light, so that a command can check a folder at once."""

import os
from pathlib import Path

from faa_lightning._errors import InputError

BEST, LAST = Path("checkpoints", "best.ckpt"), Path("checkpoints", "last.ckpt")
BOARD = "tensorboard"


def is_first_process() -> bool:
    """False in the further copies of the command that `ddp`, torchrun or srun start."""
    ranks = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return all(os.environ.get(name, "0") == "0" for name in ranks)


def check_unused(run: Path) -> None:
    if (run / BEST).exists() or (run / LAST).exists():
        raise InputError(
            f"{run} holds the checkpoints of another run. Continue that one with resume={run}, "
            "or choose another hydra.run.dir."
        )
