"""The common protocol: every selector on the same channels, noise and backend."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from faa_lightning._arguments import or_default
from faa_lightning._errors import InputError
from faa_lightning._reporting.table import counted
from faa_lightning._search.settings import Goal
from faa_lightning._settings import RunSettings
from faa_lightning.channels._checked import as_channels, fingerprints
from faa_lightning.channels._observed import Observed
from faa_lightning.channels._scale_notes import scale_notes
from faa_lightning.evaluation._measurement import measure, measure_conventional
from faa_lightning.evaluation._metrics import Metrics
from faa_lightning.evaluation._optimum import add_gaps
from faa_lightning.evaluation._results import Results, versions
from faa_lightning.evaluation._settings import Outage
from faa_lightning.evaluation._timing import decision_times
from faa_lightning.physics._geometry import zone_quotas
from faa_lightning.physics._limits import BROADSIDE_NULL_DB
from faa_lightning.physics._radiation import Radiation
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import FixedMask, Selector
from faa_lightning.selectors._compatibility import check_fit, mismatch_message
from faa_lightning.selectors._conventional import Conventional
from faa_lightning.selectors._custom import CustomSelector, checked_mask
from faa_lightning.selectors._registry import SELECTORS, check_label, make_selector

logger = logging.getLogger(__name__)


def compare(
    selectors: Mapping[str, Any] | Sequence[str],
    channels: Any,
    system: System | None = None,
    *,
    psll_target_db: float | None = -13.5,
    psll_target_kind: str = "equal_amplitude",
    objective: str = "sum_rate",
    min_spacing: float = 0.0,
    outage_thresholds: float | Sequence[float] | None = None,
    outage_rate: str = "sum_rate",
    csi_error_db: float | None = None,
    seed: int = 0,
    timing: bool = True,
    progress: bool = False,
) -> Results:
    """Evaluate selectors on the same channels with the system's precoder and drive limits.

    Args:
        selectors: built-in names, or labels mapped to any of: a built-in name; the result of
            `load_selector` or `make_selector`; a fixed bool mask [N]; your own callable, which gets one
            complex64 channel [K, N], normalised unless `backend.normalise` is off, and returns a bool
            mask [N] with M active ports.
        channels: [n, K, N] or [K, N], NumPy or torch, at any scale.
        system: default, the paper's.
        psll_target_db: what counts as a pass, and the target of "search" and "exhaustive". None is no target.
        psll_target_kind: which PSLL the target binds: "equal_amplitude" or "realized".
        objective: what "search" and "exhaustive" maximise: "sum_rate", or "min_rate" for the weakest user's.
        min_spacing: the least distance between their active ports, in wavelengths.
        outage_thresholds: rates in bit/s/Hz. The summary gives the share of channels below each.
        outage_rate: which rate is held against them: "sum_rate", or "min_rate" for the weakest user's.
        csi_error_db: the power of the CSI error, relative to the channel. Default: perfect CSI.
        seed: for the CSI error, and for built-in selectors given by name.
        timing: whether to measure decision times.
        progress: whether to show a bar on a terminal.
    """
    system = or_default(system, System)
    goal = Goal(
        psll_target_db=psll_target_db,
        psll_target_kind=psll_target_kind,
        objective=objective,
        min_spacing=min_spacing,
    )
    outage = Outage(outage_thresholds=outage_thresholds, outage_rate=outage_rate)
    run = RunSettings(seed=seed, csi_error_db=csi_error_db)
    channels = as_channels(channels, system.array.ports)
    channels = channels.reshape(-1, *channels.shape[-2:])
    if not isinstance(selectors, Mapping):
        selectors = _labelled(selectors)
    if not len(channels) or not selectors:
        raise InputError("There is nothing to compare. Give at least one selector and one channel.")
    system.precoder._check_size(channels.shape[1], system.array.active)
    observed = Observed(channels, run.csi_error_db, run.seed, system)
    binding = goal.for_system(system)
    chosen = {
        label: _as_selector(label, entry, system, binding, run.seed) for label, entry in selectors.items()
    }
    digests = _digests(observed, chosen.values())
    notes = [note for label, selector in chosen.items() for note in _notes(label, selector, system, digests)]
    if not system.backend.normalise:
        notes += scale_notes(system.backend, observed.true(slice(0, 64)))
    radiation = Radiation(system)
    # These come first, because they refuse channels whose paths are not known.
    apart = {label: selector for label, selector in chosen.items() if isinstance(selector, Conventional)}
    measured = {label: measure_conventional(selector, observed, run) for label, selector in apart.items()}
    metrics = {
        label: measured.get(label) or measure(label, selector, observed, system, radiation, progress)
        for label, selector in chosen.items()
    }
    if timing:
        online = {label: selector for label, selector in chosen.items() if not selector._fixed}
        times = decision_times(online, lambda i: observed.known(slice(i, i + 1))[0], len(observed))
        for label in online:
            metrics[label]["decision_ms"] = times[label]
    optimum, optimum_notes = add_gaps(metrics, chosen, system, binding)
    info = {
        "channels": len(channels),
        "users": channels.shape[1],
        "psll_target_db": goal.psll_target_db,
        "psll_target_kind": goal.psll_target_kind,
        **outage.model_dump(mode="json"),
        "objective": goal.objective,
        "optimum": optimum,
        "own_arrays": {label: one.system.array.model_dump(mode="json") for label, one in apart.items()},
        "csi_error_db": run.csi_error_db,
        "seed": run.seed,
        "notes": notes + _null_notes(metrics) + optimum_notes,
        "versions": versions(),
        "config": None,
    }
    return Results(metrics, system, info)


def _labelled(given: Any) -> dict[str, str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            'Only built-in names go without a label. Give other selectors as {"mine": selector}.'
        )
    return {name: name for name in names}


def _as_selector(label: str, entry: Any, system: System, goal: Goal, seed: int) -> Selector:
    check_label(label)
    if isinstance(entry, Conventional):  # it follows the backend of this comparison, as any mask does
        return entry.beside(system)
    if isinstance(entry, Selector):
        return entry
    if isinstance(entry, str):
        takes_goal = entry in SELECTORS and SELECTORS[entry].takes_goal
        return make_selector(
            entry, system, seed=seed, **(goal.model_dump(exclude_defaults=True) if takes_goal else {})
        )
    if callable(entry):
        return CustomSelector(system, label, entry)
    return FixedMask(system, checked_mask(entry, label, system.array))


def _digests(observed: Observed, selectors: Iterable[Selector]) -> np.ndarray:
    """The channels' fingerprints. They cost more than most selectors, so only those that learned get them."""
    if not any(len(selector._seen) for selector in selectors):
        return np.zeros(0, np.int64)
    return np.concatenate([fingerprints(observed.true(part)) for part in observed.parts()])


