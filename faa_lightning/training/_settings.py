"""Everything that defines a training run. Defaults are the paper's, where it gives one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from faa_lightning._errors import InputError
from faa_lightning._settings import Count, NonNegative, Number, Positive, RunSettings, Settings, Text, section
from faa_lightning._targets import TARGET
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._settings import Array, check_grid_for_cnn, check_parity_quota
from faa_lightning.selectors._ia_zpa.settings import ModelSettings, Projection
from faa_lightning.training._own_parts import (
    OwnParts,
    as_plain,
    check_scheduler,
    check_weights,
    named_entries,
    split_section,
)
from faa_lightning.training._trainer_settings import TrainerSettings

Kind = Literal["ia_zpa", "em_zpa", "swap_scorer"]
KeepRule = Literal["loss", "rate_em", "last"]

_KEEP_RULES: dict[str, KeepRule] = {"ia_zpa": "loss", "em_zpa": "last", "swap_scorer": "rate_em"}
# The sections and keys that do nothing for a method. They are refused unless they have their defaults.
_UNUSED = {
    "ia_zpa": (),
    "em_zpa": (
        "model",
        "projection",
        "loss.lambda_card",
        "loss.beta_db",
        "loss.snr_jitter_db",
        "optimizer.restart_steps",
    ),
    "swap_scorer": ("loss", "projection"),
}


class Method(Settings):
    """Top-level keys of `train`."""

    method: Kind = "ia_zpa"
    design: Text | None = None

    def _check(self) -> None:
        if self.method == "swap_scorer" and not self.design:
            raise InputError("swap_scorer works around a designed mask. Run design, then set design=RUN_DIR.")
        if self.method != "swap_scorer" and self.design:
            title = self.method.upper().replace("_", "-")
            raise InputError(f"design has no part in {title}. Drop it, or use +experiment=swap_scorer.")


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


class AnnealingSettings(Settings):
    """How EM-ZPA's soft masks harden: the `annealing.*` keys. A pair is the first and the last value."""

    _section: ClassVar[str] = "annealing"

    epochs: Count = 12
    noise: tuple[NonNegative, NonNegative] = (3.0, 1.0)
    penalty: tuple[Positive, Positive] = (0.5, 2.0)
    margin_db: Number = 0.2
    csi_epochs: Count = 5
    csi_noise: NonNegative = 2.5
    csi_penalty: Positive = 0.7


class OptimizerSettings(Settings):
    """The `optimizer.*` keys that are ours. With a `_target_`, any others are passed to it."""

    _section: ClassVar[str] = "optimizer"

    lr: Annotated[Positive, Field(le=1e30)] = 0.003
    batch_size: Count = 32
    epoch_steps: Count | None = None
    restart_steps: Count | None = None
    keep_epoch: KeepRule | None = None


@dataclass(frozen=True)
class TrainSettings:
    model: ModelSettings = field(default_factory=ModelSettings)
    loss: LossSettings = field(default_factory=LossSettings)
    optimizer: OptimizerSettings = field(default_factory=OptimizerSettings)
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    projection: Projection = field(default_factory=Projection)
    annealing: AnnealingSettings | None = None
    own: OwnParts = field(default_factory=OwnParts)
    seed: int = 0
    psll_target_db: float | None = -13.5
    psll_target_kind: Literal["equal_amplitude", "realized"] = "equal_amplitude"
    csi_error_db: float | None = None

    @property
    def goal(self) -> Goal:
        return Goal(psll_target_db=self.psll_target_db, psll_target_kind=self.psll_target_kind)

    def keep_rule(self, kind: str) -> KeepRule:
        """Which epoch a run of the method `kind` keeps as best.ckpt."""
        return self.optimizer.keep_epoch or _KEEP_RULES[kind]

    def as_config(self) -> dict[str, Any]:
        """The keys from which `train_settings` gives these settings."""
        config = {
            name: value.model_dump(mode="json") if isinstance(value, Settings) else value
            for name, value in vars(self).items()
            if name != "own"
        }
        own = self.own
        config["model"] = own.model or config["model"]
        config["optimizer"] |= own.optimizer
        config["loss"] |= {"terms": own.terms} if own.terms else {}
        further = {"scheduler": own.scheduler, "callbacks": own.callbacks, "loggers": own.loggers}
        return config | {name: entries for name, entries in further.items() if entries}

    def plain(self) -> dict[str, Any]:
        """`as_config` in plain containers, for stored files."""
        return as_plain(self.as_config())


