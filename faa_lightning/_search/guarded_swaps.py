"""Swaps that someone else proposes, taken wherever the PSLL target allows. No rate is computed."""

import numpy as np

from faa_lightning._search.problem import Problem


class GuardedSwaps:
    """Starts each time from the feasible `ports` [M]."""

    def __init__(self, problem: Problem, ports: np.ndarray) -> None:
        self._problem, self._ports = problem, ports

    def take(self, swaps: np.ndarray) -> np.ndarray:
        """The ports after all `swaps` [S, 2] if they meet the target, or else after each that keeps it."""
        problem, ports = self._problem, self._ports.copy()
        ports[swaps[:, 0]] = swaps[:, 1]
        if problem.is_feasible(problem.mask(ports)):
            return ports
        ports = self._ports.copy()
        for slot, port in swaps:
            ports[slot] = port
            if not problem.is_feasible(problem.mask(ports)):
                ports[slot] = self._ports[slot]
        return ports
