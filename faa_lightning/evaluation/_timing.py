"""Decision time: raw CSI to mask, one channel at a time, on one thread."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

REPEATS = 3
# Seconds for each repeat. A slow selector is timed on as many channels as fit.
_BUDGET = 2.0
_MOST_CHANNELS = 500
# Selectors take turns of this many channels, so that a change in the machine's load hits them alike.
_TURN = 20

# Given the index of a channel, it prepares the input and returns the call that is timed.
Decision = Callable[[int], Callable[[], Any]]


@contextmanager
def one_thread() -> Iterator[None]:
    threads = torch.get_num_threads()
    try:
        with threadpool_limits(1):
            torch.set_num_threads(1)
            yield
    finally:
        torch.set_num_threads(threads)


def decision_times(selectors: Mapping[str, Decision], count: int) -> dict[str, np.ndarray]:
    """Milliseconds [REPEATS, timed channels] for each, on up to `count` channels, after a call to warm up."""
    indices, spent = range(min(count, _MOST_CHANNELS)), dict.fromkeys(selectors, 0.0)
    turns: dict[str, list[np.ndarray]] = {label: [] for label in selectors}

    def timed(label: str, index: int) -> float:
        decide = selectors[label](index)
        start = time.perf_counter()
        decide()
        return time.perf_counter() - start

    def turn(label: str, offered: range) -> np.ndarray:
        first: list[float] = []
        while len(first) < len(offered) and spent[label] < _BUDGET:
            first.append(timed(label, offered[len(first)]))
            spent[label] += first[-1]
        later = [[timed(label, index) for index in offered[: len(first)]] for _ in range(REPEATS - 1)]
        return np.array([first, *later])

    with one_thread():
        for label in selectors:
            timed(label, 0)
        for start in indices[::_TURN]:
            for label in selectors:
                turns[label].append(turn(label, indices[start : start + _TURN]))
    return {label: 1e3 * np.hstack(parts) for label, parts in turns.items()}
