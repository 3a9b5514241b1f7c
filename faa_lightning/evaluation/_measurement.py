"""One selector's figures on all realizations of a comparison.

A band or a sequence is one realization, and its figures are means over its subcarriers and time steps.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from tqdm import tqdm

from faa_lightning._errors import InputError
from faa_lightning.channels._bands import Bands, normalise_bands
from faa_lightning.channels._observed import user_power
from faa_lightning.evaluation._knowledge import Knowledge
from faa_lightning.evaluation._metrics import (
    Metrics,
    antenna_metrics,
    aperture_metrics,
    link_metrics,
    position_metrics,
)
from faa_lightning.evaluation._statistics import partners
from faa_lightning.physics._limits import LIMITS
from faa_lightning.physics._objectives import Figure, OwnFigure
from faa_lightning.physics._radiation import Radiation
from faa_lightning.selectors._base import Selector, checked_decision

logger = logging.getLogger(__name__)

# The progress bar moves after this many channels, unless it would then move more than this many times.
_STEP, _MOST_STEPS = 16, 200
# How the figures of a sequence's masks become one. It meets a rule only if all of its masks do.
_OVER_MASKS: dict[str, Callable[..., np.ndarray]] = {
    "psll_db": np.max,
    "psll_realized_db": np.max,
    "beamwidth_x_deg": np.max,
    "beamwidth_y_deg": np.max,
    "min_spacing": np.min,
    "mean_coupling": np.mean,
}


def decisions(
    selector: Selector, knowledge: Knowledge, part: slice, given: np.ndarray | None = None, bar: Any = None
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Each decision on the realizations `part`: its time step, true and known channels, and masks.

    The selector is not asked if its masks are `given`, as [n, decisions, N]. `bar` counts its decisions.
    A selector that sees the paths gives positions [n, M, 2] in place of masks.
    """
    observed = knowledge.observed
    masks: np.ndarray | None = None
    batch = max(_STEP, len(observed) // _MOST_STEPS) if bar else len(observed)
    for index, step in enumerate(knowledge.csi._decision_steps(observed.time_steps)):
        true = observed.bands(part, step)
        known = knowledge.of_selector(part, step, true)
        if given is not None:
            yield step, true, known, given[:, index]
            continue
        seen = known if known is true else normalise_bands(observed.system, known, part.start)
        previous, batches = masks, []
        for rows in (slice(first, first + batch) for first in range(0, len(seen), batch)):
            if observed.paths is not None:
                batches.append(selector(observed.paths[part][rows]))
            else:  # copies, because a user's selector may write to them, or use its result's memory again
                last = None if previous is None else previous[rows].copy()
                batches.append(checked_decision(selector, seen[rows].copy(), last).copy())
            if bar:
                bar.update(len(batches[-1]))
        masks = np.concatenate(batches)
        yield step, true, known, masks


def measure(
    label: str,
    selector: Selector,
    knowledge: Knowledge,
    figures: Mapping[str, Figure],
    radiation: Radiation,
    progress: bool,
    given: np.ndarray | None = None,
    *,
    control: bool = True,
) -> Metrics:
    """The selector's masks, and what they achieve on the channels that are true when they are used.

    Args:
        figures: the `figure_functions`.
        given: its masks [n, decisions, N], if it has made its `decisions` already.
        control: whether to rate each mask on another channel too, which tells what CSI is worth.
    """
    observed, csi = knowledge.observed, knowledge.csi
    count, steps = len(observed), csi._decision_steps(observed.time_steps)
    array = observed.system.array
    # A choice is a mask, or for a selector that sees the paths the positions of its antennas.
    choice = np.dtype((bool, array.ports) if observed.paths is None else (float, (array.active, 2)))
    masks = np.empty((count, len(steps)), choice)
    bar = tqdm(
        total=count * len(steps), desc=label, unit="decision", leave=False, disable=None if progress else True
    )

    def with_chosen_masks(part: slice) -> Iterator[Metrics]:
        made = decisions(selector, knowledge, part, None if given is None else given[part], bar)
        for index, (step, true, known, chosen) in enumerate(made):
            masks[part, index] = chosen
            yield from _transmissions(knowledge, figures, part, step, true, chosen, known)

    with bar:
        metrics = _gathered(with_chosen_masks, observed.parts(), count)
    metrics |= _mask_metrics(masks, knowledge, radiation)
    if csi.coherence_symbols:
        share = knowledge.rounds * observed.users / csi.coherence_symbols
        if share >= 1:
            logger.warning("The pilots that %s needs fill the coherence block, so its net rate is 0.", label)
        metrics["rate_net"] = metrics["rate_em"] * max(1 - share, 0.0)
        if not isinstance(figures["objective_value"], OwnFigure):  # the user's need not be a rate
            metrics["objective_net"] = metrics["objective_value"] * max(1 - share, 0.0)
    if selector.traits.is_fixed or count == 1 or not control:
        return metrics
    others, objective = partners(count), {"objective_value": figures["objective_value"]}

    def with_partners_masks(part: slice) -> Iterator[Metrics]:
        for index, step in enumerate(steps):
            true, borrowed = observed.bands(part, step), masks[others[part], index]
            for found in _transmissions(knowledge, objective, part, step, true, borrowed):
                yield {f"{key}_other_channel": found[key] for key in ("rate_em", "objective_value")}

    try:
        return metrics | _gathered(with_partners_masks, observed.parts(), count)
    except InputError as error:  # as when `zf` cannot separate the users on another channel's mask
        logger.warning("The worth of CSI to %s is left out. On the mask of another channel: %s", label, error)
        return metrics


def _transmissions(
    knowledge: Knowledge,
    figures: Mapping[str, Figure],
    part: slice,
    decision_step: int,
    true_then: np.ndarray,
    masks: np.ndarray,
    known: np.ndarray | None = None,
) -> Iterator[Metrics]:
    """The figures [n, F] of each time step at which the `masks` [n, N] of one decision are in use.

    Args:
        true_then, known: the true channels at the decision, and what the selector took them to be.
    """
    observed, csi = knowledge.observed, knowledge.csi
    count, subcarriers = true_then.shape[:2]
    for step in csi._steps_in_use(decision_step, observed.time_steps):
        true = true_then if step == decision_step else observed.bands(part, step)
        estimates, errors = None, {}
        if knowledge.precoder_errs:
            earlier = step - csi.precoder_delay_steps
            measured = true if earlier == step else observed.bands(part, earlier)
            estimates = knowledge.of_precoder(part, earlier, measured, masks)
            on_ports = _relative_error(estimates, true) * masks[:, None]
            errors["precoder_error"] = on_ports.sum(axis=-1) / masks[0].sum()
        if known is not None and knowledge.selector_errs:
            errors["selector_error"] = _relative_error(known, true).mean(axis=-1)
        bands = Bands(true, observed.noise(part, step, true))
        h, noise = bands.flat()
        if observed.paths is not None:
            found = antenna_metrics(observed.system, observed.paths[part], masks, noise, figures)
        else:
            estimates = None if estimates is None else estimates.reshape(h.shape)
            found = link_metrics(
                observed.system, h, bands.per_subcarrier(masks), estimates, noise=noise, figures=figures
            )
        yield {key: v.reshape(count, subcarriers, *v.shape[1:]) for key, v in found.items()} | errors


def _relative_error(known: np.ndarray, true: np.ndarray) -> np.ndarray:
    """|ĥ − h|² in units of the user's mean power, as a mean over users. [n, F, K, N] → [n, F, N]."""
    return (abs((known - true).astype(complex)) ** 2 / user_power(true)).mean(axis=2)


def _mask_metrics(masks: np.ndarray, knowledge: Knowledge, radiation: Radiation) -> Metrics:
    """What follows from the masks [n, decisions, N] alone."""
    if knowledge.observed.paths is not None:
        return position_metrics(knowledge.observed.system, masks[:, 0])
    count, decisions, ports = masks.shape
    found = aperture_metrics(knowledge.observed.system, masks.reshape(-1, ports), radiation)
    if decisions == 1:
        return {"mask": masks[:, 0], **found}
    return {
        "mask": masks[:, 0],
        "masks": masks,
        "switches": (masks[:, 1:] > masks[:, :-1]).sum(axis=-1).mean(axis=-1),
        **{key: _OVER_MASKS[key](values.reshape(count, -1), axis=1) for key, values in found.items()},
    }


def _gathered(of_part: Callable[[slice], Iterable[Metrics]], parts: Iterable[slice], count: int) -> Metrics:
    """The figures [count] of all realizations, from those [n, F] of each part's time steps."""
    # Filled in place: small tensors kept from each chunk would pin the freed heap between them.
    whole: Metrics = {}
    for part in parts:
        steps = list(of_part(part))
        for key in steps[0]:
            values = _pooled(key, np.concatenate([step[key] for step in steps], axis=1))
            if key not in whole:
                whole[key] = np.empty((count, *values.shape[1:]), values.dtype)
            whole[key][part] = values
    return whole


def _pooled(key: str, values: np.ndarray) -> np.ndarray:
    """One figure for each realization, from `values` [n, time steps · subcarriers, ...]."""
    if values.shape[1] == 1:
        return values[:, 0]
    if key == "binding_limit":  # the one that binds most often
        return (values[..., None] == np.arange(len(LIMITS))).sum(axis=1).argmax(axis=1)
    return values.mean(axis=1)
