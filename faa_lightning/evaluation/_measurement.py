"""One selector's figures on all channels of a comparison."""

from collections.abc import Callable, Iterable

import numpy as np
from tqdm import tqdm

from faa_lightning._settings import RunSettings
from faa_lightning.channels._observed import Observed
from faa_lightning.evaluation._metrics import Metrics, aperture_metrics, link_metrics
from faa_lightning.evaluation._statistics import partners
from faa_lightning.physics._radiation import Radiation
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._conventional import Conventional

# Channels between two steps of the progress bar.
_STEP = 16


def measure(
    label: str, selector: Selector, observed: Observed, system: System, radiation: Radiation, progress: bool
) -> Metrics:
    """The selector's masks on the fluid array, and what they achieve."""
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

    def links(used: np.ndarray) -> Metrics:
        def of_part(part: slice) -> Metrics:
            return link_metrics(system, observed.true(part), used[part], observed.estimate(part))

        return _gathered(of_part, observed.parts(), count)

    metrics = {"mask": masks, **links(masks), **aperture_metrics(system, masks, radiation)}
    if not selector._fixed and count > 1:
        metrics["rate_em_other_channel"] = links(masks[partners(count)])["rate_em"]
    return metrics


def measure_conventional(conventional: Conventional, observed: Observed, run: RunSettings) -> Metrics:
    """The conventional array on the paths of the fluid array's `observed` channels.

    Its users have the same path gains and the same noise as the fluid array's, but no switch loss.
    """
    system, count = conventional.system, len(observed)
    first_port = np.concatenate([observed.true(part)[..., 0].copy() for part in observed.parts()])
    channels, masks = conventional.channels_like(first_port), np.tile(conventional.mask, (count, 1))
    own = Observed(channels, run.csi_error_db, run.seed)

    def of_part(part: slice) -> Metrics:
        h, estimates = channels[part], own.estimate(part)
        if estimates is not None:  # they come normalised on this array's own ports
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
