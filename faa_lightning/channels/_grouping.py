"""Blocked users, and the grouping of a file's users into realizations."""

import logging

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning.channels._normalise import BLOCKED, NOT_FINITE
from faa_lightning.channels._scale import OUT_OF_RANGE, RANGE_ADVICE
from faa_lightning.channels._settings import FileSource

logger = logging.getLogger(__name__)

_MOST_LISTED = 24


def group_users(
    channels: np.ndarray, status: np.ndarray, band: int, source: FileSource, origin: str
) -> tuple[np.ndarray, np.ndarray]:
    """Groups of K usable users. Works in the memory of `channels`, which it overwrites.

    Args:
        channels: [realization, user, sample, N]. Samples are the time steps of each subcarrier in turn.
        status: [realization, user, sample], from `scaled`.
        band: how many subcarriers share a mask. In the result, those of one time step are adjacent.
    Returns:
        [group · sample, K, N]. The samples of a group stay adjacent, so a split does not scatter them.
        And [group, K], each user's flat index into [realization, user].
    """
    _, stored_users, samples, ports = channels.shape
    users = source.users or stored_users
    usable = _usable_users(status, source.drop_blocked, origin)
    groups, left_over = divmod(len(usable), users)
    if not groups:
        raise InputError(
            f"{origin} has {len(usable)} usable users, too few for one group of {users}. Lower data.users."
        )
    pool = channels.reshape(-1, samples, ports)
    if len(usable) < len(pool):
        for target, user in enumerate(usable):
            pool[target] = pool[user]
    if source.shuffle_seed is not None:
        for shuffled in (pool[: len(usable)], usable):
            np.random.default_rng(source.shuffle_seed).shuffle(shuffled)
    if users != stored_users or len(usable) < len(pool) or source.shuffle_seed is not None:
        order = "file" if source.shuffle_seed is None else "shuffled"
        logger.info(
            "%s: %d users make %d groups of %d in %s order, with %d left over.",
            *(origin, len(usable), groups, users, order, left_over),
        )
    grouped = pool[: groups * users].reshape(groups, users, samples, ports)
    if samples > 1:
        for group in grouped:
            by_step = group.reshape(users, band, -1, ports).swapaxes(0, 2).copy()
            group.reshape(by_step.shape)[:] = by_step
    return grouped.reshape(groups * samples, users, ports), usable[: groups * users].reshape(groups, users)


def _usable_users(status: np.ndarray, drop_blocked: bool, origin: str) -> np.ndarray:
    """Flat indices into [realization, user]."""
    broken, blocked = ((status == kind).any(axis=-1) for kind in (NOT_FINITE, BLOCKED))
    if broken.any():
        raise InputError(
            f"{origin} has NaN or Inf for {_which(broken)}. Repair them, or set those users to zero and "
            "use data.drop_blocked=true."
        )
    if (beyond := (status == OUT_OF_RANGE).any(axis=-1)).any():
        raise InputError(
            f"{origin} has values that cannot keep their scale for {_which(beyond)}. {RANGE_ADVICE}"
        )
    if (status == BLOCKED).all():
        raise InputError(
            f"{origin} has no usable user: every one is blocked (all zero). Check how it was saved."
        )
    if blocked.all():
        raise InputError(
            f"{origin} has no usable user: each is all zero on some subcarrier or time step, and not all on "
            "the same one. Choose one with data.subcarrier=INDEX or data.time=INDEX."
        )
    if blocked.any():
        if not drop_blocked:
            raise InputError(
                f"{origin} has all-zero channels, as for blocked users, for {_which(blocked)}. "
                "Set data.drop_blocked=true to drop them and regroup the rest."
            )
        logger.info("%s: dropped as blocked: %s.", origin, _which(blocked))
    return np.flatnonzero(~blocked)


def _which(flags: np.ndarray) -> str:
    """A count and the first few places of `flags` [realization, user]."""
    places = np.argwhere(flags)
    rows: dict[int, list[str]] = {}
    for realization, user in places[:_MOST_LISTED]:
        rows.setdefault(realization, []).append(str(user))
    text = "; ".join(
        f"realization {row}: user{'s' * (len(users) > 1)} {', '.join(users)}" for row, users in rows.items()
    )
    return (
        f"{len(places)} of {flags.size} users (from 0, {text}{'; and more' * (len(places) > _MOST_LISTED)})"
    )
