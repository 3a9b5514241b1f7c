"""Even samples of a set of realizations, so that a design's time and memory do not grow with the set."""

import math
from itertools import count

import numpy as np

from faa_lightning._search.backend import PreparedChannels, prepare_channels
from faa_lightning.channels._bands import as_sequences, band_noise
from faa_lightning.physics._system import System

_MOST_BYTES = 2**29
# Neighbouring subcarriers are alike, so that this many tell the mean rate of a band.
_BAND_SUBCARRIERS = 8
_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2


def even_places(shape: tuple[int, ...], most: int) -> np.ndarray:
    """At most `most` distinct places [C, 3] in a set of `shape` (realizations, time steps, subcarriers).

    The realizations are evenly spaced, since a file's first ones may all be from one place. None is used
    twice before all are used once. Time steps and subcarriers take turns, so that each counts equally.
    """
    realizations, steps, subcarriers = shape
    turns = np.arange(min(most, math.prod(shape)))
    # The two cycles repeat together after their least common multiple. A shift then reaches new pairs.
    shifts = turns // math.lcm(steps, subcarriers) % math.gcd(steps, subcarriers)
    return np.column_stack(
        [
            turns * realizations // len(turns),
            (_cycle(turns, steps) + shifts) % steps,
            _cycle(turns, subcarriers),
        ]
    )


def spread_channels(channels: np.ndarray, system: System, most: int) -> PreparedChannels:
    """At most `most` single channels of a set [n, K, N] or [n, T, F, K, N], each with its band's noise."""
    sequences = as_sequences(channels)
    return _prepared(sequences, even_places(sequences.shape[:3], _fitting(sequences, most)), system)


def spread_bands(
    channels: np.ndarray, system: System, most_bands: int, most: int
) -> tuple[PreparedChannels, int]:
    """At most `most` channels, as bands of W evenly spaced subcarriers in a row, and that width W."""
    sequences = as_sequences(channels)
    subcarriers, most = sequences.shape[2], _fitting(sequences, most)
    width = min(subcarriers, _BAND_SUBCARRIERS, most)
    bands = even_places((*sequences.shape[:2], 1), min(most_bands, most // width))
    common = math.gcd(subcarriers, width)  # bands shift their comb, so that all subcarriers count equally
    offsets = common * _cycle(np.arange(len(bands)), subcarriers // common)
    places = bands.repeat(width, axis=0)
    places[:, 2] = ((offsets[:, None] + subcarriers * np.arange(width)) // width).ravel()
    return _prepared(sequences, places, system), width


def _cycle(turns: np.ndarray, length: int) -> np.ndarray:
    """Each of 0 … `length` − 1 once in every `length` turns, and far apart in turns that are close."""
    stride = next(s for s in count(round(length * _GOLDEN_SECTION)) if math.gcd(s, length) == 1)
    return turns * stride % length


def _fitting(sequences: np.ndarray, most: int) -> int:
    return min(most, max(16, _MOST_BYTES // (16 * math.prod(sequences.shape[3:]))))


def _prepared(sequences: np.ndarray, places: np.ndarray, system: System) -> PreparedChannels:
    """The channels at `places` [C, 3]. One band at a time is read whole, for its noise."""
    picked = sequences[tuple(places.T)]
    if sequences.shape[2] == 1:
        return prepare_channels(picked, system)
    bands, band_of = np.unique(places[:, :2], axis=0, return_inverse=True)
    noise = np.concatenate([band_noise(system, sequences[r, t][None]) for r, t in bands])[band_of.ravel()]
    # Prepared as one band, the channels share a noise, which is then exchanged for that of their own bands.
    prepared = prepare_channels(picked[None], system)
    return prepared._replace(noise=prepared.noise * noise / band_noise(system, picked[None]))
