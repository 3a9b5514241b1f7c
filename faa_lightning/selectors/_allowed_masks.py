"""Every mask that the zones, the minimum spacing and the PSLL target allow."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning.physics._geometry import mask_of, zone_members, zone_quotas
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System

# Masks that keep the zones. Trying this many takes some seconds on each channel.
MOST_MASKS = 2_000_000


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
    spaced = _feasible_ports(system, goal.replace(psll_target_db=None), ports) if goal.min_spacing else ports
    if not len(spaced):
        raise InputError(
            f"None of the {len(ports):,} masks that keep the zones has its ports min_spacing="
            f"{goal.min_spacing:g} wavelengths apart. Lower min_spacing or array.active."
        )
    if goal.psll_target_db is None:
        return spaced
    allowed = _feasible_ports(system, goal, spaced)
    if not len(allowed):
        lowest = min(goal.level_db(system, masks).min() for masks in _as_masks(system, spaced))
        raise InputError(
            f"No mask meets psll_target_db={goal.psll_target_db:g}: the lowest PSLL of the {len(spaced):,} "
            f"that exhaustive may use is {lowest:z.2f} dB. Raise the target, or set psll_target_db=null."
        )
    return allowed


def _feasible_ports(system: System, goal: Goal, ports: np.ndarray) -> np.ndarray:
    return ports[np.concatenate([goal.feasible(system, masks) for masks in _as_masks(system, ports)])]


def _as_masks(system: System, ports: np.ndarray) -> Iterator[np.ndarray]:
    size = system.array.ports
    return (mask_of(ports[part], size) for part in chunks(len(ports), size))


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
