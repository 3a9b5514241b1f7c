"""From scores to a mask that keeps the quotas, the spacing and the PSLL target, whatever the scores are."""

import numpy as np
import torch

from faa_lightning._errors import InputError
from faa_lightning._search import ChannelAnnealing, GuardedSwaps, Problem
from faa_lightning.channels._bands import Bands
from faa_lightning.selectors._base import Selector, Traits
from faa_lightning.selectors._network import OnChannels

# The repair of an anchor weighs this many of the cheapest swaps in each step, for at most so many steps.
_REPAIR_SWAPS, _REPAIR_STEPS = 192, 32


def anchor_ports(problem: Problem, scores: np.ndarray, seed: int) -> np.ndarray:
    """The ports [M] with the best `scores` [N], repaired if they break a rule. Raises `NoFeasibleMask`.

    The repair looks at the rules and the scores, and never at a rate. Of the swaps that leave the fewest
    ports too close, it takes the one that lowers the PSLL most, until some swap reaches the target, and of
    those it takes the one that costs the least score.
    """
    system, goal = problem.system, problem.goal
    ports, may_enter = problem.zones.best_ports(scores), np.ones(len(scores), bool)
    for _ in range(_REPAIR_STEPS):
        if goal.feasible(system, mask := problem.mask(ports)):
            return ports
        swaps = problem.swaps[(may_enter & ~mask)[problem.swaps[:, 1]]]
        if not len(swaps):
            break
        if goal.min_spacing:
            close, leaving = goal.too_close(system), ports[swaps[:, 0]]
            crowding = close[:, ports].sum(axis=1)
            change = crowding[swaps[:, 1]] - close[swaps[:, 1], leaving] - crowding[leaving]
            swaps = swaps[change == change.min()]
        swaps = swaps[
            np.argsort(scores[ports[swaps[:, 0]]] - scores[swaps[:, 1]], kind="stable")[:_REPAIR_SWAPS]
        ]
        candidates = np.tile(ports, (len(swaps), 1))
        candidates[np.arange(len(swaps)), swaps[:, 0]] = swaps[:, 1]
        lowest, chosen = np.inf, 0
        for index, candidate in enumerate(candidates):
            if (level := float(goal.level_db(system, problem.mask(candidate)))) < lowest:
                lowest, chosen = level, index
            if goal.allows(level):
                break
        may_enter[ports[swaps[chosen, 0]]] = False  # or the next step could simply undo this one
        ports = candidates[chosen]
    return ChannelAnnealing(problem, 1, seed).any_start()


class AnchoredProjection:
    """Moves from the feasible `anchor` [M] toward each channel's best ports, as far as the target allows."""

    def __init__(self, problem: Problem, anchor: np.ndarray) -> None:
        self._problem, self._anchor, self._is_idle = problem, anchor, ~problem.mask(anchor)
        self._zones, self._guard = problem.system.zones, GuardedSwaps(problem, anchor)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """Finite scores [N] → active ports [M]."""
        best, anchor = self._problem.zones.best_ports(scores), self._anchor
        is_passed_over = np.ones(len(scores), bool)
        is_passed_over[best] = False
        # In each zone, the best port that enters takes the slot of the worst one that leaves, and so on.
        entering, slots = best[self._is_idle[best]], np.flatnonzero(is_passed_over[anchor])
        leaving = anchor[slots]
        slots = slots[np.lexsort((scores[leaving], self._zones[leaving]))]
        surest_first = np.argsort(scores[anchor[slots]] - scores[entering], kind="stable")
        swaps = np.column_stack([slots, entering])[surest_first]
        return self._spaced(best, swaps) if self._problem.goal.min_spacing else self._guard.take(swaps)

    def _spaced(self, best: np.ndarray, swaps: np.ndarray) -> np.ndarray:
        """`GuardedSwaps` knows nothing of a spacing, so with one the swaps are judged one by one."""
        problem, ports = self._problem, self._anchor.copy()
        if problem.goal.feasible(problem.system, problem.mask(best)):
            return best
        for swap in swaps:
            if problem.permitted(ports, swap[None])[0]:
                ports[swap[0]] = swap[1]
        return ports if problem.goal.feasible(problem.system, problem.mask(ports)) else self._anchor


class TopScores(Selector):
    """Each zone's best-scored ports, as far as the rules allow on the way from the feasible `anchor` [M].

    `scores` maps channels [n, K, N] to [n, N]. On a band, the mean of its subcarriers' scores counts.

    Args:
        confirms: whether a mask replaces the anchor only if its objective is higher.
        pilots_on_anchor: whether the masks stay so near the anchor that the pilots should observe it.
    """

    traits = Traits(keeps_zones=True, tuned_to_model=True)

    def __init__(
        self,
        problem: Problem,
        scores: OnChannels,
        anchor: np.ndarray,
        *,
        confirms: bool = False,
        pilots_on_anchor: bool = False,
    ) -> None:
        super().__init__(problem.system)
        if not problem.goal.feasible(problem.system, problem.mask(anchor)):
            raise InputError("The selector's anchor mask misses its PSLL target on this array. Train anew.")
        self.scores, self.anchor, self.project = scores, anchor, AnchoredProjection(problem, anchor)
        self._problem, self._confirms, self._pilots_on_anchor = problem, confirms, pilots_on_anchor

    @property
    def pilot_mask(self) -> np.ndarray | None:
        return self._problem.mask(self.anchor) if self._pilots_on_anchor else None

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        scores = self.scores(bands.reshape(-1, *bands.shape[2:]))
        scores = scores.reshape(*bands.shape[:2], -1).mean(axis=1) if bands.shape[1] > 1 else scores
        ports = np.array([self.project(row) for row in scores])
        if self._confirms:
            self._keep_confirmed(bands, ports)
        return self._problem.mask(ports)

    def _keep_confirmed(self, bands: np.ndarray, ports: np.ndarray) -> None:
        """Put the anchor back into the rows of `ports` [n, M] that do not beat it."""
        moved = np.flatnonzero((ports != self.anchor).any(axis=1))
        if len(moved):
            pairs = np.sort(np.stack(np.broadcast_arrays(ports[moved], self.anchor), axis=1))
            band = Bands.of(self.system, bands[moved])
            with torch.no_grad():
                new, old = self._problem.goal.values(self.system, band.h, band.noise, pairs).T
            ports[moved[(new <= old).numpy()]] = self.anchor
