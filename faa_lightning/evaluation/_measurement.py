"""One selector's figures on all channels of a comparison."""

import logging
from collections.abc import Callable, Iterable

import numpy as np
from tqdm import tqdm

from faa_lightning._errors import InputError
from faa_lightning._settings import RunSettings
from faa_lightning.channels._observed import Observed
from faa_lightning.evaluation._metrics import Metrics, aperture_metrics, link_metrics
from faa_lightning.evaluation._statistics import partners
from faa_lightning.physics._radiation import Radiation
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._conventional import Conventional

logger = logging.getLogger(__name__)

# The progress bar moves after this many channels, unless it would then move more than this many times.
_STEP, _MOST_STEPS = 16, 200


def measure(
    label: str, selector: Selector, observed: Observed, system: System, radiation: Radiation, progress: bool
) -> Metrics:
    """The selector's masks on the fluid array, and what they achieve."""
    count = len(observed)
    step = max(_STEP, count // _MOST_STEPS)
    bar = tqdm(total=count, desc=label, unit="channel", leave=False, disable=None if progress else True)

    def with_own_masks(part: slice) -> Metrics:
        true, estimates = observed.true(part), observed.estimate(part)
        known = true if estimates is None else estimates
        masks = np.empty((len(known), system.array.ports), bool)
        for first in range(0, len(known), step):
            batch = known[first : first + step].copy()  # a user's selector may write to it
            masks[first : first + step] = selector._masks(batch)
            bar.update(len(batch))
        return {"mask": masks, **link_metrics(system, true, masks, estimates)}

    with bar:
        metrics = _gathered(with_own_masks, observed.parts(), count)
    metrics |= aperture_metrics(system, metrics["mask"], radiation)
    if selector._fixed or count == 1:
        return metrics
    others = partners(count)

    def with_partners_masks(part: slice) -> Metrics:
        found = link_metrics(
            system, observed.true(part), metrics["mask"][others[part]], observed.estimate(part)
        )
        return {"rate_em_other_channel": found["rate_em"]}

    try:
        return metrics | _gathered(with_partners_masks, observed.parts(), count)
    except InputError as error:  # as when `zf` cannot separate the users on another channel's mask
        logger.warning("The worth of CSI to %s is left out. On the mask of another channel: %s", label, error)
        return metrics


def measure_conventional(conventional: Conventional, observed: Observed, run: RunSettings) -> Metrics:
    """The conventional array on the paths of the fluid array's `observed` channels.

    Its users have the same path gains and the same noise as the fluid array's, but no switch loss.
    """
    system, count = conventional.system, len(observed)
    first_port = np.concatenate([observed.true(part)[..., 0].copy() for part in observed.parts()])
    channels, masks = conventional.channels_like(first_port), np.tile(conventional.mask, (count, 1))
    own = Observed(channels, run.csi_error_db, run.seed, system)

    def of_part(part: slice) -> Metrics:
        h, estimates = channels[part], own.estimate(part)
        if estimates is not None and system.backend.normalise:  # undo that on this array's own ports
            estimates = estimates * np.sqrt(np.mean(abs(h) ** 2, axis=-1, keepdims=True))
        noise = system._noise_power(observed.true(part))
        return link_metrics(system, h, masks[part], estimates, noise=noise)

    links = _gathered(of_part, observed.parts(), count)
    return {"mask": masks, **links, **aperture_metrics(system, masks, Radiation(system))}


def _gathered(of_part: Callable[[slice], Metrics], parts: Iterable[slice], count: int) -> Metrics:
    # Filled in place: small tensors kept from each chunk would pin the freed heap between them.
    whole: Metrics = {}
    for part in parts:
        found = of_part(part)
        whole = whole or {key: np.empty((count, *v.shape[1:]), v.dtype) for key, v in found.items()}
        for key, values in found.items():
            whole[key][part] = values
    return whole
