"""The real-time search of `adaptive`: the best mask of a small codebook, then a budget of swaps."""

import numpy as np

from faa_lightning._search.annealing import CLEAR_GAIN, climbing_plan
from faa_lightning._search.forecast import forecast_of, promising_swaps
from faa_lightning._search.model import prepare_channels, prepared_rates
from faa_lightning._search.problem import Problem
from faa_lightning._search.schedule import Codebook
from faa_lightning._search.sidelobes import tracked_pattern
from faa_lightning._search.swaps import mask_circuit, start_tracker
from faa_lightning._search.walk import walk


class CodebookClimb:
    """It tries the swaps that are forecast to gain, and then those of the mask's schedule.

    The choice and the walk are in single precision. Their result is checked against the designed mask in
    double precision, so it is never worse on the channel that it was given.
    """

    def __init__(self, problem: Problem, codebook: Codebook, trials: int) -> None:
        self.problem, self.designed = problem, codebook.ports[0]
        self._codebook, self._trials = codebook, trials
        self._patterns = [tracked_pattern(problem.grid, ports) for ports in codebook.ports]
        self._circuits = [mask_circuit(problem.model, ports) for ports in codebook.ports]
        self._forecasts = [
            forecast_of(problem.model, circuit, problem.swaps, weights)
            for circuit, weights in zip(self._circuits, codebook.forecasts, strict=True)
        ]
        inverses, blocks = (
            np.array([g.inverse for g in self._circuits]),
            np.array([g.block for g in self._circuits]),
        )
        self._first = codebook.ports[:1], inverses[:1].copy(), blocks[:1].copy()
        self._others = codebook.ports[1:], inverses[1:].astype(np.complex64), blocks[1:].astype(np.complex64)

    def under(self, problem: Problem) -> "CodebookClimb":
        """The same search for another model or goal, which the designed mask must meet."""
        kept = [problem.is_feasible(mask) for mask in problem.mask(self._codebook.ports)]
        return CodebookClimb(problem, Codebook(*(part[kept] for part in self._codebook)), self._trials)

    def ports(self, normalised: np.ndarray) -> np.ndarray:
        """The active ports [M] for one normalised channel [K, N]."""
        channel = prepare_channels(normalised[None], self.problem.system)
        problem, model, h, noise = self.problem, self.problem.model, channel.h[0], channel.noise[0]
        designed = prepared_rates(model, *self._first, h, noise)
        start = int(np.concatenate([designed, prepared_rates(model, *self._others, h, noise)]).argmax())
        tracker, pattern = start_tracker(model, self._circuits[start], *channel), self._patterns[start].copy()
        promising = promising_swaps(self._forecasts[start], tracker.state[0], h)
        plan = climbing_plan(np.concatenate([promising, self._codebook.schedules[start]]), self._trials)
        best = walk(model, problem.grid, problem.rules, plan, tracker, pattern, *channel).best
        return best if problem.rates(best, channel)[0] > designed[0] + CLEAR_GAIN else self.designed
