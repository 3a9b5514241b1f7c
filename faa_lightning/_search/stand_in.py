"""Searching under a precoder or for an objective of which the kernels know nothing, such as the user's.

The pair of a precoder and a rate that ranks swaps most like it stands in for the long annealings. The last
climb then tries its swaps one by one, on the real objective under the real precoder.
"""

from collections.abc import Iterable

import numpy as np

from faa_lightning._search.annealing import LEAST_GAIN, random_neighbours
from faa_lightning._search.backend import PreparedChannels
from faa_lightning._search.problem import KERNEL_PAIRS, Problem, model_rates

_PROBES = 4
# So many random masks join the starts of the last climb. Between two, each port gets so many tries to move.
_VARIED_STARTS, _STEPS_PER_PORT = 6, 3


def with_best_stand_in(
    problem: Problem, ports: np.ndarray, channels: PreparedChannels, rng: np.random.Generator
) -> Problem:
    """`problem` with the stand-in whose gains around `ports` correlate best with the real ones."""
    if not problem.needs_stand_in or not len(masks := random_neighbours(problem, ports, rng)):
        return problem
    channels = channels.take(slice(_PROBES))
    real = np.array([problem.rates(mask, channels) for mask in masks]) - problem.rates(ports, channels)
    real = np.where(np.isfinite(real), real, 0)  # a mask that zf refuses tells nothing

    def agreement(other: Problem) -> float:
        near = other.near(ports, other.for_served_users(ports, channels))
        gains = np.array([model_rates(mask, *near) for mask in masks]) - model_rates(ports, *near)
        size = np.linalg.norm(gains)
        return float(np.vdot(gains, real) / size) if 0 < size < np.inf else -np.inf

    fitting = [
        problem.following(precoder, objective)
        for precoder, objective in KERNEL_PAIRS
        if (objective == problem.goal.objective or not problem.has_kernel_objective)
        and (precoder != "zf" or channels.h.shape[1] <= len(ports))
    ]
    return max(fitting, key=agreement)


def plain_climb(
    problem: Problem, ports: np.ndarray, channels: PreparedChannels, swaps: np.ndarray, trials: int
) -> tuple[np.ndarray, int]:
    """What `walk` does with a `climbing_plan`, on the real objective.

    It goes round `swaps` [S, 2] from the feasible `ports`, and keeps each that is feasible and raises the
    mean rate less the fees, until none does or `trials` rates have been computed. Returns the last ports, and
    the trials that are left.
    """
    rate, index, unchanged = problem.rates(ports, channels).mean() - problem.fee(ports), 0, 0
    while trials > 0 and unchanged < len(swaps):
        swap, index, unchanged = swaps[index], (index + 1) % len(swaps), unchanged + 1
        if not problem.permitted(ports, swap[None])[0]:
            continue
        tried, trials = ports.copy(), trials - 1
        tried[swap[0]] = swap[1]
        reached = problem.rates(tried, channels).mean() - problem.fee(tried)
        if problem.beats(reached, rate, LEAST_GAIN):
            ports, rate, unchanged = tried, reached, 0
    return ports, trials


def best_plain_climb(
    problem: Problem, starts: np.ndarray, channels: PreparedChannels, trials: int, rng: np.random.Generator
) -> np.ndarray:
    """The best end of climbs from the feasible `starts` [B, M], the best start first, while `trials` last.

    An objective may have little in common with any rate, and then the stand-in's best mask is no good start.
    """
    order, tops = np.argsort(-_means(problem, starts, channels), kind="stable"), []
    for start in starts[order]:
        top, trials = plain_climb(problem, start, channels, rng.permutation(problem.swaps), trials)
        tops.append(top if problem.is_surely_feasible(top) else start)
        if trials <= 0:
            break
    return tops[_means(problem, tops, channels).argmax()]


def varied_starts(problem: Problem, ports: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Feasible masks that owe little to the stand-in: stops of a random walk from the feasible `ports`."""
    stops = []
    for _ in range(_VARIED_STARTS):
        ports = ports.copy()
        for swap in rng.choice(problem.swaps, _STEPS_PER_PORT * len(ports)):
            if problem.permitted(ports, swap[None])[0]:
                ports[swap[0]] = swap[1]
        stops.append(ports)
    return [ports for ports in stops if problem.is_surely_feasible(ports)]


def _means(problem: Problem, masks: Iterable[np.ndarray], channels: PreparedChannels) -> np.ndarray:
    return np.array([problem.rates(ports, channels).mean() for ports in masks])