def _notes(label: str, selector: Selector, system: System, digests: np.ndarray) -> list[str]:
    """What a reader of this selector's figures has to know."""
    origin = f"Selector {label!r}"
    own = selector.fluid if isinstance(selector, Conventional) else selector.system
    differences = selector._mismatch + check_fit(origin, own, system, electrical=selector._tuned_to_model)
    notes = [f"{origin} {caveat}" for caveat in selector._caveats]
    if selector._keeps_zones and (empty := int((zone_quotas(system.array) == 0).sum())):
        notes.append(
            f"{origin} can never use {empty} of its zones, because there are more zones than active ports. "
            "Set array.zones=null to open the whole array to it."
        )
    if seen := int(np.isin(digests, selector._seen).sum()):
        notes.append(
            f"{origin} learned from, or was chosen on, {seen} of these {len(digests)} channels, so its "
            "figures are optimistic. Keep data.split as it was then, and use split=test."
        )
    for note in notes:
        logger.warning("%s", note)
    return [mismatch_message(origin, differences), *notes] if differences else notes


def _null_notes(metrics: Mapping[str, Metrics]) -> list[str]:
    """One note for all selectors whose realized pattern has no beam at broadside."""
    nulls = {label: int((m["psll_realized_db"] > BROADSIDE_NULL_DB).sum()) for label, m in metrics.items()}
    listed = ", ".join(f"{label!r} on {counted(count, 'channel')}" for label, count in nulls.items() if count)
    if not listed:
        return []
    note = (
        f"The realized pattern has a null at broadside, more than {BROADSIDE_NULL_DB:g} dB below its peak, "
        f"for {listed}. Such a mask has no realized PSLL, and misses any realized target. Check that the "
        "elements of array.pattern_file have one polarity, and that the idle load does not resonate."
    )
    logger.warning("%s", note)
    return [note]
