"""The channels of a second array, on the propagation paths that were drawn for a first.

Both arrays are centred on one point. Each user is divided by the number that normalises it on the first
array, so neither array is credited with more or less of a user's power than reaches it.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from faa_lightning.channels._bands import as_sequences
from faa_lightning.channels._settings import SionnaSource, SyntheticSource
from faa_lightning.channels._sionna_umi import draw_sionna_umi
from faa_lightning.channels._synthetic import draw_synthetic
from faa_lightning.physics._geometry import centred_positions
from faa_lightning.physics._settings import Array

DrawnSource = SyntheticSource | SionnaSource


class SamePaths(NamedTuple):
    """Complex64. If normalised, at the scale that gives each user unit mean power on the first array."""

    channels: np.ndarray  # of the second array, [n, K, N′] or [n, T, F, K, N′]
    first_port: np.ndarray  # of the first array. With it, a caller checks that the paths are its own.


def draw_on_same_paths(
    source: DrawnSource,
    array: Array,
    other: Array,
    stream: int,
    count: int,
    cache_dir: Path | None = None,
    *,
    normalise: bool = True,
) -> SamePaths:
    """What `other` receives in the first `count` realizations that `source` draws for `array` in `stream`."""
    positions = np.vstack([centred_positions(array), centred_positions(other)])
    if isinstance(source, SionnaSource):
        both = draw_sionna_umi(
            source, array, stream, count, cache_dir, normalise=normalise, positions=positions
        )
    else:
        both = draw_synthetic(source, array, stream, count, normalise=normalise, positions=positions)
    first, second = both[..., : array.ports], both[..., array.ports :]
    if not normalise:
        return SamePaths(np.ascontiguousarray(second), first[..., 0].copy())
    powers = [np.mean(abs(h) ** 2, axis=-1).mean(axis=1, keepdims=True) for h in as_sequences(first)]
    scale = np.sqrt(powers)[:, 0, 0] if both.ndim == 3 else np.sqrt(powers)
    return SamePaths(second / scale[..., None], first[..., 0] / scale)
