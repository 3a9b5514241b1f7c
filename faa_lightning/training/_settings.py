"""Everything that defines a training run. Defaults are the paper's, where it gives one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from faa_lightning._errors import InputError
from faa_lightning._search.settings import Goal
from faa_lightning._settings import (
    Count,
    Natural,
    NonNegative,
    Number,
    Positive,
    RunSettings,
    Settings,
    Text,
    section,
)
from faa_lightning.physics._settings import Array, check_parity_quota
from faa_lightning.selectors._ia_zpa.settings import ModelSettings, Projection

# Keys that cannot change a number.
FREE_ON_RESUME = ("trainer.enable_progress_bar", "cache_dir")


class Method(Settings):
    """Top-level keys of `train`."""

    method: Literal["ia_zpa", "swap_scorer"] = "ia_zpa"
    design: Text | None = None

    def _check(self) -> None:
        if self.method == "swap_scorer" and not self.design:
            raise InputError("swap_scorer works around a designed mask. Run design, then set design=RUN_DIR.")
        if self.method == "ia_zpa" and self.design:
            raise InputError("design has no part in IA-ZPA. Drop it, or use +experiment=swap_scorer.")


class LossSettings(Settings):
    """The relaxation and the objective: the `loss.*` keys."""

    _section: ClassVar[str] = "loss"

    lambda_rate: NonNegative = 0.14
    lambda_sl: NonNegative = 1.2
    lambda_card: NonNegative = 1e-2
    lambda_bin: NonNegative = 1e-3
    tau: Positive = 0.6
    kappa: Positive = 80.0
    beta_db: Number = -13.5
    grid_points: Annotated[Count, Field(ge=3, le=1001)] = 51
    snr_jitter_db: Annotated[NonNegative, Field(le=100)] = 5.0

    def _check(self) -> None:
        if not (self.lambda_rate or self.lambda_sl or self.lambda_card or self.lambda_bin):
            raise InputError("loss.lambda_rate and the other three weights are all 0. Raise one of them.")


class OptimizerSettings(Settings):
    """Adam at a constant rate: the `optimizer.*` keys."""

    _section: ClassVar[str] = "optimizer"

    lr: Annotated[Positive, Field(le=1e30)] = 0.025
    batch_size: Count = 32
    restart_steps: Count | None = 680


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
    ("logger", "callbacks", "plugins", "enable_checkpointing", "default_root_dir"): (
        "the test needs the run's own logs and checkpoints. Move them with hydra.run.dir=DIR"
    ),
    ("log_every_n_steps",): "curves have one point for each epoch. Leave it out",
}


class TrainerSettings(Settings):
    """The `trainer.*` keys: those of Lightning's Trainer that leave the results right."""

    _section: ClassVar[str] = "trainer"

    max_epochs: Count = 54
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


@dataclass(frozen=True)
class TrainSettings:
    model: ModelSettings = field(default_factory=ModelSettings)
    loss: LossSettings = field(default_factory=LossSettings)
    optimizer: OptimizerSettings = field(default_factory=OptimizerSettings)
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    projection: Projection = field(default_factory=Projection)
    seed: int = 0
    psll_target_db: float = -13.5
    csi_error_db: float | None = None

    def plain(self) -> dict[str, Any]:
        """Plain containers, laid out like the config."""
        return {
            name: value.model_dump(mode="json") if isinstance(value, Settings) else value
            for name, value in vars(self).items()
        }


def train_settings(config: Mapping[str, Any]) -> TrainSettings:
    """The checked training keys of a whole config. For another seed, use `dataclasses.replace`."""
    run = section(RunSettings, config)
    settings = TrainSettings(
        section(ModelSettings, config),
        section(LossSettings, config),
        section(OptimizerSettings, config),
        section(TrainerSettings, config),
        section(Projection, config),
        run.seed,
        section(Goal, config).psll_target_db,
        run.csi_error_db,
    )
    if section(Method, config).method == "swap_scorer":
        for part in (settings.loss, settings.projection):
            for key in (key for key, value in part if value != getattr(type(part)(), key)):
                raise InputError(
                    f"{part._section}.{key} is IA-ZPA's, and does nothing for swap_scorer. Drop it."
                )
    elif settings.projection.checkerboard:
        check_parity_quota(section(Array, config))
    return settings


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
