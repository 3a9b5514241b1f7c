"""Batched `wmmse` and `maxmin` against plain NumPy loops that are stopped as soon as they do as well."""

import time
from collections.abc import Callable
from itertools import islice

import numpy as np
import torch

from benchmarks.plain_precoding import plain_maxmin, plain_wmmse, sum_rate
from faa_lightning import Backend, System, make_selector, synthetic_channels
from faa_lightning.evaluation._timing import one_thread
from faa_lightning.physics._link import Link
from faa_lightning.physics._maxmin import TOLERANCE

_CHANNELS, _ROUNDS, _TARGET = 32, 7, 5
_MOST_ITERATIONS = 300
# Mean rates this close, in bit/s/Hz, count as the same. The margin is in the plain loop's favour.
_SAME_RATE = 0.01
_MASKS = ("uniform", "triangular")
# The step in the budgets' weights that suits these two masks. With 8, the loop no longer converges.
_TUNED_EXPONENT = 5
# Of a loop that does not look at its bound.
_FIXED_ROUNDS = 60


def _milliseconds_each(*works: Callable[[], object]) -> np.ndarray:
    """The least processor time for a channel. The works take turns, so that load hits them alike."""
    times = np.empty((_ROUNDS, len(works)))
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        works[index]()
        times[turn, index] = time.process_time() - start
    return 1e3 * times.min(axis=0) / _CHANNELS


class _Task:
    """One fixed mask on the channels. `cases` holds them as a plain loop takes them, with its `forms`."""

    def __init__(self, mask: str, precoder: str) -> None:
        self._system, h = (
            System(backend=Backend(precoder=precoder)),
            synthetic_channels(_CHANNELS).astype(complex),
        )
        self._ports = np.flatnonzero(make_selector(mask, self._system)(h[0]))
        self._h, self._noise = torch.from_numpy(h), self._system.noise_power(h)
        budgets = Link(self._system, self._h, self._ports).budgets
        self.forms = np.stack(
            [m.numpy() / limit for m, limit in zip(budgets.matrices, budgets.limits, strict=True)]
        )
        self.cases = list(zip(h[:, :, self._ports], self._noise, strict=True))

    def rates(self) -> torch.Tensor:
        return Link(self._system, self._h, self._ports, self._noise).rates


def _wmmse_row(name: str) -> str:
    task = _Task(name, "wmmse")
    cases, forms, rate = task.cases, task.forms, float(task.rates().sum(-1).mean())
    loops, iterations, plain_rate = [plain_wmmse(*case, forms) for case in cases], 0, 0.0
    while plain_rate < rate - _SAME_RATE and iterations < _MOST_ITERATIONS:
        rates = [sum_rate(one, next(loop), n0) for (one, n0), loop in zip(cases, loops, strict=True)]
        iterations, plain_rate = iterations + 1, float(np.mean(rates))
    ours, plain = _milliseconds_each(
        task.rates,
        lambda: [next(islice(plain_wmmse(*case, forms), iterations - 1, None)) for case in cases],
    )
    verdict = "yes" if plain / ours >= _TARGET else "NO"
    return (
        f"| {name} | {rate:.2f} | {ours:.3g} | {plain_rate:.2f} | {iterations} | {plain:.3g} | "
        f"{plain / ours:.1f}× | ≥ {_TARGET}× | {verdict} |"
    )


def _maxmin_row(name: str) -> str:
    """Each channel's plain loop stops once it is as close to its dual bound as `maxmin` has to be."""
    task = _Task(name, "maxmin")

    def plain(exponent: float) -> list[float]:
        loops = (islice(plain_maxmin(*case, task.forms, exponent), _MOST_ITERATIONS) for case in task.cases)
        return [next(rate for rate, bound in loop if bound - rate <= TOLERANCE) for loop in loops]

    ours, usual, tuned, fixed = _milliseconds_each(
        task.rates,
        lambda: plain(2),
        lambda: plain(_TUNED_EXPONENT),
        lambda: [list(islice(plain_maxmin(*case, task.forms), _FIXED_ROUNDS)) for case in task.cases],
    )
    return (
        f"| {name} | {task.rates().amin(-1).mean():.3f} | {ours:.3g} | {np.mean(plain(2)):.3f} | "
        f"{usual:.3g} | {usual / ours:.1f}× | ≥ {_TARGET}× | {'yes' if usual / ours >= _TARGET else 'NO'} | "
        f"{tuned / ours:.1f}× | {fixed / ours:.1f}× |"
    )


def report() -> None:
    print("| Mask | Rate | ms a channel | Plain rate | Plain iterations | Plain ms | Ratio | Target | Met |")
    print("|---" * 9 + "|")
    with one_thread():
        for name in _MASKS:
            print(_wmmse_row(name), flush=True)


def maxmin_report() -> None:
    print(
        "| Mask | Weakest rate | ms a channel | Plain rate | Plain ms | Ratio | Target | Met | Tuned loop | "
        f"{_FIXED_ROUNDS} rounds |"
    )
    print("|---" * 10 + "|")
    with one_thread():
        for name in _MASKS:
            print(_maxmin_row(name), flush=True)
