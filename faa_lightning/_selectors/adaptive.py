"""`adaptive`: for each channel the best mask of a small codebook, then a budget of guarded swaps."""

import numpy as np

from faa_lightning._search.annealing import climbing_plan
from faa_lightning._search.guard import guard_of
from faa_lightning._search.model import Links, links, prepared_rates
from faa_lightning._search.problem import Problem
from faa_lightning._search.swaps import geometry_of, start_tracker
from faa_lightning._search.walk import walk
from faa_lightning._selectors.base import Selector

# A mask must win by more than two double-precision implementations can differ. bit/s/Hz.
CLEAR_GAIN = 1e-6


class Adaptive(Selector):
    """The masks of `codebook` [B, M] are feasible, and the first is the designed one. `swaps` is [B, L, 2].

    The choice and the walk are in single precision. Their result is checked against the designed mask in
    double precision, so it is never worse on the channel that it was given.
    """

    _tuned_to_model = _keeps_zones = True

    def __init__(self, problem: Problem, codebook: np.ndarray, swaps: np.ndarray, trials: int) -> None:
        super().__init__(problem.system)
        self._problem, self._goal, self._ports = problem, problem.goal, codebook[0]
        self._codebook, self._swaps, self._trials = codebook, swaps, trials
        self._plans = [climbing_plan(schedule, trials) for schedule in swaps]
        self._guards = [guard_of(problem.sky, ports) for ports in codebook]
        self._geometries = [geometry_of(problem.model, ports) for ports in codebook]
        inverses, blocks = (
            np.array([g.inverse for g in self._geometries]),
            np.array([g.block for g in self._geometries]),
        )
        self._all_single = codebook, inverses.astype(np.complex64), blocks.astype(np.complex64)
        self._first_double = codebook[:1], inverses[:1].copy(), blocks[:1].copy()

    def _under(self, problem: Problem) -> "Adaptive":
        """The same for another model or goal, which the designed mask must meet."""
        kept = [problem.is_feasible(mask) for mask in problem.mask(self._codebook)]
        other = Adaptive(problem, self._codebook[kept], self._swaps[kept], self._trials)
        other._seen = self._seen
        return other

    def _improved(self, link: Links) -> np.ndarray:
        """The ports [M] for one channel."""
        problem, h, noise = self._problem, link.h[0], link.noise[0]
        model, start = problem.model, int(prepared_rates(problem.model, *self._all_single, h, noise).argmax())
        tracker = start_tracker(model, self._geometries[start], *link)
        designed = prepared_rates(model, *self._first_double, h, noise)[0] if start else tracker.rates[0]
        guard = self._guards[start].copy()
        best = walk(model, problem.sky, problem.rules, self._plans[start], tracker, guard, *link).best
        return best if problem.rates(best, link)[0] > designed + CLEAR_GAIN else self._ports

    def _choose(self, channels: np.ndarray) -> np.ndarray:
        masks = np.zeros((len(channels), channels.shape[-1]), bool)
        for index in range(len(channels)):
            masks[index, self._improved(links(channels[index : index + 1], self.system))] = True
        return masks
