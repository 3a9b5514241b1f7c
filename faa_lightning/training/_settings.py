"""Everything that defines a training run. Defaults are the paper's, where it gives one. It is light."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field

from faa_lightning._errors import InputError
from faa_lightning._settings import (
    Count,
    NonNegative,
    Number,
    Positive,
    RunSettings,
    Settings,
    dotted,
    section,
)
from faa_lightning._targets import TARGET
from faa_lightning.evaluation._csi import Csi
from faa_lightning.evaluation._settings import metric_choices
from faa_lightning.physics._goal import Goal
from faa_lightning.selectors._ia_zpa.settings import ModelSettings, Projection
from faa_lightning.selectors._policy.settings import PolicySettings
from faa_lightning.selectors._registry import check_label
from faa_lightning.training._own_entries import (
    OwnParts,
    as_plain,
    check_scheduler,
    check_weights,
    named_entries,
    split_section,
)
from faa_lightning.training._trainer_settings import TrainerSettings

if TYPE_CHECKING:
    from faa_lightning.physics._system import System

KeepRule = Literal["loss", "objective", "rate_em", "last"]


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


# Sections of a single method each. They are null unless its experiment or its `defaults` set them.
_METHOD_SECTIONS: dict[str, type[Settings]] = {"annealing": AnnealingSettings, "policy": PolicySettings}


@dataclass(frozen=True)
class TrainSettings:
    model: ModelSettings = field(default_factory=ModelSettings)
    loss: LossSettings = field(default_factory=LossSettings)
    optimizer: OptimizerSettings = field(default_factory=OptimizerSettings)
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    projection: Projection = field(default_factory=Projection)
    annealing: AnnealingSettings | None = None
    policy: PolicySettings | None = None
    csi: Csi = field(default_factory=Csi)
    goal: Goal = field(default_factory=Goal)
    own: OwnParts = field(default_factory=OwnParts)
    metrics: Mapping[str, Any] = field(default_factory=dict)
    name: str | None = None
    seed: int = 0
    csi_error_db: float | None = None

    @property
    def limits_csi(self) -> bool:
        """Whether selector or precoder know anything but the true channel in the test."""
        csi = self.csi
        return self.csi_error_db is not None or bool(csi.pilot_rounds) or csi.delay_steps + csi.hold_steps > 1

    def for_system(self, system: "System") -> Self:
        return dataclasses.replace(self, goal=self.goal.for_system(system))

    def check_some_weight(self, *names: str) -> None:
        """Refuse a loss in which these weights of the method are all 0, and the user has added no term."""
        if not any(getattr(self.loss, name) for name in names) and not self.own.terms:
            raise InputError("loss.lambda_rate and the other weights are all 0. Raise one of them.")

    def as_config(self) -> dict[str, Any]:
        """The keys from which `train_settings` gives these settings. The user's code is kept by name only."""
        config = {
            name: value.model_dump(mode="json") if isinstance(value, Settings) else value
            for name, value in vars(self).items()
            if name not in ("own", "metrics")
        }
        own = self.own
        config |= config.pop("goal")
        config["model"] = own.model or config["model"]
        config["optimizer"] |= own.optimizer
        config["loss"] |= {"terms": own.terms} if own.terms else {}
        further = {"scheduler": own.scheduler, "callbacks": own.callbacks, "loggers": own.loggers}
        return config | {name: entries for name, entries in further.items() if entries}

    def plain(self) -> dict[str, Any]:
        """`as_config` in plain containers, for stored files."""
        return as_plain(self.as_config())


# What a module's constructor takes as keywords.
KEYS = frozenset({*TrainSettings().as_config(), "scheduler", "callbacks", "loggers", "metrics"})
# The keys of the paper's CNN, loss and projection, but for the temperature of the relaxation.
PAPERS_KEYS = (
    *("projection", "model.width", "model.groups"),
    *(f"loss.{name}" for name in LossSettings.model_fields if name != "tau"),
)


def reusable_keys(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a checkpoint's `settings` that name no code to call, and do not belong to its Trainer."""
    ours = TrainSettings().as_config()
    keys = {
        name: {key: value for key, value in values.items() if key in ours[name]}
        if isinstance(ours[name], dict)
        else values
        for name, values in stored.items()
        if name in ours and name not in ("trainer", "model")
    }
    keys["optimizer"]["restart_steps"] = None
    return keys


def train_settings(config: Mapping[str, Any]) -> TrainSettings:
    """The checked training keys of a whole config. For another seed, use `dataclasses.replace`."""
    run, name = section(RunSettings, config), config.get("name")
    if name is not None:
        check_label(name := str(name) if isinstance(name, int | float) else name)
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
    # The config's two keys of the CNN are null unless a user has set them.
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
    check_scheduler(own.scheduler)
    check_weights(own.terms)
    of_methods: dict[str, Any] = {
        key: section(kind, config) for key, kind in _METHOD_SECTIONS.items() if config.get(key) is not None
    }
    return TrainSettings(
        ModelSettings(**model),
        LossSettings(**loss),
        OptimizerSettings(**optimizer),
        section(TrainerSettings, config),
        section(Projection, config),
        **of_methods,
        csi=config["csi"] if isinstance(config.get("csi"), Csi) else section(Csi, config),
        goal=section(Goal, config),
        own=own,
        metrics=metric_choices(config.get("metrics")),
        name=name,
        seed=run.seed,
        csi_error_db=run.csi_error_db,
    )


def check_unused(
    settings: TrainSettings, method: str, defaults: Mapping[str, Any], unused: tuple[str, ...]
) -> None:
    """Refuse what would do nothing for a `method`: its `unused` keys, unless they have their defaults."""
    for key in _METHOD_SECTIONS:
        if key in defaults and getattr(settings, key) is None:
            raise InputError(
                f"{method} needs the section {key} and its other values. Use +experiment={_owner(key)}."
            )
        if key not in defaults and getattr(settings, key) is not None:
            raise InputError(f"{key} does nothing for {method}. Drop it, or use +experiment={_owner(key)}.")
    untouched, chosen = dict(dotted(TrainSettings().as_config())), dict(dotted(defaults))
    for key, value in dotted(settings.as_config()):
        is_unused = any(key == name or key.startswith(f"{name}.") for name in unused)
        is_passed_on = (
            key.startswith("model.") and bool(settings.own.model) and f"model.{TARGET}" not in unused
        )
        if is_unused and not is_passed_on and key not in chosen and value != untouched.get(key):
            raise InputError(f"{key} does nothing for {method}. Drop it.")


def _owner(key: str) -> str:
    return {"annealing": "em_zpa"}.get(key, key)
