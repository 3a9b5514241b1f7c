"""Everything that defines a run of `reproduce`. Defaults are the paper's, where it gives one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import AfterValidator, Field

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_USERS
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings, SearchSettings
from faa_lightning._settings import Count, Natural, Number, Positive, Settings, section
from faa_lightning.channels._settings import SyntheticSource
from faa_lightning.evaluation._csi import Csi
from faa_lightning.evaluation._settings import Common, common_settings
from faa_lightning.physics._settings import Array, Backend, check_parity_quota, require_grid
from faa_lightning.selectors._genetic.settings import CompactSettings, IterativeSettings
from faa_lightning.training._settings import TrainSettings, train_settings

if TYPE_CHECKING:
    from faa_lightning.channels._splits import Splits
    from faa_lightning.physics._system import System

_Ascending = AfterValidator(lambda values: tuple(sorted(set(values))))
_Users = Annotated[Count, Field(le=MAX_USERS)]
_Target = Annotated[Number, Field(lt=0, ge=-200)]
_Error = Annotated[Number, Field(ge=-200, le=60)]
_INSTEAD = "Use design, evaluate and train +experiment=em_zpa, which work on any array."


class ReproduceSettings(Settings):
    """The `reproduce.*` keys."""

    _section: ClassVar[str] = "reproduce"

    checkpoints: Count = 3
    sweep_channels: Count = 300
    sweep_active: Annotated[tuple[Count, ...], _Ascending] = (16, 32, 48, 64, 80, 96, 112, 128)
    sweep_users: Annotated[tuple[_Users, ...], _Ascending] = (4, 8, 12, 16, 20)
    search_channels: Count = 100
    front_targets_db: Annotated[tuple[_Target, ...], _Ascending] = (-16.5, -15.0, -13.5, -12.0)
    front_effort: Annotated[Positive, Field(le=1)] = 0.45
    trials: Annotated[tuple[Natural, ...], _Ascending] = (0, 10, 60, 120, 400)
    csi_errors_db: Annotated[tuple[_Error, ...], _Ascending] = (-30.0, -25.0, -20.0, -15.0, -10.0)


@dataclass(frozen=True)
class Plan:
    common: Common
    training: TrainSettings
    genetic: dict[str, Settings]
    designed: DesignedSettings
    adaptive: AdaptiveSettings
    search: SearchSettings
    reproduce: ReproduceSettings

    @property
    def is_papers_setup(self) -> bool:
        """Whether channel model, array and backend are the paper's, so that its values can be compared."""
        common, source = self.common, self.common.source
        if not isinstance(source, SyntheticSource):
            return False
        is_papers_array = {**dict(common.array), "positions_file": None, "positions": None} == dict(Array())
        same_model = source == SyntheticSource(seed=source.seed, split=source.split)
        return same_model and is_papers_array and common.backend == Backend()

    @property
    def front_designed(self) -> DesignedSettings:
        share, full = self.reproduce.front_effort, self.designed
        return full.replace(
            moves=math.ceil(share * full.moves), generations=math.ceil(share * full.generations)
        )

    def keys(self) -> dict[str, Any]:
        """The checked value of each dotted key that can change a result."""
        return {"seed": self.common.run.seed, **_keys(self._sections())}

    def departures(self) -> list[str]:
        """The keys that are off their defaults. Of another data source, only that it is another."""
        sections = [part for part in self._sections() if part is not self.common.source]
        found = ["data"]
        if isinstance(self.common.source, SyntheticSource):
            sections, found = [self.common.source, *sections], []
        defaults = _keys([type(part)() for part in sections])
        return found + [key for key, value in _keys(sections).items() if value != defaults[key]]

    def _sections(self) -> list[Settings]:
        common, training = self.common, self.training
        return [
            *(common.source, common.array, common.backend, common.goal),
            *(training.model, training.loss, training.optimizer, training.trainer, training.projection),
            *(*self.genetic.values(), self.designed, self.adaptive, self.search, self.reproduce),
        ]


def _keys(sections: list[Settings]) -> dict[str, Any]:
    keys = {
        f"{part._section}.{key}".lstrip("."): value
        for part in sections
        for key, value in part.model_dump(mode="json").items()
    }
    del keys["trainer.enable_progress_bar"]
    return keys


