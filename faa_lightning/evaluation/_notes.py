"""What the reader of a comparison has to know about its figures."""

import logging
from collections.abc import Collection, Mapping

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._own_code import OwnCode
from faa_lightning._reporting.table import counted
from faa_lightning.channels._checked import fingerprints
from faa_lightning.channels._learned import known_users, user_marks
from faa_lightning.channels._observed import Observed
from faa_lightning.channels._scale import scale_notes
from faa_lightning.evaluation._csi import Csi
from faa_lightning.evaluation._metrics import Metrics
from faa_lightning.physics._geometry import zone_quotas
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._limits import BROADSIDE_NULL_DB
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector, uses_band
from faa_lightning.selectors._compatibility import check_fit, mismatch_message, precoder_digest

logger = logging.getLogger(__name__)

# On fewer channels, masks that follow them may still be all the same.
_ENOUGH_CHANNELS = 8
# Of many users with a single path each, a few are as good as equal to some learned one.
_BY_CHANCE = 1e-3


def comparison_notes(
    selectors: Mapping[str, Selector],
    apart: Collection[str],
    observed: Observed,
    goal: Goal,
    csi: Csi,
    training: np.ndarray | None,
) -> list[str]:
    """The notes that are known before anything is measured. A selector for another array is refused.

    Those named in `apart` bring their antennas, and so fit any array.
    """
    system, notes = observed.system, []
    # Fingerprints cost more than most selectors, so they are taken only if something has learned.
    has_learned = training is not None or any(
        len(selector.traits.learned_from) for selector in selectors.values()
    )
    digests = _digests(observed) if has_learned else np.zeros(0, np.int64)
    for label, selector in selectors.items():
        origin = f"Selector {label!r}"
        if (trained := selector.traits.precoder_digest) and precoder_digest(system) not in (None, trained):
            raise InputError(
                f"{origin} was trained with other weights of the precoder than this comparison has, as after "
                "opening a second checkpoint on the same system. Evaluate each such checkpoint in "
                "a separate run."
            )
        made_for = system if label in apart else selector.system
        if differences := selector.traits.mismatch + check_fit(
            origin, made_for, system, electrical=selector.traits.tuned_to_model
        ):
            notes.append(mismatch_message(origin, differences))
        notes += _logged(_selector_notes(label, selector, observed, digests))
    notes += _logged(_objective_notes(selectors, goal, csi) + _precoder_notes(system, goal))
    notes += _logged(_estimator_notes(selectors, apart, observed, csi, training, digests))
    if observed.subcarriers > 1:
        notes += _logged(_band_notes(selectors, observed.subcarriers))
    if not system.backend.normalise:
        notes += scale_notes(system.backend, observed.bands(next(observed.parts()))[:64, 0])
    return notes


def _logged(notes: list[str]) -> list[str]:
    for note in notes:
        logger.warning("%s", note)
    return notes


def _digests(observed: Observed) -> np.ndarray:
    return np.concatenate([fingerprints(observed.bands(part)) for part in observed.parts()])


def _known_share(observed: Observed, digests: np.ndarray, seen: np.ndarray) -> str | None:
    """In words, how much of the test is among `seen`. `digests` are those of its realizations."""
    channels = int(np.isin(digests, seen).sum())
    known = np.concatenate([known_users(observed.bands(part)[:, None], seen) for part in observed.parts()])
    if known.sum() > max(channels * observed.users, _BY_CHANCE * known.size):
        return f"{known.sum()} of these {known.size} users"
    return f"{channels} of these {len(digests)} channels" if channels else None


def _objective_notes(selectors: Mapping[str, Selector], goal: Goal, csi: Csi) -> list[str]:
    notes = [
        f"Selector {label!r} was made to maximise {selector.traits.objective}, and is judged here by "
        f"objective={goal.name}."
        for label, selector in selectors.items()
        if selector.traits.objective is not None and not goal.has_objective(selector.traits.objective)
    ]
    if csi.coherence_symbols and isinstance(goal.objective, OwnCode):
        notes.append(f"The pilots' share of a block is taken off the net rate, but not off {goal.name}.")
    return notes


