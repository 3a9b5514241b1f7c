"""`adaptive`: for each channel the best mask of a small codebook, then a budget of guarded swaps."""

import numpy as np

from faa_lightning._search.annealing import climbing_plan
from faa_lightning._search.forecast import forecast_of, promising_swaps
from faa_lightning._search.guard import guard_of
from faa_lightning._search.model import Links, links, prepared_rates
from faa_lightning._search.problem import Problem
from faa_lightning._search.schedule import Codebook
from faa_lightning._search.swaps import geometry_of, start_tracker
from faa_lightning._search.walk import walk
from faa_lightning._selectors.base import Selector

# A mask must win by more than two double-precision implementations can differ. bit/s/Hz.
CLEAR_GAIN = 1e-6


class Adaptive(Selector):
    """It tries the swaps that are forecast to gain, and then those of the mask's schedule.

    The choice and the walk are in single precision. Their result is checked against the designed mask in
    double precision, so it is never worse on the channel that it was given.
    """

    _tuned_to_model = _keeps_zones = True

    def __init__(self, problem: Problem, codebook: Codebook, trials: int) -> None:
        super().__init__(problem.system)
        self._problem, self._goal, self._ports = problem, problem.goal, codebook.ports[0]
        self._codebook, self._trials = codebook, trials
        self._guards = [guard_of(problem.sky, ports) for ports in codebook.ports]
        self._geometries = [geometry_of(problem.model, ports) for ports in codebook.ports]
        self._forecasts = [
            forecast_of(problem.model, geometry, problem.swaps, weights)
            for geometry, weights in zip(self._geometries, codebook.forecasts, strict=True)
        ]
        inverses, blocks = (
            np.array([g.inverse for g in self._geometries]),
            np.array([g.block for g in self._geometries]),
        )
        self._first = codebook.ports[:1], inverses[:1].copy(), blocks[:1].copy()
        self._others = codebook.ports[1:], inverses[1:].astype(np.complex64), blocks[1:].astype(np.complex64)

    def _under(self, problem: Problem) -> "Adaptive":
        """The same for another model or goal, which the designed mask must meet."""
        kept = [problem.is_feasible(mask) for mask in problem.mask(self._codebook.ports)]
        other = Adaptive(problem, Codebook(*(part[kept] for part in self._codebook)), self._trials)
        other._seen = self._seen
        return other

    def _improved(self, link: Links) -> np.ndarray:
        """The ports [M] for one channel."""
        problem, model, h, noise = self._problem, self._problem.model, link.h[0], link.noise[0]
        designed = prepared_rates(model, *self._first, h, noise)
        start = int(np.concatenate([designed, prepared_rates(model, *self._others, h, noise)]).argmax())
        tracker, guard = start_tracker(model, self._geometries[start], *link), self._guards[start].copy()
        promising = promising_swaps(self._forecasts[start], tracker.state[0], h)
        plan = climbing_plan(np.concatenate([promising, self._codebook.schedules[start]]), self._trials)
        best = walk(model, problem.sky, problem.rules, plan, tracker, guard, *link).best
        return best if problem.rates(best, link)[0] > designed[0] + CLEAR_GAIN else self._ports

    def _choose(self, channels: np.ndarray) -> np.ndarray:
        masks = np.zeros((len(channels), channels.shape[-1]), bool)
        for index in range(len(channels)):
            masks[index, self._improved(links(channels[index : index + 1], self.system))] = True
        return masks
