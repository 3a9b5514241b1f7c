"""Swaps that someone else proposes, taken wherever the PSLL target allows. No rate is computed."""

import numpy as np

from faa_lightning._search.patterns import end_trial, trial_excess_db
from faa_lightning._search.problem import Problem


class GuardedSwaps:
    """Starts each time from the feasible `ports` [M]."""

    def __init__(self, problem: Problem, ports: np.ndarray) -> None:
        self._problem, self._ports, self._pattern = problem, ports, problem.pattern(ports)

    def take(self, swaps: np.ndarray) -> np.ndarray:
        """The ports after all `swaps` [S, 2] if they meet the target, or else after each that keeps it."""
        problem, ports, pattern = self._problem, self._ports.copy(), self._pattern.copy()

        def swap(slot: int, port: int, room_db: float) -> float:
            move = problem.grid, pattern, slot, ports[slot], port, problem.rules.limit
            if (excess := trial_excess_db(*move, room_db)) < np.inf:
                end_trial(*move, True)
                ports[slot] = port
            return excess

        refused = [(slot, port) for slot, port in swaps.tolist() if swap(slot, port, 0.0) > 0]
        chosen = ports.copy()
        # Swaps that each break the target may keep it together. A last one alone has been tried already.
        if refused and refused != [tuple(swaps[-1])]:
            for slot, port in refused[:-1]:
                swap(slot, port, np.inf)
            if swap(*refused[-1], 0.0) == 0 and (ports[swaps[:, 0]] == swaps[:, 1]).all():
                chosen = ports
        return chosen if problem.is_surely_feasible(chosen) else self._ports
