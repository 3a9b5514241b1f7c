"""The masks a few swaps away from one fixed mask, as a learned selector explores them."""

from collections.abc import Iterable

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._search.annealing import anneal, climb, swap_scale
from faa_lightning._search.backend import prepare_channels
from faa_lightning._search.circuit import mask_circuit
from faa_lightning._search.patterns import end_trial, trial_excess_db
from faa_lightning._search.problem import CLEAR_GAIN, Problem
from faa_lightning._search.swaps import start_tracker
from faa_lightning._search.walk import swap_gains

# In units of `swap_scale`. Masks far from the centre could not be predicted from the gains around it.
_COOL = np.geomspace(0.06, 0.02, 3)


class Neighbourhood:
    """The surroundings of the feasible mask `ports` [M]. Channels are normalised, [K, N].

    Attributes:
        swaps: [S, 2], each slot with each idle port of its zone.
        allowed: bool [S], whether the swap, taken alone, keeps the PSLL target and the spacing.
    """

    def __init__(self, problem: Problem, ports: np.ndarray) -> None:
        if not problem.is_exact:
            raise InputError(
                f"swap_scorer reads the exact gain of every swap, which backend.precoder="
                f"{problem.system.backend.precoder} does not offer. Use adaptive, or one of the precoders "
                "rzf, mrt, zf and mmse."
            )
        if not problem.is_feasible(problem.mask(ports)):
            raise InputError(
                "swap_scorer's designed mask misses its realized PSLL target on this array model. "
                "Design and train it anew for this one."
            )
        self.problem, self.ports = problem, ports
        self._circuit = mask_circuit(problem.model, ports)
        self.swaps = problem.swaps[~problem.mask(ports)[problem.swaps[:, 1]]]
        self.allowed = problem.permitted(ports, self.swaps)

    def gains(self, h: np.ndarray) -> tuple[np.ndarray, float]:
        """What each of `swaps` would add to R_EM, [S], and R_EM without any."""
        model, channel = self.problem.model, prepare_channels(h[None], self.problem.system)
        tracker = start_tracker(model, self._circuit, channel.h, channel.noise)
        return swap_gains(model, tracker, self.swaps, channel.h[0], channel.noise[0]), tracker.rates[0]

    def after(self, swaps: Iterable[np.ndarray], h: np.ndarray, rate: float) -> np.ndarray:
        """The ports after each of `swaps` that the rules allow, if they beat `rate`; else the centre's."""
        problem, ports = self.problem, self.ports.copy()
        for swap in swaps:
            slot, port = swap
            if ports[slot] == self.ports[slot] and problem.permitted(ports, swap[None])[0]:
                ports[slot] = port
        reached = problem.rates(ports, prepare_channels(h[None], problem.system))[0]
        return ports if reached > rate + CLEAR_GAIN and problem.is_surely_feasible(ports) else self.ports

    def typical_gain(self, channels: np.ndarray, rng: np.random.Generator) -> float:
        """The typical change of the rate by one swap on `channels` [C, K, N], in bit/s/Hz."""
        return swap_scale(self.problem, self.ports, prepare_channels(channels, self.problem.system), rng)

    def best_nearby(self, h: np.ndarray, typical_gain: float, rng: np.random.Generator) -> np.ndarray:
        """The ports that a short, cool annealing from the centre finds for h."""
        problem, channel = self.problem, prepare_channels(h[None], self.problem.system)
        found = anneal(problem, self.ports, lambda _: channel, _COOL, typical_gain, rng)
        return climb(problem, max(found, key=lambda pair: pair[0])[1] if found else self.ports, channel)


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
