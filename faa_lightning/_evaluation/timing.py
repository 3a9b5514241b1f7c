"""Decision time: raw CSI to mask, one channel at a time, on one thread."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

REPEATS = 3
# Seconds for each repeat. A slow selector is timed on as many channels as fit.
_BUDGET = 2.0
_MOST_CHANNELS = 500


@contextmanager
def one_thread() -> Iterator[None]:
    threads = torch.get_num_threads()
    try:
        with threadpool_limits(1):
            torch.set_num_threads(1)
            yield
    finally:
        torch.set_num_threads(threads)


def decision_times(
    select: Callable[[np.ndarray], Any], channel: Callable[[int], np.ndarray], count: int
) -> np.ndarray:
    """Milliseconds [REPEATS, timed channels], after one call to warm up. `channel(i)` gives [K, N]."""

    def timed(index: int) -> float:
        h = channel(index)
        start = time.perf_counter()
        select(h)
        return time.perf_counter() - start

    with one_thread():
        timed(0)
        first: list[float] = []
        while len(first) < min(count, _MOST_CHANNELS) and sum(first) < _BUDGET:
            first.append(timed(len(first)))
        later = [[timed(index) for index in range(len(first))] for _ in range(REPEATS - 1)]
    return 1e3 * np.array([first, *later])