def reproduce_plan(config: Mapping[str, Any]) -> Plan:
    common = common_settings(config)
    require_grid(common.array, "reproduce, with the paper's CNN and checkerboard,", _INSTEAD)
    if common.goal.objective != "sum_rate":
        raise InputError(
            f"objective={common.goal.objective} does not apply to reproduce, whose tables compare sum "
            "rates. Use it with design and evaluate."
        )
    plan = Plan(
        common,
        train_settings({**config, "min_spacing": 0.0}),  # that key is for the designs
        {kind._section: section(kind, config) for kind in (CompactSettings, IterativeSettings)},
        section(DesignedSettings, config),
        section(AdaptiveSettings, config),
        section(SearchSettings, config),
        section(ReproduceSettings, config),
    )
    _check(plan)
    return plan


def check_sidelobes(system: "System") -> None:
    """The paper's experiments are about sidelobes, so they need an aperture that has some."""
    if system.array.main_lobe == "first_null":
        raise InputError(
            "reproduce trains and searches for low sidelobes, and a wide beam would cheat "
            "array.main_lobe=first_null. Give the main lobe as half-widths [du,dv] or as a radius."
        )
    if not system.has_sidelobes:
        raise InputError(
            f"reproduce compares sidelobe levels, and array.aperture={list(system.array.aperture)} leaves no "
            f"sidelobe region outside the main lobe. {_INSTEAD}"
        )


def check_plain(splits: "Splits") -> None:
    """The paper's channels are on one frequency, and nobody moves."""
    found = [f"{splits.subcarriers} subcarriers"] * (splits.subcarriers > 1)
    found += [f"{splits.time_steps} time steps"] * (splits.time_steps > 1)
    if found:
        raise InputError(
            f"reproduce follows the paper, whose channels have one frequency and no motion, and these have "
            f"{' and '.join(found)}. Take one of each (data.subcarrier and data.time for a file, "
            "data.subcarriers=1 and data.time_steps=1 otherwise), or use design, train and evaluate."
        )


def _check(plan: Plan) -> None:
    run, trainer, source = plan.common.run, plan.training.trainer, plan.common.source
    if plan.training.own != TrainSettings().own:
        raise InputError("This command trains the paper's IA-ZPA, and takes no _target_ for it. Use train.")
    if plan.training.projection.checkerboard:
        check_parity_quota(plan.common.array)
    for key, value in plan.common.csi:
        if value != getattr(Csi(), key):
            raise InputError(
                f"csi.{key}={value} does not apply to reproduce, whose selectors see all ports at once, as "
                "in the paper. Leave the csi keys out, and use them with evaluate."
            )
    if plan.adaptive.switch_price is not None:
        raise InputError(
            f"adaptive.switch_price={plan.adaptive.switch_price:g} does not apply to reproduce, in which "
            "nobody moves. Leave it out, and use it with evaluate on sequences."
        )
    if run.csi_error_db is not None:
        raise InputError(
            f"csi_error_db={run.csi_error_db:g} does not apply to reproduce, whose tables have perfect CSI. "
            "List the errors to study in reproduce.csi_errors_db."
        )
    if run.seed + plan.reproduce.checkpoints > 2**32:
        raise InputError(f"seed={run.seed} leaves no room for the seeds of the later checkpoints. Lower it.")
    for stage in ("checkerboard", "impedance"):
        if not getattr(plan.training.projection, stage):
            raise InputError(
                f"projection.{stage}=false does not apply to reproduce, which switches each stage off "
                "itself for Table II. Leave it out."
            )
    for key, single in (("devices", trainer.devices in (1, (0,))), ("strategy", trainer.strategy == "auto")):
        if not single:
            raise InputError(
                f"trainer.{key}={getattr(trainer, key)} does not apply to reproduce, which trains in one "
                "process. Leave it out, and set the cores with threads=N."
            )
    if source.split and 0 in source.split:
        raise InputError(
            f"data.split={list(source.split)} leaves a part empty, and reproduce needs all three. "
            "Give [train,validation,test] counts of at least one."
        )
