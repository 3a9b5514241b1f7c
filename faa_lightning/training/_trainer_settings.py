"""The `trainer.*` keys: those of Lightning's Trainer that leave the results right."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from faa_lightning._errors import InputError
from faa_lightning._settings import Count, Natural, NonNegative, Settings


def _precision(value: Any) -> str:
    name = {"32": "32-true", "64": "64-true", "bf16": "bf16-mixed"}.get(str(value), str(value))
    if name not in ("32-true", "64-true", "bf16-mixed"):
        raise ValueError("the loss needs full-range complex numbers. Use 32-true, 64-true or bf16-mixed")
    return name


def _limit(value: Any) -> Any:
    if value is None or (type(value) is int and value > 0) or (type(value) is float and 0 < value <= 1):
        return value
    raise ValueError("give a number of batches from 1, a share in (0, 1], or null for all")


def _devices(value: Any) -> Any:
    if value in ("auto", -1):
        return "auto"
    if type(value) is int and value > 0:
        return value
    if isinstance(value, list | tuple) and value and all(type(i) is int and i >= 0 for i in value):
        return value
    raise ValueError("give a count from 1, a list of GPU indices, or auto")


_Limit = Annotated[int | float | None, BeforeValidator(_limit)]

# Keys of Lightning's Trainer that a user may well try, each with why not and what to do instead.
_REFUSED = {
    ("max_steps", "min_steps", "max_time", "min_epochs", "val_check_interval"): (
        "validation, checkpoints and resume work in whole epochs. Use trainer.max_epochs"
    ),
    ("fast_dev_run", "overfit_batches", "barebones"): (
        "the run would have no true validation. Use trainer.max_epochs=1 trainer.limit_train_batches=1"
    ),
    ("use_distributed_sampler",): "Lightning's sampler would count some channels twice. Leave it out",
    ("logger",): "further loggers have their own section. Use +loggers.NAME._target_=module.Class",
    ("callbacks",): "further callbacks have their own section. Use +callbacks.NAME._target_=module.Class",
    ("plugins", "enable_checkpointing", "default_root_dir"): (
        "the test needs the run's own logs and checkpoints. Move them with hydra.run.dir=DIR"
    ),
    ("log_every_n_steps",): "curves have one point for each epoch. Leave it out",
}


class TrainerSettings(Settings):
    """Any other key is refused."""

    _section: ClassVar[str] = "trainer"

    max_epochs: Count = 20
    accelerator: Literal["cpu", "cuda", "gpu", "auto"] = "cpu"
    devices: Annotated[int | tuple[int, ...] | Literal["auto"], BeforeValidator(_devices)] = 1
    strategy: Literal["auto", "ddp_spawn", "ddp"] = "auto"
    precision: Annotated[str, BeforeValidator(_precision)] = "32-true"
    gradient_clip_val: NonNegative | None = None
    limit_train_batches: _Limit = None
    limit_val_batches: _Limit = None
    limit_test_batches: _Limit = None
    enable_progress_bar: bool = True
    # Not in conf/training.yaml, so these are set as +trainer.KEY.
    accumulate_grad_batches: Count = 1
    check_val_every_n_epoch: Count = 1
    gradient_clip_algorithm: Literal["norm", "value"] | None = None
    num_nodes: Count = 1
    num_sanity_val_steps: Natural = 0
    deterministic: bool | Literal["warn"] | None = None
    benchmark: bool | None = None
    detect_anomaly: bool = False
    enable_model_summary: bool = False
    profiler: Literal["simple", "advanced"] | None = None

    def __init__(self, **values: Any) -> None:
        for keys, reason in _REFUSED.items():
            for key in values.keys() & keys:
                raise InputError(f"trainer.{key} is not supported: {reason}.")
        super().__init__(**values)

    def _check(self) -> None:
        if self.check_val_every_n_epoch > self.max_epochs:
            raise InputError(
                f"trainer.check_val_every_n_epoch={self.check_val_every_n_epoch} exceeds trainer.max_epochs="
                f"{self.max_epochs}, so no epoch would be validated. Lower it."
            )
        if self.num_nodes > 1 and self.strategy != "ddp":
            raise InputError(f"trainer.num_nodes={self.num_nodes} needs trainer.strategy=ddp. Set that too.")
        if self.accelerator == "cpu" and isinstance(self.devices, tuple):
            raise InputError(
                f"trainer.devices={list(self.devices)} lists GPUs, and trainer.accelerator is cpu. "
                "Give a number of processes, or set trainer.accelerator=cuda."
            )
