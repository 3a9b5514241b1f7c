"""Lightning's Trainer as we run it: devices and processes, a quiet terminal, and honest exits."""

import logging
import multiprocessing
import re
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException
from lightning.pytorch.utilities.rank_zero import rank_zero_only
from threadpoolctl import threadpool_limits
from torch.multiprocessing.spawn import ProcessRaisedException

from faa_lightning._errors import InputError
from faa_lightning.training._checkpoints import AtomicCheckpointIO
from faa_lightning.training._trainer_settings import TrainerSettings

# The DataModule applies these, so that they mean the same channels for any number of processes.
_LIMITS = {"limit_train_batches", "limit_val_batches", "limit_test_batches"}


def for_the_test(settings: TrainerSettings) -> TrainerSettings:
    """The test runs on the first device alone. Decision times need that, and its results stay at hand."""
    first = settings.devices[:1] if isinstance(settings.devices, tuple) else 1
    return settings.replace(devices=first, strategy="auto", num_nodes=1)


def make_trainer(
    settings: TrainerSettings, run: Path, callbacks: list[Callback], loggers: list[Logger]
) -> Trainer:
    """`loggers` starts with that of TensorBoard."""
    keys: dict[str, Any] = settings.model_dump(mode="json", exclude=_LIMITS)
    gpus = torch.cuda.device_count()
    if settings.accelerator in ("cuda", "gpu") and not gpus:
        raise InputError(f"trainer.accelerator={settings.accelerator} finds no CUDA device. Set it to cpu.")
    # Never Apple's MPS, which lacks the complex solves.
    keys["accelerator"] = "cuda" if gpus and settings.accelerator != "cpu" else "cpu"
    if settings.devices == "auto":
        keys["devices"] = gpus if keys["accelerator"] == "cuda" else 1
    processes = len(keys["devices"]) if isinstance(keys["devices"], list) else keys["devices"]
    if settings.strategy == "auto" and processes > 1:
        keys["strategy"] = "ddp_spawn"
    if keys["strategy"] == "ddp_spawn" and multiprocessing.get_start_method(allow_none=True) == "loky":
        # Inside a worker of joblib. Its start method would be handed to our processes, which do not know it.
        multiprocessing.set_start_method("spawn", force=True)
    plugins: list[Any] = [AtomicCheckpointIO()]
    if settings.strategy != "ddp":  # inside a SLURM job, Lightning would wait for srun's processes
        plugins.append(LightningEnvironment())
    try:
        return Trainer(
            **keys,
            default_root_dir=run,
            logger=loggers,
            callbacks=[*([Worker(processes)] if keys["strategy"] != "auto" else []), *callbacks],
            plugins=plugins,
            use_distributed_sampler=False,
            log_every_n_steps=1,  # for a user's callbacks; ours log once an epoch
            enable_autolog_hparams=False,
        )
    except (MisconfigurationException, TypeError) as error:
        raise InputError(f"trainer.devices={keys['devices']} cannot be used: {error} Change it.") from error


class Worker(Callback):
    """Gives each DDP process its share of the threads, and the terminal manners of the first."""

    def __init__(self, processes: int) -> None:
        self._threads = max(1, torch.get_num_threads() // processes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A spawned process unpickles this before Lightning's first message, and before any hook.
        vars(self).update(state)
        _hush()

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        threadpool_limits(1, "blas")
        torch.set_num_threads(self._threads)

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        """Processes at different epochs would average gradients that do not belong together."""
        resumes = trainer.ckpt_path is not None
        if not trainer.strategy.reduce_boolean_decision(resumes == trainer.strategy.broadcast(resumes)):
            raise InputError(
                "Only some processes find the checkpoint to resume from. Keep the run folder on a file "
                "system that all nodes share."
            )


_LOGGERS = ("lightning.pytorch.utilities.rank_zero", "lightning.fabric", "lightning.pytorch.accelerators")


def _hush() -> None:
    """Silence what a user cannot act on: banners, tips, and Lightning's use of deprecated torch calls."""
    for name in _LOGGERS:
        logging.getLogger(name).setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", message=r".*isinstance\(treespec, LeafSpec\)")
    warnings.filterwarnings("ignore", message="GPU available but not used")
    warnings.filterwarnings("ignore", message=".*WeightAveraging callback, but loading a checkpoint outside")
    warnings.filterwarnings("ignore", message="The `srun` command is available")


@contextmanager
def running(is_first: bool) -> Iterator[None]:
    """Around any use of a Trainer. It leaves the process's logging and threads as it found them."""
    levels = {name: logging.getLogger(name).level for name in _LOGGERS}
    others = set(multiprocessing.active_children())
    threads, on_interrupt = torch.get_num_threads(), signal.getsignal(signal.SIGINT)
    gate: Any = rank_zero_only
    rank = gate.rank
    if is_first:  # loggers take their rank from SLURM_PROCID, even when the Trainer runs alone
        gate.rank = 0
    try:
        with warnings.catch_warnings():
            _hush()
            yield
    except SIGTERMException:  # whose exit code is 0, as if the run had finished
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as error:
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)  # Lightning has switched it off
        raise KeyboardInterrupt from None
    except ProcessRaisedException as error:  # a spawned process hands over its traceback as text
        found = re.search(rf"^{InputError.__module__}\.InputError: (.*)\s*\Z", str(error), re.MULTILINE)
        if found is None:
            raise
        raise InputError(found[1]) from error
    finally:
        # After a signal to this process alone, DDP's processes would go on writing to the run folder.
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        gate.rank = rank
        torch.set_num_threads(threads)
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
