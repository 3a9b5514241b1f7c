"""What `adaptive` learns from training channels: its codebook, and the order of each mask's swaps."""

from typing import NamedTuple

import numpy as np

from faa_lightning._search.annealing import LEAST_GAIN, climbing_plan
from faa_lightning._search.forecast import TERMS, fitted_weights, forecast_of, forecast_terms, promising_swaps
from faa_lightning._search.guard import guard_of
from faa_lightning._search.model import Links
from faa_lightning._search.problem import Problem
from faa_lightning._search.swaps import Geometry, geometry_of, start_tracker
from faa_lightning._search.walk import permitted, swap_gains, walk

# A further mask costs as much time as three swap trials, and past this size gains less than they do.
CODEBOOK_SIZE = 8
_STEPS = 64


class Codebook(NamedTuple):
    """B feasible masks, of which the first is the designed one, and what to try from each."""

    ports: np.ndarray  # [B, M], in slots
    forecasts: np.ndarray  # float32 [B, S, TERMS], the weights for `Problem.swaps`; zero if not permitted
    schedules: np.ndarray  # [B, L, 2], the swaps to try after the promising ones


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


def learn_swaps(problem: Problem, start: np.ndarray, train: Links) -> tuple[np.ndarray, np.ndarray]:
    """The forecast weights and the schedule of the mask `start`."""
    model, geometry, guard = problem.model, geometry_of(problem.model, start), guard_of(problem.sky, start)
    links = [train.take(slice(c, c + 1)) for c in range(len(train.h))]
    weights = _fit_forecast(problem, geometry, links)
    forecast, masks = forecast_of(model, geometry, problem.swaps, weights), []
    for link in links:
        tracker = start_tracker(model, geometry, *link)
        swaps = promising_swaps(forecast, tracker.state[0], link.h[0])
        plan = climbing_plan(swaps)._replace(steps=len(swaps))
        masks.append(walk(model, problem.sky, problem.rules, plan, tracker, guard.copy(), *link).best)
    return weights, _schedule(problem, np.array(masks), links)


def _fit_forecast(problem: Problem, geometry: Geometry, links: list[Links]) -> np.ndarray:
    model, ports = problem.model, geometry.ports
    free = ~np.isin(problem.swaps[:, 1], ports)
    free[free] = permitted(
        problem.sky, problem.rules, guard_of(problem.sky, ports), ports, problem.swaps[free]
    )
    weights = np.repeat(free[:, None], TERMS, axis=1).astype(np.float32)
    forecast = forecast_of(model, geometry, problem.swaps, weights)

    def sample(link: Links) -> tuple[np.ndarray, np.ndarray]:
        tracker, h = start_tracker(model, geometry, *link), link.h[0]
        gains = swap_gains(model, tracker, forecast.swaps, h, link.noise[0])
        return forecast_terms(forecast, tracker.state[0], h), gains

    weights[free] = fitted_weights(map(sample, links), len(forecast.swaps))
    return weights


def _schedule(problem: Problem, masks: np.ndarray, links: list[Links]) -> np.ndarray:
    """Swaps [L, 2] in the order to try them, for channels that stand at `masks` [C, M].

    Each step appends the swap that gains most on average, and applies it on the channels where it gains.
    So a swap can come again, once earlier ones have changed its worth. Every swap follows once more at
    the end, so that a long walk reaches a local optimum.
    """
    gains = np.array([_useful_gains(problem, *pair) for pair in zip(masks, links, strict=True)])
    first_gains, order = gains.mean(axis=0), []
    for _ in range(_STEPS):
        index = int(gains.mean(axis=0).argmax())
        order.append(index)
        for c in np.flatnonzero(gains[:, index]):
            masks[c, problem.swaps[index, 0]] = problem.swaps[index, 1]
            gains[c] = _useful_gains(problem, masks[c], links[c])
    return problem.swaps[[*order, *np.argsort(-first_gains, kind="stable")]]
