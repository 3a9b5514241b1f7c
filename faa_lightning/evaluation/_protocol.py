"""The common protocol: every selector on the same channels, noise and backend."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from faa_lightning._arguments import or_default
from faa_lightning._errors import InputError
from faa_lightning._search.settings import Goal
from faa_lightning._settings import RunSettings
from faa_lightning.channels._checked import as_channels, fingerprints
from faa_lightning.channels._observed import Observed
from faa_lightning.evaluation._metrics import Metrics, aperture_metrics, link_metrics
from faa_lightning.evaluation._results import Results, versions
from faa_lightning.evaluation._statistics import partners
from faa_lightning.evaluation._timing import decision_times
from faa_lightning.physics._geometry import zone_quotas
from faa_lightning.physics._radiation import Radiation
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import FixedMask, Selector
from faa_lightning.selectors._compatibility import check_fit, mismatch_message
from faa_lightning.selectors._custom import CustomSelector, checked_mask
from faa_lightning.selectors._registry import check_label, make_selector

logger = logging.getLogger(__name__)

# Channels between two steps of the progress bar.
_STEP = 16


def compare(
    selectors: Mapping[str, Any] | Sequence[str],
    channels: Any,
    system: System | None = None,
    *,
    psll_target_db: float = -13.5,
    csi_error_db: float | None = None,
    seed: int = 0,
    timing: bool = True,
    progress: bool = False,
) -> Results:
    """Evaluate selectors on the same channels with the current-domain backend.

    Args:
        selectors: built-in names, or labels mapped to any of: a built-in name; the result of
            `load_selector` or `make_selector`; a fixed bool mask [N]; your own callable, which gets one
            normalised complex64 channel [K, N] and returns a bool mask [N] with M active ports.
        channels: [n, K, N] or [K, N], NumPy or torch, at any scale.
        system: default, the paper's.
        psll_target_db: what counts as a pass.
        csi_error_db: the power of the CSI error, relative to the channel. Default: perfect CSI.
        seed: for the CSI error, and for built-in selectors given by name.
        timing: whether to measure decision times.
        progress: whether to show a bar on a terminal.
    """
    system = or_default(system, System)
    goal, run = Goal(psll_target_db=psll_target_db), RunSettings(seed=seed, csi_error_db=csi_error_db)
    channels = as_channels(channels, system.array.ports)
    channels = channels.reshape(-1, *channels.shape[-2:])
    if not isinstance(selectors, Mapping):
        selectors = _labelled(selectors)
    if not len(channels) or not selectors:
        raise InputError("There is nothing to compare. Give at least one selector and one channel.")
    observed = Observed(channels, run.csi_error_db, run.seed)
    digests = np.concatenate([fingerprints(observed.true(part)) for part in observed.parts()])
    chosen = {label: _as_selector(label, entry, system, goal, run.seed) for label, entry in selectors.items()}
    notes = [note for label, selector in chosen.items() for note in _notes(label, selector, system, digests)]
    radiation = Radiation(system)
    metrics = {
        label: _measure(label, selector, observed, system, radiation, progress)
        for label, selector in chosen.items()
    }
    if timing:
        online = {label: selector for label, selector in chosen.items() if not selector._fixed}
        times = decision_times(online, lambda i: observed.known(slice(i, i + 1))[0], len(observed))
        for label in online:
            metrics[label]["decision_ms"] = times[label]
    info = {
        "channels": len(channels),
        "users": channels.shape[1],
        "psll_target_db": goal.psll_target_db,
        "csi_error_db": run.csi_error_db,
        "seed": run.seed,
        "notes": notes,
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
    if isinstance(entry, Selector):
        return entry
    if isinstance(entry, str):
        settings: dict[str, Any] = {"psll_target_db": goal.psll_target_db} if entry == "search" else {}
        return make_selector(entry, system, seed=seed, **settings)
    if callable(entry):
        return CustomSelector(system, label, entry)
    return FixedMask(system, checked_mask(entry, label, system.array))


def _notes(label: str, selector: Selector, system: System, digests: np.ndarray) -> list[str]:
    """What a reader of this selector's figures has to know."""
    origin = f"Selector {label!r}"
    differences = selector._mismatch + check_fit(
        origin, selector.system, system, electrical=selector._tuned_to_model
    )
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


def _measure(
    label: str,
    selector: Selector,
    observed: Observed,
    system: System,
    radiation: Radiation,
    progress: bool,
) -> Metrics:
    count = len(observed)
    masks = np.empty((count, system.array.ports), bool)
    with tqdm(
        total=count, desc=label, unit="channel", leave=False, disable=None if progress else True
    ) as bar:
        for part in observed.parts():
            known, out = observed.known(part), masks[part]
            for first in range(0, len(known), _STEP):
                out[first : first + _STEP] = selector._masks(known[first : first + _STEP])
                bar.update(len(out[first : first + _STEP]))
    metrics = {
        "mask": masks,
        **_link_metrics(system, observed, masks),
        **aperture_metrics(system, masks, radiation),
    }
    if not selector._fixed and count > 1:
        metrics["rate_em_other_channel"] = _link_metrics(system, observed, masks[partners(count)])["rate_em"]
    return metrics


def _link_metrics(system: System, observed: Observed, masks: np.ndarray) -> Metrics:
    # Filled in place: small tensors kept from each chunk would pin the freed heap between them.
    whole: Metrics = {}
    for part in observed.parts():
        found = link_metrics(system, observed.true(part), masks[part], observed.estimate(part))
        whole = whole or {key: np.empty((len(masks), *v.shape[1:]), v.dtype) for key, v in found.items()}
        for key, values in found.items():
            whole[key][part] = values
    return whole
