"""Batched `wmmse` against a plain NumPy loop that is stopped as soon as it reaches the same rate."""

import time
from collections.abc import Callable
from itertools import islice

import numpy as np
import torch

from benchmarks.plain_precoding import plain_wmmse, sum_rate
from faa_lightning import Backend, System, make_selector, synthetic_channels
from faa_lightning.evaluation._timing import one_thread
from faa_lightning.physics import Budgets
from faa_lightning.physics._link import link

_CHANNELS, _ROUNDS, _TARGET = 32, 7, 5
_MOST_ITERATIONS = 300
# Mean rates this close, in bit/s/Hz, count as the same. The margin is in the plain loop's favour.
_SAME_RATE = 0.01


def _milliseconds_each(*works: Callable[[], object]) -> np.ndarray:
    """The least processor time for a channel. The works take turns, so that load hits them alike."""
    times = np.empty((_ROUNDS, len(works)))
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        works[index]()
        times[turn, index] = time.process_time() - start
    return 1e3 * times.min(axis=0) / _CHANNELS


def _row(name: str, system: System, channels: np.ndarray) -> str:
    ports = np.flatnonzero(make_selector(name, system)(channels[0]))
    noise, h = system.noise_power(channels), torch.from_numpy(channels)
    budgets = Budgets.of(system._circuit(ports).impedance, system.backend)
    forms = np.stack([m.numpy() / limit for m, limit in zip(budgets.matrices, budgets.limits, strict=True)])
    cases = list(zip(channels[:, :, ports], noise, strict=True))

    rate = float(link(system, h, ports, noise=noise)[0].sum(-1).mean())
    loops, iterations, plain_rate = [plain_wmmse(*case, forms) for case in cases], 0, 0.0
    while plain_rate < rate - _SAME_RATE and iterations < _MOST_ITERATIONS:
        rates = [sum_rate(one, next(loop), n0) for (one, n0), loop in zip(cases, loops, strict=True)]
        iterations, plain_rate = iterations + 1, float(np.mean(rates))
    ours, plain = _milliseconds_each(
        lambda: link(system, h, ports, noise=noise),
        lambda: [next(islice(plain_wmmse(*case, forms), iterations - 1, None)) for case in cases],
    )
    verdict = "yes" if plain / ours >= _TARGET else "NO"
    return (
        f"| {name} | {rate:.2f} | {ours:.3g} | {plain_rate:.2f} | {iterations} | {plain:.3g} | "
        f"{plain / ours:.1f}× | ≥ {_TARGET}× | {verdict} |"
    )


def report() -> None:
    system, channels = System(backend=Backend(precoder="wmmse")), synthetic_channels(_CHANNELS)
    print("| Mask | Rate | ms a channel | Plain rate | Plain iterations | Plain ms | Ratio | Target | Met |")
    print("|---" * 9 + "|")
    with one_thread():
        for name in ("uniform", "triangular"):
            print(_row(name, system, channels.astype(complex)), flush=True)
