"""The long annealing on a single channel that `search` runs."""

import numpy as np

from faa_lightning._search.annealing import ROUND, anneal, climb, feasible_ports, swap_scale
from faa_lightning._search.backend import prepare_channels
from faa_lightning._search.problem import Problem
from faa_lightning._search.stand_in import best_plain_climb, plain_climb, varied_starts, with_best_stand_in

# First and last temperature, in units of `swap_scale`.
_TEMPERATURES = (0.27, 0.06)
# A trial of `plain_climb` takes about as long as so many in the kernels.
_PLAIN_COST = 64


class ChannelAnnealing:
    """Tries `moves` swaps on each band. The result depends on the band, the start and `seed` alone."""

    def __init__(self, problem: Problem, moves: int, seed: int) -> None:
        self.problem, self._moves, self._seed = problem, moves, seed
        # A small array gains nothing from slower cooling, so its moves go to restarts.
        self._chains = max(1, moves // max(len(problem.swaps) ** 2, ROUND))
        self._cooling = np.geomspace(*_TEMPERATURES, -(-moves // (self._chains * ROUND)))

    def any_start(self) -> np.ndarray:
        """Ports [M] that meet the goal, found without any channel. Raises `NoFeasibleMask`."""
        return feasible_ports(self.problem, np.random.default_rng(self._seed))

    def ports(self, band: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Active ports [M] for one normalised band [F, K, N], never worse than the feasible `start`."""
        rng = np.random.default_rng(self._seed)
        # A swap may be dropped after a few subcarriers, so those must be a fair sample of the band.
        channel = prepare_channels(band[None], self.problem.system).take(rng.permutation(len(band)))
        problem = with_best_stand_in(self.problem, start, channel, rng)
        channel = problem.for_served_users(start, channel)
        scale, candidates = swap_scale(problem, start, channel, rng), [start]
        for chain in range(self._chains):
            ports = problem.zones.random_ports(rng) if chain else start
            found = anneal(problem, ports, lambda _: channel, self._cooling, scale, rng)
            if found:
                candidates.append(max(found, key=lambda pair: pair[0])[1])
        tops = np.array([start, *(climb(problem, ports, channel) for ports in candidates)])
        best = tops[problem.band_rates(tops, channel).argmax()]
        trials = -(-self._moves // _PLAIN_COST)
        if not problem.has_kernel_objective:
            starts = np.array([best, *varied_starts(problem, start, rng)])
            best = best_plain_climb(problem, starts, channel, trials, rng)
        elif problem.needs_stand_in:
            best = plain_climb(problem, best, channel, problem.swaps, trials)[0]
        return problem.confirmed(best[None], start, channel)[0]
