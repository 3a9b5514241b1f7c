"""What `adaptive` learns from training channels: its codebook, and the order of each mask's swaps."""

from typing import NamedTuple

import numpy as np

from faa_lightning._search.annealing import LEAST_GAIN, climbing_plan
from faa_lightning._search.forecast import (
    FORECAST_TERMS,
    fitted_weights,
    forecast_of,
    forecast_terms,
    promising_swaps,
)
from faa_lightning._search.model import PreparedChannels
from faa_lightning._search.problem import Problem
from faa_lightning._search.sidelobes import tracked_pattern
from faa_lightning._search.swaps import MaskCircuit, mask_circuit, start_tracker
from faa_lightning._search.walk import permitted, swap_gains, walk

# A further mask costs as much time as three swap trials, and past this size gains less than they do.
CODEBOOK_SIZE = 8
_STEPS = 64


class Codebook(NamedTuple):
    """B feasible masks, of which the first is the designed one, and what to try from each."""

    ports: np.ndarray  # [B, M], in slots
    forecasts: (
        np.ndarray
    )  # float32 [B, S, FORECAST_TERMS], the weights for `Problem.swaps`; zero if not permitted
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


def _useful_gains(problem: Problem, ports: np.ndarray, channel: PreparedChannels) -> np.ndarray:
    """What each swap would gain on one channel, [S]: 0 where it loses or breaks the rules."""
    tracker = start_tracker(problem.model, mask_circuit(problem.model, ports), *channel)
    gains = swap_gains(problem.model, tracker, problem.swaps, channel.h[0], channel.noise[0])
    useful = gains > LEAST_GAIN
    pattern = tracked_pattern(problem.grid, ports)
    useful[useful] = permitted(problem.grid, problem.rules, pattern, ports, problem.swaps[useful])
    return np.where(useful, gains, 0.0)


def learn_swaps(
    problem: Problem, start: np.ndarray, train: PreparedChannels
) -> tuple[np.ndarray, np.ndarray]:
    """The forecast weights and the schedule of the mask `start`."""
    model, circuit, pattern = (
        problem.model,
        mask_circuit(problem.model, start),
        tracked_pattern(problem.grid, start),
    )
    prepared = [train.take(slice(c, c + 1)) for c in range(len(train.h))]
    weights = _fit_forecast(problem, circuit, prepared)
    forecast, masks = forecast_of(model, circuit, problem.swaps, weights), []
    for channel in prepared:
        tracker = start_tracker(model, circuit, *channel)
        swaps = promising_swaps(forecast, tracker.state[0], channel.h[0])
        plan = climbing_plan(swaps)._replace(steps=len(swaps))
        masks.append(walk(model, problem.grid, problem.rules, plan, tracker, pattern.copy(), *channel).best)
    return weights, _schedule(problem, np.array(masks), prepared)


def _fit_forecast(problem: Problem, circuit: MaskCircuit, prepared: list[PreparedChannels]) -> np.ndarray:
    model, ports = problem.model, circuit.ports
    free = ~np.isin(problem.swaps[:, 1], ports)
    free[free] = permitted(
        problem.grid, problem.rules, tracked_pattern(problem.grid, ports), ports, problem.swaps[free]
    )
    weights = np.repeat(free[:, None], FORECAST_TERMS, axis=1).astype(np.float32)
    forecast = forecast_of(model, circuit, problem.swaps, weights)

    def sample(channel: PreparedChannels) -> tuple[np.ndarray, np.ndarray]:
        tracker, h = start_tracker(model, circuit, *channel), channel.h[0]
        gains = swap_gains(model, tracker, forecast.swaps, h, channel.noise[0])
        return forecast_terms(forecast, tracker.state[0], h), gains

    weights[free] = fitted_weights(map(sample, prepared), len(forecast.swaps))
    return weights


def _schedule(problem: Problem, masks: np.ndarray, prepared: list[PreparedChannels]) -> np.ndarray:
    """Swaps [L, 2] in the order to try them, for channels that stand at `masks` [C, M].

    Each step appends the swap that gains most on average, and applies it on the channels where it gains.
    So a swap can come again, once earlier ones have changed its worth. Every swap follows once more at
    the end, so that a long walk reaches a local optimum.
    """
    gains = np.array([_useful_gains(problem, *pair) for pair in zip(masks, prepared, strict=True)])
    first_gains, order = gains.mean(axis=0), []
    for _ in range(_STEPS):
        index = int(gains.mean(axis=0).argmax())
        order.append(index)
        for c in np.flatnonzero(gains[:, index]):
            masks[c, problem.swaps[index, 0]] = problem.swaps[index, 1]
            gains[c] = _useful_gains(problem, masks[c], prepared[c])
    return problem.swaps[[*order, *np.argsort(-first_gains, kind="stable")]]
