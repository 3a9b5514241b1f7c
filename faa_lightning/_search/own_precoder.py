"""Searching under a user's precoder, of which the kernels know nothing.

The built-in precoder that ranks swaps most like it stands in for the long annealings. The last climb then
tries its swaps one by one under the user's precoder itself.
"""

import numpy as np

from faa_lightning._search.annealing import LEAST_GAIN, random_neighbours
from faa_lightning._search.backend import PreparedChannels
from faa_lightning._search.problem import Problem, model_rates
from faa_lightning.physics._precoder_choice import PRECODERS

_PROBES = 4


def with_best_stand_in(
    problem: Problem, ports: np.ndarray, channels: PreparedChannels, rng: np.random.Generator
) -> Problem:
    """`problem` with the stand-in whose gains around `ports` correlate best with the real ones."""
    if not problem.is_own or not len(masks := random_neighbours(problem, ports, rng)):
        return problem
    channels = channels.take(slice(_PROBES))
    real = np.array([problem.rates(mask, channels) for mask in masks]) - problem.rates(ports, channels)

    def agreement(other: Problem) -> float:
        near = other.near(ports, other.as_served(ports, channels))
        gains = np.array([model_rates(mask, *near) for mask in masks]) - model_rates(ports, *near)
        size = np.linalg.norm(gains)
        return float(np.vdot(gains, real) / size) if 0 < size < np.inf else -np.inf

    unfit = {"zf": channels.h.shape[1] > len(ports), "wmmse": problem.model.weakest}
    names = [name for name in PRECODERS if not unfit.get(name)]
    return max(map(problem.following, names), key=agreement)


def plain_climb(
    problem: Problem, ports: np.ndarray, channels: PreparedChannels, swaps: np.ndarray, trials: int
) -> np.ndarray:
    """What `walk` does with a `climbing_plan`, under the real precoder.

    It goes round `swaps` [S, 2] from the feasible `ports`, and keeps each that is feasible and raises the
    mean rate less the fees, until none does or `trials` rates have been computed.
    """
    rate, index, unchanged = problem.rates(ports, channels).mean() - problem.fee(ports), 0, 0
    while trials > 0 and unchanged < len(swaps):
        swap, index, unchanged = swaps[index], (index + 1) % len(swaps), unchanged + 1
        if not problem.permitted(ports, swap[None])[0]:
            continue
        tried, trials = ports.copy(), trials - 1
        tried[swap[0]] = swap[1]
        reached = problem.rates(tried, channels).mean() - problem.fee(tried)
        if reached > rate + LEAST_GAIN:
            ports, rate, unchanged = tried, reached, 0
    return ports
