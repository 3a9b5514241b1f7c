"""Drawing a million textbook channels of 100 ports and one user, against plain vectorised NumPy."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import j0

from faa_lightning import Array
from faa_lightning.channels import field_response_channels, rayleigh_channels

_COUNT, _PORTS, _LENGTH, _PATHS = 10**6, 100, 4.0, 10
_PLAIN_BATCH = 2000
_PLACES = np.linspace(-_LENGTH / 2, _LENGTH / 2, _PORTS)


def _gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def _plain(model: str) -> np.ndarray:
    """The script that a student would write, in batches so that it fits in memory."""
    rng, channels = np.random.default_rng(0), np.empty((_COUNT, _PORTS), np.complex64)
    values, vectors = np.linalg.eigh(j0(2 * np.pi * np.abs(_PLACES[:, None] - _PLACES)))
    factor = (vectors * np.sqrt(values.clip(0))).T
    for batch in channels.reshape(-1, _PLAIN_BATCH, _PORTS):
        if model == "field_response":
            waves = np.exp(2j * np.pi * rng.uniform(-1, 1, (len(batch), _PATHS, 1)) * _PLACES)
            batch[:] = (_gaussian(rng, len(batch), 1, _PATHS) @ waves)[:, 0] / np.sqrt(_PATHS)
        else:
            white = _gaussian(rng, *batch.shape)
            batch[:] = white @ factor if model == "jakes" else white
    return channels


def _ours(model: str) -> np.ndarray:
    line = Array(shape=(_PORTS, 1), aperture=(_LENGTH, 0), active=1, zones=None)
    if model == "field_response":
        return field_response_channels(_COUNT, line, users=1, paths=_PATHS, normalise=False)
    return rayleigh_channels(_COUNT, line, users=1, correlation=model, normalise=False)


def _seconds(work: Callable[[], np.ndarray]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _memory_over_result(work: Callable[[], np.ndarray]) -> float:
    tracemalloc.start()
    size = work().nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / size


def report() -> None:
    print("| Model | Processor seconds | Plain seconds | Ratio | Peak memory over the result |")
    print("|---" * 5 + "|")
    for model in ("jakes", "iid", "field_response"):
        memory = _memory_over_result(partial(_ours, model))
        ours, plain = (_seconds(partial(draw, model)) for draw in (_ours, _plain))
        print(f"| `{model}` | {ours:.1f} | {plain:.1f} | {ours / plain:.2f} | {memory:.3f} |", flush=True)
