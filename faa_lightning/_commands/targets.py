"""The user's selectors, precoder and estimator, from a `_target_` in the running command's config."""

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


def with_own_precoder(common: Common, config: Mapping[str, Any]) -> Common:
    """`common` with the code of the precoder that `config` names by `_target_`, if it names one.

    This is the only way from a precoder's name to its code. `config` must be the one that the user has just
    given, never one that was only read from a run folder: without this call, the settings hold only the name.
    """
    entry, record = config["backend"].get("precoder"), common.backend.precoder
    if not (isinstance(record, OwnCode) and isinstance(entry, Mapping) and TARGET in entry):
        return common
    code = build_callable(entry, "backend.precoder", 3)
    backend = common.backend.replace(precoder=dataclasses.replace(record, code=code))
    return dataclasses.replace(common, backend=backend)


def with_own_estimator(csi: Csi, config: Mapping[str, Any], system: "System", training: Any) -> Csi:
    """`csi` with the code of the estimator that `config` names, under the same rule as `with_own_precoder`.

    It gets `system` and the `training` channels, if it has parameters of those names.
    """
    entry = config["csi"]["estimator"]
    if not (isinstance(csi.estimator, OwnCode) and isinstance(entry, Mapping) and TARGET in entry):
        return csi
    code = build_callable(entry, "csi.estimator", 3, system=system, training=training)
    return csi.replace(estimator=dataclasses.replace(csi.estimator, code=code))
