"""The masks a few swaps away from one fixed mask, as a learned selector explores them."""

from collections.abc import Iterable

import numpy as np

from faa_lightning._search.annealing import CLEAR_GAIN, anneal, climb, swap_scale
from faa_lightning._search.model import prepare_channels
from faa_lightning._search.problem import Problem
from faa_lightning._search.sidelobes import move_port, tracked_pattern
from faa_lightning._search.swaps import mask_circuit, start_tracker
from faa_lightning._search.walk import permitted, swap_gains

# In units of `swap_scale`. Masks far from the centre could not be predicted from the gains around it.
_COOL = np.geomspace(0.06, 0.02, 3)


class Neighbourhood:
    """The surroundings of the feasible mask `ports` [M]. Channels are normalised, [K, N].

    Attributes:
        swaps: [S, 2], each slot with each idle port of its zone.
        allowed: bool [S], whether the swap, taken alone, keeps the PSLL target and the spacing.
    """

    def __init__(self, problem: Problem, ports: np.ndarray) -> None:
        self.problem, self.ports = problem, ports
        self._pattern, self._circuit = (
            tracked_pattern(problem.grid, ports),
            mask_circuit(problem.model, ports),
        )
        self.swaps = problem.swaps[~problem.mask(ports)[problem.swaps[:, 1]]]
        self.allowed = permitted(problem.grid, problem.rules, self._pattern.copy(), ports, self.swaps)

    def gains(self, h: np.ndarray) -> tuple[np.ndarray, float]:
        """What each of `swaps` would add to R_EM, [S], and R_EM without any."""
        model, channel = self.problem.model, prepare_channels(h[None], self.problem.system)
        tracker = start_tracker(model, self._circuit, *channel)
        return swap_gains(model, tracker, self.swaps, channel.h[0], channel.noise[0]), tracker.rates[0]

    def after(self, swaps: Iterable[np.ndarray], h: np.ndarray, rate: float) -> np.ndarray:
        """The ports after each of `swaps` that the rules allow, if they beat `rate`; else the centre's."""
        problem, ports, pattern = self.problem, self.ports.copy(), self._pattern.copy()
        for swap in swaps:
            slot, port = swap
            untouched = ports[slot] == self.ports[slot] and port not in ports
            if untouched and permitted(problem.grid, problem.rules, pattern, ports, swap[None])[0]:
                move_port(problem.grid, pattern, ports[slot], port)
                ports[slot] = port
        reached = problem.rates(ports, prepare_channels(h[None], problem.system))[0]
        return ports if reached > rate + CLEAR_GAIN else self.ports

    def typical_gain(self, channels: np.ndarray, rng: np.random.Generator) -> float:
        """The typical change of the rate by one swap on `channels` [C, K, N], in bit/s/Hz."""
        return swap_scale(self.problem, self.ports, prepare_channels(channels, self.problem.system), rng)

    def best_nearby(self, h: np.ndarray, typical_gain: float, rng: np.random.Generator) -> np.ndarray:
        """The ports that a short, cool annealing from the centre finds for h."""
        problem, channel = self.problem, prepare_channels(h[None], self.problem.system)
        found = anneal(problem, self.ports, lambda _: channel, _COOL, typical_gain, rng)
        return climb(problem, max(found, key=lambda pair: pair[0])[1] if found else self.ports, channel)
