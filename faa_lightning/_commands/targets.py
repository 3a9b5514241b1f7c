"""The user's selectors and functions, from a `_target_` in the running command's config."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from faa_lightning._own_code import OwnCode
from faa_lightning._targets import TARGET, build_callable
from faa_lightning.evaluation._csi import Csi
from faa_lightning.evaluation._settings import Common

if TYPE_CHECKING:
    from faa_lightning.physics._system import System


def instantiate_selector(label: str, entry: Mapping[str, Any], system: "System") -> Any:
    """A class is built from the entry's other keys, and a function has them bound.

    Either gets `system` too, if it has a parameter of that name.
    """
    return build_callable(entry, f"selectors.{label}", 1, system=system)


def with_own_code(common: Common, config: Mapping[str, Any]) -> Common:
    """`common` with the code of the precoder, the objective and the metrics that `config` names.

    `config` must be the one that the user has just given, never one that was only read from a run folder.
    Without this call, the settings hold only the names.
    """
    precoder = common.backend.precoder
    if isinstance(precoder, OwnCode):
        import torch

        with torch.random.fork_rng(devices=[]):  # the first weights of a learnable one follow the seed
            torch.default_generator.manual_seed(common.run.seed)
            precoder = _imported(precoder, config["backend"].get("precoder"), "backend.precoder", 3)
    objective = _imported(common.goal.objective, config.get("objective"), "objective", 1)
    metrics = {
        name: _imported(record, (config.get("metrics") or {}).get(name), f"metrics.{name}", 1)
        for name, record in common.metrics.items()
    }
    backend, goal = common.backend.replace(precoder=precoder), common.goal.replace(objective=objective)
    return dataclasses.replace(common, backend=backend, goal=goal, metrics=metrics)


def with_own_estimator(csi: Csi, config: Mapping[str, Any], system: "System", training: Any) -> Csi:
    """`csi` with the code of the estimator that `config` names, under the same rule as `with_own_code`.

    It gets `system` and the `training` channels, if it has parameters of those names.
    """
    entry = config["csi"]["estimator"]
    return csi.replace(
        estimator=_imported(csi.estimator, entry, "csi.estimator", 3, system=system, training=training)
    )


def _imported(record: str | OwnCode, entry: Any, key: str, inputs: int, **offered: Any) -> str | OwnCode:
    """The only way from a function's name to its code. A config `entry` with no `_target_` gives none."""
    if not (isinstance(record, OwnCode) and isinstance(entry, Mapping) and TARGET in entry):
        return record
    return dataclasses.replace(record, code=build_callable(entry, key, inputs, **offered))
