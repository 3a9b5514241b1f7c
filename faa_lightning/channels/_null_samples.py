"""Subcarriers and time steps that are zero for every user, such as OFDM's guard bands and its DC carrier."""

import itertools
import math

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning._io.formats.variable import Variable
from faa_lightning.channels._normalise import BLOCKED
from faa_lightning.channels._settings import FileSource

# The roles of the axes along which one user has several channels, and what messages call them.
SAMPLE_ROLES = {"subcarrier": "subcarrier", "time": "time step"}
# About a billion values. A header may declare far more zeros than anyone could wait for.
_BLOCKS_TO_SEARCH = 2**11


def drop_null_samples(
    channels: np.ndarray, status: np.ndarray, source: FileSource, origin: str
) -> tuple[np.ndarray, np.ndarray, dict[str, list[int]]]:
    """Leave out the empty subcarriers and time steps. Works in the memory of `channels`.

    Args:
        channels: [realization, user, subcarrier, time, N].
        status: the same without N, from `scaled`.
    Returns:
        Channels [realization, user, sample, N], their status, and the indices left out for each role.
    """
    realizations, users, _, _, ports = channels.shape
    empty = (status == BLOCKED).all(axis=(0, 1))
    if empty.all():  # then the users are at fault, and are reported as blocked
        empty[:] = False
    kept = np.flatnonzero(~empty)
    left_out = {
        role: np.flatnonzero(empty.all(axis=other)).tolist()
        for role, other in zip(SAMPLE_ROLES, (1, 0), strict=True)
    }
    _refuse_gaps(empty, source, origin)
    pool = channels.reshape(realizations * users, -1, ports)
    packed = channels.reshape(-1)[: len(pool) * len(kept) * ports].reshape(len(pool), -1, ports)
    if empty.any():
        for part in chunks(len(pool), pool[0].size):  # each part moves to where earlier ones were
            packed[part] = pool[part].take(kept, axis=1)
    status = status.reshape(realizations, users, -1)[..., kept]
    return packed.reshape(*status.shape, ports), status, left_out


def _refuse_gaps(empty: np.ndarray, source: FileSource, origin: str) -> None:
    """Bands need the same subcarriers at every step, and sequences even steps. `empty` is [F, T]."""
    used_subcarriers, used_steps = (np.asarray(~empty.all(axis=other)) for other in (1, 0))
    first, last = np.flatnonzero(used_steps)[[0, -1]]
    if source.time == "sequence" and len(gaps := first + np.flatnonzero(~used_steps[first:last])):
        raise InputError(
            f"{origin} is zero for every user inside its sequences, at the time steps {_runs(gaps.tolist())} "
            "(counted from 0). Leaving them out would shorten the time between their neighbours. Save evenly "
            "spaced steps without a gap, or make each step a realization with data.time=all."
        )
    holes = np.argwhere(empty & used_subcarriers[:, None] & used_steps)
    if len(holes) and (source.subcarrier == "joint" or source.time == "sequence"):
        raise InputError(
            f"{origin} is zero for every user at subcarrier {holes[0, 0]} of time step {holes[0, 1]}, but "
            "not at that subcarrier's other steps. A band or a sequence can have no such hole. Fill it, or "
            "choose one with data.subcarrier=INDEX or data.time=INDEX."
        )


def null_sample_notes(left_out: dict[str, list[int]], stored: tuple[int, ...], kept: int) -> list[str]:
    """Sentences that name what `drop_null_samples` left out, of `stored` subcarriers and time steps."""
    notes = [
        f"{SAMPLE_ROLES[role].capitalize()}s that are zero for every user were left out: {_runs(indices)} "
        "(counted from 0)."
        for role, indices in left_out.items()
        if indices
    ]
    remaining = math.prod(size - len(left_out[role]) for role, size in zip(SAMPLE_ROLES, stored, strict=True))
    if kept < remaining:
        notes.append(f"Single pairs of subcarrier and time step were left out as empty: {remaining - kept}.")
    return notes


def refuse_null_pick(variable: Variable, roles: tuple[str, ...], picks: dict[int, int], origin: str) -> None:
    """Name a subcarrier or time step with values in it, for a file that is all zero at `picks`."""
    for index in itertools.islice(variable.blocks(whole=()), _BLOCKS_TO_SEARCH):
        if len(found := np.argwhere(variable.read(index))):
            empty = " at ".join(f"{SAMPLE_ROLES[roles[axis]]} {pick}" for axis, pick in picks.items())
            keys = " ".join(f"data.{roles[axis]}={index[axis].start + found[0, axis]}" for axis in picks)
            raise InputError(
                f"{origin} is empty at {empty}: it is zero for every user. Choose another, such as {keys}, "
                "or all, which skips the empty ones."
            )


def _runs(indices: list[int]) -> str:
    """Such as "0 to 5, 32, 59 to 63"."""
    texts: list[str] = []
    for _, pairs in itertools.groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        run = [index for _, index in pairs]
        texts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)
    return ", ".join(texts)
