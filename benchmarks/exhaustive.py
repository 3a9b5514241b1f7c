"""`exhaustive` on 4 of 16 ports with 3 users, against the plain loop that its tests compare it with."""

import time

import numpy as np

from faa_lightning import Array, Backend, System, make_selector
from faa_lightning.channels import rayleigh_channels
from faa_lightning.evaluation._timing import one_thread
from tests.evaluation.brute_force import brute_force

_ARRAY = Array(shape=(16, 1), aperture=(4.0, 0.0), active=4, zones=(1, 1))
_USERS, _CHANNELS, _ROUNDS, _TARGET = 3, 32, 3, 10


def _row(precoder: str, channels: np.ndarray) -> str:
    system, times = System(_ARRAY, Backend(precoder=precoder)), []
    for _ in range(_ROUNDS):  # in turns, so that the machine's load hits both alike
        start = time.process_time()
        masks = make_selector("exhaustive", system, psll_target_db=None)(channels)
        middle = time.process_time()
        ports = brute_force(system, channels)[1]
        times.append((middle - start, time.process_time() - middle))
    ours, plain = 1e3 * np.min(times, axis=0) / _CHANNELS
    same = int(np.take_along_axis(masks, ports, axis=1).all(axis=1).sum())
    verdict = "yes" if plain / ours >= _TARGET and same == _CHANNELS else "NO"
    return (
        f"| `{precoder}` | {ours:.3g} | {plain:.3g} | {plain / ours:.1f}× | {same} of {_CHANNELS} | "
        f"≥ {_TARGET}× | {verdict} |"
    )


def report() -> None:
    channels = rayleigh_channels(_CHANNELS, _ARRAY, users=_USERS)
    print("| Precoder | ms a channel | Plain ms | Ratio | Same mask | Target | Met |")
    print("|---" * 7 + "|")
    with one_thread():
        for precoder in ("rzf", "zf", "mmse"):
            print(_row(precoder, channels), flush=True)
