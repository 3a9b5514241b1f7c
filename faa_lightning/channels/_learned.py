"""Marks by which a test recognises the users that a selector learned from, however they are grouped then.

A selector keeps them in one int64 array with the `fingerprints` of whole realizations, which are all that
older files hold. A user is marked by its channel, whatever the scale. A user of a file is also marked by its
place there, which is all that its other subcarriers and time steps have in common with it.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning.channels._bands import as_sequences

# Stored marks depend on these four, and on the formulas below. None of them can change.
_TAG = 0x55  # the top byte of a user's mark
_PROJECTIONS = 3
_CELL = 2.0**-19  # to which a projection is rounded
_MIXER = np.uint64(0x9E3779B97F4A7C15)
# More than single precision can move a projection, as when a channel is normalised.
_ROUNDING = 3e-7
_MOST_SUBCARRIERS = 64  # of a band, that are marked
_FEWEST_PORTS = 4  # with fewer, users would look alike by chance


def user_marks(channels: np.ndarray) -> np.ndarray:
    """The marks of all users of `channels` [n, K, N] or [n, T, F, K, N], at their first time step."""
    stride = -(-as_sequences(channels).shape[2] // _MOST_SUBCARRIERS)
    marks = [
        _mark(np.floor(part / _CELL)).ravel() for part in _projected(as_sequences(channels)[:, :, ::stride])
    ]
    return np.unique(np.concatenate(marks)) if marks else np.zeros(0, np.int64)


def known_users(channels: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Which users [n, K] of `channels` have a mark in `seen`, on any subcarrier."""
    marks, sequences = np.sort(seen[_is_mark(seen)]), as_sequences(channels)
    found = []
    for part in _projected(sequences) if len(marks) else ():
        # A projection at the edge of its cell may have been in the next one when it was marked.
        shifts = itertools.product((-_ROUNDING, _ROUNDING), repeat=_PROJECTIONS)
        tried = np.array([_mark(np.floor((part + shift) / _CELL)) for shift in shifts])
        found.append((marks.take(np.searchsorted(marks, tried), mode="clip") == tried).any(axis=(0, 2)))
    return np.concatenate(found) if found else np.zeros((len(channels), channels.shape[-2]), bool)


def place_marks(file: str, users: np.ndarray) -> np.ndarray:
    """A mark for each of `users`, which are indices in the variable with the hexadecimal digest `file`."""
    return _mark(np.stack(np.broadcast_arrays(int(file[:15], 16), users), axis=-1))


def realizations_in(seen: np.ndarray) -> np.ndarray:
    """`seen` without the marks of users, so that it is the same for files of any age."""
    return seen[~_is_mark(seen)]


def _projected(sequences: np.ndarray) -> Iterator[np.ndarray]:
    """Each channel at unit length, along a few fixed directions. In chunks [n, F, K, _PROJECTIONS]."""
    ports = sequences.shape[-1]
    if ports < _FEWEST_PORTS or not len(sequences):
        return
    # Chirps, which are far from each other and from any steering vector.
    chirps = np.exp(1j * np.outer(np.arange(1, ports + 1) ** 2, np.sqrt([2, 3, 5]))) / np.sqrt(ports)
    for part in chunks(len(sequences), 4 * sequences[0, 0].size):
        h = sequences[part, 0].astype(complex)
        with np.errstate(all="ignore"):  # an unusable user is refused elsewhere
            h /= abs(h).max(axis=-1, keepdims=True)
            projections = (h @ chirps).real / np.linalg.norm(h, axis=-1, keepdims=True)
        yield np.nan_to_num(projections)


def _mark(numbers: np.ndarray) -> np.ndarray:
    """A hash int64 [...] of the whole `numbers` [..., d]."""
    mixed = np.zeros(numbers.shape[:-1], np.uint64)
    for entry in np.moveaxis(numbers.astype(np.int64), -1, 0):
        mixed = (mixed ^ (mixed >> 29) ^ entry.astype(np.uint64)) * _MIXER
    return (mixed >> 8).astype(np.int64) | (_TAG << 56)


def _is_mark(seen: np.ndarray) -> np.ndarray:
    return (seen >> 56) == _TAG
