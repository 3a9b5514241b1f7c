"""The long annealing on a single channel that `search` runs."""

import numpy as np

from faa_lightning._search.annealing import CLEAR_GAIN, ROUND, anneal, climb, feasible_ports, swap_scale
from faa_lightning._search.model import prepare_channels
from faa_lightning._search.problem import Problem

# First and last temperature, in units of `swap_scale`.
_TEMPERATURES = (0.27, 0.06)


class ChannelAnnealing:
    """Tries `moves` swaps on each channel. The result depends on the channel, the start and `seed` alone."""

    def __init__(self, problem: Problem, moves: int, seed: int) -> None:
        self.problem, self._seed = problem, seed
        # A small array gains nothing from slower cooling, so its moves go to restarts.
        self._chains = max(1, moves // max(len(problem.swaps) ** 2, ROUND))
        self._cooling = np.geomspace(*_TEMPERATURES, -(-moves // (self._chains * ROUND)))

    def any_start(self) -> np.ndarray:
        """Ports [M] that meet the goal, found without any channel. Raises `NoFeasibleMask`."""
        return feasible_ports(self.problem, np.random.default_rng(self._seed))

    def ports(self, h: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Active ports [M] for the normalised channel h [K, N], never worse than the feasible `start`."""
        problem, rng = self.problem, np.random.default_rng(self._seed)
        channel = prepare_channels(h[None], problem.system)
        scale, candidates = swap_scale(problem, start, channel, rng), [start]
        for chain in range(self._chains):
            ports = problem.random_ports(rng) if chain else start
            found = anneal(problem, ports, lambda _: channel, self._cooling, scale, rng)
            if found:
                candidates.append(max(found, key=lambda pair: pair[0])[1])
        tops = [climb(problem, ports, channel) for ports in candidates]
        best = max(tops, key=lambda ports: problem.rates(ports, channel)[0])
        return (
            best if problem.rates(best, channel)[0] > problem.rates(start, channel)[0] + CLEAR_GAIN else start
        )
