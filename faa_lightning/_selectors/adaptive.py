"""`adaptive`: a budget of guarded swaps around the designed mask, for each channel."""

import numpy as np

from faa_lightning._physics.system import System
from faa_lightning._search.annealing import climbing_plan
from faa_lightning._search.guard import field_of, start_guard
from faa_lightning._search.model import Links, links
from faa_lightning._search.problem import Problem
from faa_lightning._search.swaps import geometry_of, start_tracker
from faa_lightning._search.walk import walk
from faa_lightning._selectors.base import Selector
from faa_lightning._settings.selectors import Goal

# A mask must win by more than two double-precision implementations can differ. bit/s/Hz.
CLEAR_GAIN = 1e-6


class Adaptive(Selector):
    """Tries `swaps` [L, 2] in turn on the mask `ports` [M], and keeps those that gain and stay feasible.

    The walk is in single precision. Its last mask is checked against the first in double precision, so
    it is never worse than `ports` on the channel that it was given.
    """

    _tuned_to_model = True

    def __init__(self, system: System, goal: Goal, ports: np.ndarray, swaps: np.ndarray, trials: int) -> None:
        super().__init__(system)
        self._problem = problem = Problem(system, goal)
        self._goal, self._ports, self._plan = goal, ports, climbing_plan(swaps, trials)
        self._geometry, self._field = geometry_of(problem.model, ports), field_of(problem.sky, ports)

    def _under(self, system: System, goal: Goal) -> "Adaptive":
        """The same schedule for another model or goal, which `ports` must meet."""
        other = Adaptive(system, goal, self._ports, self._plan.swaps, self._plan.trials)
        other._seen = self._seen
        return other

    def _improved(self, link: Links) -> np.ndarray:
        """The ports [M] for one channel."""
        problem = self._problem
        tracker = start_tracker(problem.model, self._geometry, *link)
        before = tracker.rates[0]
        outcome = walk(
            problem.model, problem.sky, problem.rules, self._plan, tracker, start_guard(self._field), *link
        )
        if outcome.best_rate > before and problem.rates(outcome.best, link)[0] > before + CLEAR_GAIN:
            return outcome.best
        return self._ports

    def _choose(self, channels: np.ndarray) -> np.ndarray:
        masks = np.zeros((len(channels), channels.shape[-1]), bool)
        for index in range(len(channels)):
            masks[index, self._improved(links(channels[index : index + 1], self.system))] = True
        return masks