def train_settings(config: Mapping[str, Any], kind: str | None = None) -> TrainSettings:
    """The checked training keys of a whole config. For another seed, use `dataclasses.replace`.

    Args:
        kind: the method. Default: the config's own.
    """
    run, goal = section(RunSettings, config), section(Goal, config)
    if goal.objective != "sum_rate":
        raise InputError(
            f"objective={goal.objective} does not apply to training, which learns from the sum rate. Use it "
            "with design and evaluate."
        )
    model, own_model = split_section(config, "model", set())
    optimizer, own_optimizer = split_section(config, "optimizer", set(OptimizerSettings.model_fields))
    loss, own_loss = split_section(config, "loss", set())
    scheduler_keys, scheduler = split_section(config, "scheduler", set())
    if scheduler_keys:
        raise InputError(
            f"scheduler.{next(iter(scheduler_keys))} needs a scheduler. Set scheduler.{TARGET}=module.Class."
        )
    if own_loss:
        raise InputError(
            f"loss.{TARGET} is not a setting. Add a term with +loss.terms.NAME.{TARGET}=module.name."
        )
    # The config's own two keys of the CNN are null unless a user has set them.
    model, own_model = (
        {
            key: value
            for key, value in keys.items()
            if value is not None or key not in ModelSettings.model_fields
        }
        for keys in (model, own_model)
    )
    own = OwnParts(
        own_model,
        own_optimizer,
        scheduler,
        named_entries(loss.pop("terms", None), "loss.terms"),
        named_entries(config.get("callbacks"), "callbacks"),
        named_entries(config.get("loggers"), "loggers"),
    )
    settings = TrainSettings(
        ModelSettings(**model),
        LossSettings(**loss),
        OptimizerSettings(**optimizer),
        section(TrainerSettings, config),
        section(Projection, config),
        None if config.get("annealing") is None else section(AnnealingSettings, config),
        own,
        run.seed,
        goal.psll_target_db,
        goal.psll_target_kind,
        run.csi_error_db,
    )
    if kind is None and "method" not in config and own != OwnParts():
        raise InputError(f"This command trains the paper's IA-ZPA, and takes no {TARGET} for it. Use train.")
    kind = kind or section(Method, config).method
    _check(settings, kind)
    if kind != "em_zpa" and not own.model and "array" in config:
        check_grid_for_cnn(section(Array, config), kind)
    if kind == "ia_zpa" and settings.projection.checkerboard and "array" in config:
        check_parity_quota(section(Array, config))
    return settings


def _check(settings: TrainSettings, kind: str) -> None:
    loss, own = settings.loss, settings.own
    check_scheduler(own.scheduler)
    check_weights(own.terms)
    weights = (loss.lambda_rate, loss.lambda_sl, loss.lambda_bin, kind == "ia_zpa" and loss.lambda_card)
    if not any(weights) and not own.terms:
        raise InputError("loss.lambda_rate and the other weights are all 0. Raise one of them.")
    if kind == "em_zpa" and settings.annealing is None:
        raise InputError("method=em_zpa needs its own loss weights and schedule. Use +experiment=em_zpa.")
    if kind != "em_zpa" and settings.annealing is not None:
        raise InputError(f"annealing does nothing for {kind}. Drop it, or use +experiment=em_zpa.")
    for part in (settings.model, loss, settings.projection, settings.optimizer):
        for name, value in part:
            key = f"{part._section}.{name}"
            if {key, part._section} & {*_UNUSED[kind]} and value != getattr(type(part)(), name):
                raise InputError(f"{key} is IA-ZPA's, and does nothing for {kind}. Drop it.")
    if kind == "swap_scorer" and (own.model or own.terms):
        key = f"model.{TARGET}" if own.model else "loss.terms"
        raise InputError(
            f"{key} does not apply to swap_scorer. Use +experiment=em_zpa or +experiment=ia_zpa."
        )
    if kind != "ia_zpa" and settings.keep_rule(kind) == "loss":
        raise InputError(
            f"optimizer.keep_epoch=loss needs a validation loss, which {kind} lacks. Use rate_em or last."
        )
