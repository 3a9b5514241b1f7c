"""From scores to a mask that keeps the zone quotas and meets the PSLL target, whatever the scores are."""

import numpy as np

from faa_lightning._search import ChannelAnnealing, GuardedSwaps, Problem
from faa_lightning.physics._zones import port_zones

# The repair of an anchor weighs this many of the cheapest swaps in each step, for at most so many steps.
_REPAIR_SWAPS, _REPAIR_STEPS = 192, 32


def anchor_ports(problem: Problem, scores: np.ndarray, seed: int) -> np.ndarray:
    """The ports [M] with the best `scores` [N], repaired if they miss the target. Raises `NoFeasibleMask`.

    The repair looks at the PSLL and the scores, and never at a rate. It takes the swap that lowers the PSLL
    most, until some swap reaches the target, and of those it takes the one that costs the least score.
    """
    system, goal = problem.system, problem.goal
    ports, may_enter = problem.zones.best_ports(scores), np.ones(len(scores), bool)
    for _ in range(_REPAIR_STEPS):
        if problem.is_feasible(mask := problem.mask(ports)):
            return ports
        swaps = problem.swaps[(may_enter & ~mask)[problem.swaps[:, 1]]]
        if not len(swaps):
            break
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
        self._zones, self._guard = port_zones(problem.system.array), GuardedSwaps(problem, anchor)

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
        return self._guard.take(np.column_stack([slots, entering])[surest_first])
