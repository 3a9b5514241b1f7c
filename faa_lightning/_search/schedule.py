"""What `adaptive` learns from training channels: its codebook, and the order of each mask's swaps."""

import numpy as np

from faa_lightning._search.annealing import LEAST_GAIN
from faa_lightning._search.guard import guard_of
from faa_lightning._search.model import Links
from faa_lightning._search.problem import Problem
from faa_lightning._search.swaps import geometry_of, start_tracker
from faa_lightning._search.walk import permitted, swap_gains

# A further mask costs as much time as three swap trials, and past this size gains less than they do.
CODEBOOK_SIZE = 8
_STEPS = 128


def choose_codebook(rates: np.ndarray) -> list[int]:
    """Rows of `rates` [masks, channels]: the first, then each that most raises the best-of-set mean."""
    chosen = [0]
    while len(chosen) < CODEBOOK_SIZE:
        gains = np.maximum(rates - rates[chosen].max(axis=0), 0).mean(axis=1)
        if gains.max() < LEAST_GAIN:
            break
        chosen.append(int(gains.argmax()))
    return chosen


def _useful_gains(problem: Problem, ports: np.ndarray, link: Links) -> np.ndarray:
    """What each swap would gain on one channel, [S]: 0 where it loses or breaks the rules."""
    tracker = start_tracker(problem.model, geometry_of(problem.model, ports), *link)
    gains = swap_gains(problem.model, tracker, problem.swaps, link.h[0], link.noise[0])
    useful = gains > LEAST_GAIN
    guard = guard_of(problem.sky, ports)
    useful[useful] = permitted(problem.sky, problem.rules, guard, ports, problem.swaps[useful])
    return np.where(useful, gains, 0.0)


def learn_schedule(problem: Problem, start: np.ndarray, train: Links) -> np.ndarray:
    """Swaps [L, 2] in the order to try them.

    All channels start at `start`. Each step appends the swap that gains most on average, and applies it
    on the channels where it gains. So a swap can come again, once earlier ones have changed its worth.
    Every swap follows once more at the end, so that a long walk reaches a local optimum.
    """
    links = [train.take(slice(c, c + 1)) for c in range(len(train.h))]
    masks = np.tile(start, (len(links), 1))
    gains = np.array([_useful_gains(problem, start, link) for link in links])
    first_gains, order = gains.mean(axis=0), []
    for _ in range(_STEPS):
        index = int(gains.mean(axis=0).argmax())
        order.append(index)
        for c in np.flatnonzero(gains[:, index]):
            masks[c, problem.swaps[index, 0]] = problem.swaps[index, 1]
            gains[c] = _useful_gains(problem, masks[c], links[c])
    return problem.swaps[[*order, *np.argsort(-first_gains, kind="stable")]]
