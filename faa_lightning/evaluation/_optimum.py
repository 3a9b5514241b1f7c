"""Each selector's gap to `exhaustive`, or else to `search`, and whether it played by the same rules."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from faa_lightning._reporting.columns import RATE_KEYS
from faa_lightning._reporting.table import counted
from faa_lightning.evaluation._metrics import Metrics
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System, model_differences
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._exhaustive import Exhaustive
from faa_lightning.selectors._search import Search

_BREACHES = {
    "zones": "ignores the zones",
    "spacing": "breaks the minimum spacing",
    "target": "misses the PSLL target",
}


def add_gaps(
    metrics: Mapping[str, Metrics],
    selectors: Mapping[str, Selector],
    apart: Collection[str],
    system: System,
    goal: Goal,
) -> tuple[dict[str, Any] | None, list[str]]:
    """Add `optimum_gap` and `keeps_rules`, each [n], to every selector's metrics if there is a reference.

    One that was made for another model, or for an objective that was not measured, is no reference. Among
    several, `exhaustive` comes before `search`, and then that with the `goal` of the comparison before the
    others. Those named in `apart` bring their antennas, and so are not bound by it.

    Returns:
        The entry `optimum` of summary.json, and the notes on it.
    """
    candidates = {
        label: selector
        for label, selector in selectors.items()
        if isinstance(selector, Exhaustive | Search)
        and not model_differences(selector.system, system)
        and (goal.has_objective(selector.goal.objective) or selector.goal.objective in RATE_KEYS)
    }
    if not candidates:
        return None, []
    name, reference = min(
        candidates.items(), key=lambda pair: (isinstance(pair[1], Search), pair[1].goal != goal)
    )
    rules, outside = reference.goal, []
    key = "objective_value" if goal.has_objective(rules.objective) else RATE_KEYS[rules.name]
    for label, found in metrics.items():
        everywhere = np.ones(len(found[key]), bool)
        breaches = {"is another array": everywhere} if label in apart else _breaches(found, system, rules)
        found["optimum_gap"] = metrics[name][key] - found[key]
        found["keeps_rules"] = ~np.any(list(breaches.values()), axis=0)
        if listed := [_how_often(rule, where) for rule, where in breaches.items() if where.any()]:
            outside.append(f"{label!r} {' and '.join(listed)}")
    note = f"A selector may exceed {name!r} where it does not keep the same rules: {'; '.join(outside)}."
    masks = reference.mask_count if isinstance(reference, Exhaustive) else None
    entry = {"selector": name, "masks": masks, **rules.model_dump()}
    return entry, [note] if outside else []


def _breaches(found: Metrics, system: System, rules: Goal) -> dict[str, np.ndarray]:
    """For each rule, the channels [n] on which a selector's mask breaks it."""
    array, masks = system.array, found.get("masks", found["mask"])
    active = int(found["mask"][0].sum())
    if active != array.active:
        return {f"has {counted(active, 'active port')}": np.ones(len(masks), bool)}
    broken = rules.breaches(system, masks.reshape(len(masks), -1, array.ports))
    return {_BREACHES[rule]: np.asarray(where.any(axis=1)) for rule, where in broken.items()}


def _how_often(breach: str, where: np.ndarray) -> str:
    return breach if where.all() else f"{breach} on {counted(int(where.sum()), 'channel')}"
