"""What `adaptive` learns from training channels: its codebook, and the order of each mask's swaps."""

from typing import NamedTuple

import numpy as np

from faa_lightning._search.annealing import LEAST_GAIN, climbing_plan
from faa_lightning._search.backend import PreparedChannels
from faa_lightning._search.circuit import MaskCircuit, mask_circuit
from faa_lightning._search.forecast import FORECAST_TERMS
from faa_lightning._search.model import SwapModel
from faa_lightning._search.problem import Problem
from faa_lightning._search.ranking import fitted_weights, forecast_of, promising_swaps, terms_on
from faa_lightning._search.swaps import Tracker, start_tracker
from faa_lightning._search.walk import swap_gains, walk

# A further mask costs as much time as three swap trials, and past this size gains less than they do.
CODEBOOK_SIZE = 8
# Large zones allow thousands of swaps, nearly all of which always lose. So many of the best are learned,
_SHORTLIST = 384
# and they are found by trying all swaps on so many channels.
_PROBES = 6
# The schedule needs only each swap's mean gain, for which fewer channels do than for the forecast.
_SCHEDULE_CHANNELS = 32


class Codebook(NamedTuple):
    """B feasible masks, of which the first is the designed one, and what to try from each."""

    ports: np.ndarray  # [B, M], in slots
    forecasts: np.ndarray  # float32 [B, S, FORECAST_TERMS] for `Problem.swaps`; zero for a swap without one
    schedules: np.ndarray  # [B, L, 2], the swaps to try after the promising ones


def choose_codebook(rates: np.ndarray, size: int) -> list[int]:
    """Up to `size` rows of `rates` [masks, channels]: the first, then each that adds most to their best."""
    chosen = [0]
    while len(chosen) < size:
        gains = np.maximum(rates - rates[chosen].max(axis=0), 0).mean(axis=1)
        if gains.max() < LEAST_GAIN:
            break
        chosen.append(int(gains.argmax()))
    return chosen


def learn_swaps(
    problem: Problem, start: np.ndarray, train: PreparedChannels
) -> tuple[np.ndarray, np.ndarray]:
    """The forecast weights [S, FORECAST_TERMS] and the schedule [S, 2] of the mask `start`."""
    model, train = problem.near(start, train)
    circuit = mask_circuit(model, start)
    channels = [train.take(slice(c, c + 1)) for c in range(len(train.h))]
    listed = _shortlist(problem, model, circuit, channels[:_PROBES])
    weights = np.zeros((len(problem.swaps), FORECAST_TERMS), np.float32)
    forecast_for = listed[problem.permitted(start, problem.swaps[listed])]
    weights[forecast_for] = 1
    unfitted = forecast_of(model, circuit, problem.swaps, weights)

    def sample(channel: PreparedChannels) -> tuple[np.ndarray, np.ndarray]:
        tracker = start_tracker(model, circuit, channel.h, channel.noise)
        return terms_on(model, unfitted, tracker, channel.h[0]), _gains(
            model, tracker, unfitted.swaps, channel
        )

    weights[forecast_for] = fitted_weights(map(sample, channels), len(forecast_for))

    # The schedule lists swaps by what they still gain, on average, once the promising ones have been tried.
    forecast, worth = forecast_of(model, circuit, problem.swaps, weights), np.zeros(len(problem.swaps))
    for channel in channels[:_SCHEDULE_CHANNELS]:
        h, noise, _ = channel
        tracker = start_tracker(model, circuit, h, noise)
        promising = promising_swaps(model, forecast, tracker, h[0])
        plan = climbing_plan(promising)._replace(steps=len(promising))
        walk(model, problem.grid, problem.rules, plan, tracker, problem.pattern(start), h, noise)
        gains = _gains(model, tracker, problem.swaps[listed], channel)
        useful = gains > LEAST_GAIN
        useful[useful] = problem.permitted(tracker.ports, problem.swaps[listed[useful]])
        worth[listed[useful]] += gains[useful]
    return weights, problem.swaps[np.argsort(-worth, kind="stable")]


def _gains(model: SwapModel, tracker: Tracker, swaps: np.ndarray, channel: PreparedChannels) -> np.ndarray:
    return swap_gains(model, tracker, swaps, channel.h[0], channel.noise[0])


def _shortlist(
    problem: Problem, model: SwapModel, circuit: MaskCircuit, probes: list[PreparedChannels]
) -> np.ndarray:
    """Ascending indices into `problem.swaps`: all of them, or the permitted ones that gain most at best."""
    if len(problem.swaps) <= _SHORTLIST:
        return np.arange(len(problem.swaps))
    permitted = np.flatnonzero(problem.permitted(circuit.ports, problem.swaps))
    gains = np.array(
        [
            _gains(
                model, start_tracker(model, circuit, probe.h, probe.noise), problem.swaps[permitted], probe
            )
            for probe in probes
        ]
    )
    hope = gains.mean(axis=0) + gains.std(axis=0)
    return np.sort(permitted[np.argsort(-hope, kind="stable")[:_SHORTLIST]])