def _precoder_notes(system: System, goal: Goal) -> list[str]:
    """A note if the objective asks for a fairness that the precoder does not aim at."""
    precoder = system.backend.precoder
    if goal.objective != "min_rate" or precoder == "maxmin":
        return []
    return [
        f"objective=min_rate moves only the ports, and leaves the currents to backend.precoder={precoder}. "
        "Set backend.precoder=maxmin for the best rate that the weakest user can get."
    ]


def _estimator_notes(
    selectors: Mapping[str, Selector],
    apart: Collection[str],
    observed: Observed,
    csi: Csi,
    training: np.ndarray | None,
    digests: np.ndarray,
) -> list[str]:
    notes = [
        f"Selector {label!r} has other ports than the estimator {csi.estimator} knows, and uses lmmse."
        for label in apart
        if isinstance(csi.estimator, OwnCode)
    ]
    array, probes = observed.system.array, max((csi.pilot_rounds or 0) - 1, 1)
    is_partial = csi.estimator == "ls" and probes * array.active < array.ports
    if is_partial and any(selector.traits.looks for selector in selectors.values()):
        notes.append(
            f"Before a selector chooses, the pilots observe {probes * array.active} of {array.ports} ports, "
            "and ls only copies them to their neighbours. That is a poor basis for a choice. Use lmmse, or "
            f"csi.pilot_rounds={-(-array.ports // array.active) + 1} to observe all."
        )
    if training is None:
        return notes
    learned = np.r_[_digests(Observed(training, None, 0, observed.system)), user_marks(training)]
    if share := _known_share(observed, digests, learned):
        notes.append(
            f"The estimator's training channels hold {share}, so its estimates are optimistic. Use "
            "split=test."
        )
    return notes


def _band_notes(selectors: Mapping[str, Selector], subcarriers: int) -> list[str]:
    notes = [f"All {subcarriers} subcarriers are driven through the impedance of the carrier."]
    if narrow := [repr(label) for label, selector in selectors.items() if not uses_band(selector)]:
        notes.append(
            f"A selector that takes one channel chooses on the centre subcarrier alone: {', '.join(narrow)}. "
            "Its rate is still the mean over all."
        )
    return notes


def _selector_notes(label: str, selector: Selector, observed: Observed, digests: np.ndarray) -> list[str]:
    """What a reader of this selector's figures has to know."""
    origin, system = f"Selector {label!r}", observed.system
    notes = [f"{origin} {caveat}" for caveat in selector.traits.caveats]
    if (users := selector.traits.users) not in (0, observed.users):
        notes.append(f"{origin} was trained for {counted(users, 'user')}, and serves {observed.users} here.")
    if selector.traits.keeps_zones and (empty := int((zone_quotas(system.array) == 0).sum())):
        notes.append(
            f"{origin} can never use {empty} of its zones, because there are more zones than active ports. "
            "Set array.zones=null to open the whole array to it."
        )
    if len(selector.traits.learned_from) and (
        share := _known_share(observed, digests, selector.traits.learned_from)
    ):
        notes.append(
            f"{origin} learned from, or was chosen on, {share}, so its figures are optimistic. Keep "
            "data.split and the grouping of the users as they were then, and use split=test."
        )
    return notes


def one_mask_notes(metrics: Mapping[str, Metrics]) -> list[str]:
    """A note for each of these learned selectors whose masks are all the same."""
    masks = {label: found.get("masks", found["mask"][:, None]) for label, found in metrics.items()}
    return _logged(
        [
            f"Selector {label!r} chose one and the same mask on all {len(chosen)} channels, so it has not "
            "learned to use the channel. Train it for longer, or try another method or network."
            for label, chosen in masks.items()
            if len(chosen) >= _ENOUGH_CHANNELS and (chosen == chosen[0, 0]).all()
        ]
    )


def null_notes(metrics: Mapping[str, Metrics]) -> list[str]:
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
