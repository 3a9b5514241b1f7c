"""Every mask that the zones, the minimum spacing and the PSLL target allow."""

import itertools
import math

import numpy as np
from scipy.spatial.distance import cdist

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning.physics._geometry import mask_of, zone_quotas
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System
from faa_lightning.physics._zones import zone_members

# Masks that keep the zones. Trying this many takes some seconds on each channel.
MOST_MASKS = 2_000_000
# Wavelengths. A spacing of λ/3 given as 0.3333333 or 0.3333334 means the same pairs.
_SPACING_TOLERANCE = 1e-6


def count_masks(array: Array) -> int:
    """How many masks fill each zone's quota. More than `MOST_MASKS` are refused."""
    count = math.prod(map(math.comb, map(len, zone_members(array)), zone_quotas(array).tolist()))
    if count > MOST_MASKS:
        shown = f"{count:,}" if count < 10**12 else f"about 10^{round(math.log10(count))}"
        raise InputError(
            f"exhaustive would try {shown} masks of {array.active} among {array.ports} ports, and its limit "
            f"is {MOST_MASKS:,}. Use fewer ports, fewer active ports or more zones, or take search instead."
        )
    return count


def allowed_ports(system: System, goal: Goal) -> np.ndarray:
    """The active ports [B, M] of every allowed mask, in lexicographic order. Having none is refused.

    `goal` is the one that holds on `system`, so it has no target where there is no PSLL.
    """
    ports = _zone_keeping_ports(system.array)
    spaced = ports[_keeps_spacing(system, goal, ports)]
    if not len(spaced):
        raise InputError(
            f"None of the {len(ports):,} masks that keep the zones has its ports min_spacing="
            f"{goal.min_spacing:g} wavelengths apart. Lower min_spacing or array.active."
        )
    if (target := goal.psll_target_db) is None:
        return spaced
    size = system.array.ports
    levels = np.concatenate(
        [goal.level_db(system, mask_of(spaced[part], size)) for part in chunks(len(spaced), size)]
    )
    if levels.min() > target:
        raise InputError(
            f"No mask meets psll_target_db={target:g}: the lowest PSLL of the {len(spaced):,} that "
            f"exhaustive may use is {levels.min():z.2f} dB. Raise the target, or set psll_target_db=null."
        )
    return spaced[levels <= target]


def keeps_zones(array: Array, masks: np.ndarray) -> np.ndarray:
    """Whether each of the bool `masks` [n, N] fills every zone's quota, [n]."""
    kept = np.ones(len(masks), bool)
    for members, quota in zip(zone_members(array), zone_quotas(array), strict=True):
        kept &= masks[:, members].sum(axis=1) == quota
    return kept


def is_too_close(distances: np.ndarray, goal: Goal) -> np.ndarray:
    """Whether two active ports at each of these `distances`, in wavelengths, break the minimum spacing."""
    return distances < goal.min_spacing - _SPACING_TOLERANCE


def _zone_keeping_ports(array: Array) -> np.ndarray:
    count_masks(array)
    ports = np.zeros((1, 0), np.int16)
    for members, quota in zip(zone_members(array), zone_quotas(array).tolist(), strict=True):
        if quota:
            picks = itertools.combinations(members.tolist(), quota)
            choices = np.fromiter(itertools.chain.from_iterable(picks), np.int16).reshape(-1, quota)
            ports = np.hstack([ports.repeat(len(choices), axis=0), np.tile(choices, (len(ports), 1))])
    ports.sort(axis=1)
    return ports[np.lexsort(ports.T[::-1])]


def _keeps_spacing(system: System, goal: Goal, ports: np.ndarray) -> np.ndarray:
    kept = np.ones(len(ports), bool)
    if goal.min_spacing:
        clashes = is_too_close(cdist(system.positions, system.positions), goal)
        for first, second in itertools.combinations(ports.T, 2):
            kept &= ~clashes[first, second]
    return kept
