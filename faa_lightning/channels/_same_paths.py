"""The channels of a second array, on the propagation paths that were drawn for a first.

Both arrays are centred on one point. Each user is divided by the number that normalises it on the first
array, so neither array is credited with more or less of a user's power than reaches it.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from faa_lightning._io.cache import cached_array
from faa_lightning.channels import _sionna_umi
from faa_lightning.channels._port_order import stored_ports
from faa_lightning.channels._settings import SionnaSource, SyntheticSource
from faa_lightning.channels._synthetic import draw_paths, visible_codebook
from faa_lightning.physics._geometry import axis_positions
from faa_lightning.physics._settings import Array

DrawnSource = SyntheticSource | SionnaSource
# One realization's raw response on the first array, [K, N], and on the second, [K, N′].
_Responses = Iterator[tuple[np.ndarray, np.ndarray]]


class SamePaths(NamedTuple):
    """Complex64, at the scale that gives each user unit mean power on the first array."""

    channels: np.ndarray  # of the second array, [n, K, N′]
    first_port: np.ndarray  # of the first array, [n, K]. With it, a caller checks that the paths are its own.


def draw_on_same_paths(
    source: DrawnSource, array: Array, other: Array, stream: int, count: int, cache_dir: Path | None = None
) -> SamePaths:
    """What `other` receives in the first `count` realizations that `source` draws for `array` in `stream`."""

    def scaled(responses: _Responses) -> np.ndarray:
        both = np.empty((count, source.users, other.ports + 1), np.complex64)
        for row, (first, second) in zip(both, responses, strict=False):
            row[:] = np.hstack([second, first[:, :1]]) / np.sqrt(np.mean(abs(first) ** 2, 1, keepdims=True))
        return both

    if isinstance(source, SyntheticSource):
        both = scaled(_synthetic(source, array, other, stream, count))
    else:
        key = {
            **source.model_dump(exclude={"split"}),
            "arrays": [(one.shape, one.aperture) for one in (array, other)],
            "stream": stream,
            "count": count,
            "sionna": _sionna_umi._sionna_version(),
        }
        both = cached_array(
            cache_dir, "sionna_same_paths", key, lambda: scaled(_sionna(source, array, other, stream, count))
        )
    return SamePaths(both[..., :-1], both[..., -1])


def _synthetic(source: SyntheticSource, array: Array, other: Array, stream: int, count: int) -> _Responses:
    codebook = visible_codebook(source)
    nearest = KDTree(codebook)
    phases = [
        [np.exp(2j * np.pi * np.outer(*pair)) for pair in zip(codebook.T, axis_positions(one), strict=True)]
        for one in (array, other)
    ]
    for index in range(count):
        paths = draw_paths(source, np.random.default_rng([source.seed, stream, index]))
        points = nearest.query(paths.directions)[1]
        gains = paths.gains / abs(paths.gains).max(axis=1, keepdims=True)  # path loss cancels anyway
        first, second = (
            ((gains[..., None] * along_x[points]).mT @ along_y[points]).reshape(source.users, -1)
            for along_x, along_y in phases
        )
        yield first, second


def _sionna(source: SionnaSource, array: Array, other: Array, stream: int, count: int) -> _Responses:
    """Replays the calls of `draw_sionna_umi` on both panels. Sionna's rays do not depend on the panel."""
    _sionna_umi.logger.info("Drawing the paths of %d UMi realizations again, for a second array.", count)
    users = min(source.users, _sionna_umi._LINKS_PER_CALL // array.ports)
    batch = min(_sionna_umi._LINKS_PER_CALL // (users * array.ports), _sionna_umi._MOST_REALIZATIONS_PER_CALL)
    with _sionna_umi._borrowed_generators():
        models = [
            (_sionna_umi._model(source, one), stored_ports("sionna", one.shape)) for one in (array, other)
        ]
    for call in range(-(-count // batch)):
        responses = []
        for model, ports in models:
            groups = []
            for group in range(-(-source.users // users)):
                with _sionna_umi._borrowed_generators() as reseed:
                    reseed(np.random.SeedSequence(source.seed, spawn_key=(stream, call, group)))
                    groups.append(_sionna_umi._summed_paths(model, batch, users, source.indoor_probability))
            responses.append(np.concatenate(groups, axis=1)[:, : source.users, ports].astype(complex))
        yield from zip(*responses, strict=True)
