"""The real-time search of `adaptive`: the best mask of a small codebook, then a budget of swaps."""

from typing import NamedTuple

import numpy as np

from faa_lightning._search.annealing import climbing_plan
from faa_lightning._search.backend import PreparedChannels, prepare_channels
from faa_lightning._search.forecast import Forecast
from faa_lightning._search.model import SwapModel, codebook_rates
from faa_lightning._search.own_precoder import plain_climb
from faa_lightning._search.problem import CLEAR_GAIN, Problem
from faa_lightning._search.ranking import forecast_of, promising_swaps
from faa_lightning._search.schedule import Codebook
from faa_lightning._search.swaps import MaskCircuit, mask_circuit, start_tracker
from faa_lightning._search.walk import walk

# Channels whose masks a slow precoder confirms in one batch.
_BATCH = 64


class _Circuits(NamedTuple):
    """What the codebook's masks need under one model, and no channel changes."""

    circuits: list[MaskCircuit]
    forecasts: list[Forecast]
    designed: tuple[np.ndarray, np.ndarray, np.ndarray]  # for `codebook_rates`, in double precision
    others: tuple[np.ndarray, np.ndarray, np.ndarray]  # and in single


class CodebookClimb:
    """It tries the swaps that are forecast to gain, and then those of the mask's schedule.

    The choice and the walk are in single precision. Their result is checked against the designed mask in
    double precision under the real precoder, so it is never worse on the channel that it was given.
    The designed mask must be feasible. Other masks of the codebook that are not are left out.
    """

    def __init__(self, problem: Problem, codebook: Codebook, trials: int) -> None:
        kept = [True, *(problem.is_feasible(mask) for mask in problem.mask(codebook.ports)[1:])]
        self.problem, self.designed = problem, codebook.ports[0]
        self._whole, self._codebook = codebook, Codebook(*(part[kept] for part in codebook))
        self._trials = trials
        self._patterns = [problem.pattern(ports) for ports in self._codebook.ports]
        self._usual = self._circuits(problem.model)

    def under(self, problem: Problem) -> "CodebookClimb":
        """The same search for another model or goal, which the designed mask must meet."""
        return CodebookClimb(problem, self._whole, self._trials)

    def ports(self, normalised: np.ndarray) -> np.ndarray:
        """The active ports [n, M] for normalised channels [n, K, N]."""
        problem, found = self.problem, np.empty((len(normalised), len(self.designed)), np.int64)
        for first in range(0, len(found), _BATCH):
            part = slice(first, first + _BATCH)
            channels = problem.as_served(self.designed, prepare_channels(normalised[part], problem.system))
            found[part] = [self._climb(channels.take(slice(c, c + 1))) for c in range(len(channels.h))]
            if not problem.is_exact:
                found[part] = problem.confirmed(found[part], self.designed, channels)
        return found

    def _circuits(self, model: SwapModel) -> _Circuits:
        ports = self._codebook.ports
        circuits = [mask_circuit(model, own) for own in ports]
        forecasts = [
            forecast_of(model, circuit, self.problem.swaps, weights)
            for circuit, weights in zip(circuits, self._codebook.forecasts, strict=True)
        ]
        inverses, blocks = np.array([c.inverse for c in circuits]), np.array([c.block for c in circuits])
        designed = ports[:1], inverses[:1].copy(), blocks[:1].copy()
        others = ports[1:], inverses[1:].astype(np.complex64), blocks[1:].astype(np.complex64)
        return _Circuits(circuits, forecasts, designed, others)

    def _climb(self, channel: PreparedChannels) -> np.ndarray:
        """The ports for one channel. Where the kernels' rate is the real one, they are already confirmed."""
        problem, masks = self.problem, self._codebook.ports
        model, (h, noise, _) = problem.near(self.designed, channel)
        prepared = self._usual if model is problem.model else self._circuits(model)
        if problem.is_own:
            rates = problem.rates(masks, channel.take(np.zeros(len(masks), int)))
        else:
            parts = prepared.designed, prepared.others
            rates = np.concatenate([codebook_rates(model, *part, h[0], noise[0]) for part in parts])
        start = int(rates.argmax())
        tracker = start_tracker(model, prepared.circuits[start], h, noise)
        promising = promising_swaps(model, prepared.forecasts[start], tracker, h[0])
        swaps = np.concatenate([promising, self._codebook.schedules[start]])
        if problem.is_own:
            return plain_climb(problem, masks[start], channel, swaps, self._trials)
        plan, pattern = climbing_plan(swaps, self._trials), self._patterns[start].copy()
        best = walk(model, problem.grid, problem.rules, plan, tracker, pattern, h, noise).best
        if not problem.is_exact:
            return best
        is_better = problem.rates(best, channel)[0] > rates[0] + CLEAR_GAIN
        return best if is_better and problem.holds_in_double(best) else self.designed
