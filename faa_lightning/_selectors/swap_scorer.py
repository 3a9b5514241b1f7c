"""`swap_scorer`: a CNN reads each port's exact sensitivity around the designed mask, and proposes swaps."""

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._search.guard import guard_of, move_port
from faa_lightning._search.model import Links, links
from faa_lightning._search.problem import Problem
from faa_lightning._search.swaps import geometry_of, start_tracker
from faa_lightning._search.walk import permitted, swap_gains
from faa_lightning._selectors.adaptive import CLEAR_GAIN
from faa_lightning._selectors.base import Selector
from faa_lightning._selectors.ia_zpa.compiled import Weights, cnn_scores

# A port replaces the designed one if the CNN's log-odds favour it by this much. Chosen on validation.
_MARGIN = 0.4
_CLIP = 3.0


class Sensitivities:
    """The single swaps of the feasible mask `ports` [M], and the CNN's input made from their gains."""

    def __init__(self, problem: Problem, ports: np.ndarray) -> None:
        self.problem, self.ports, mask = problem, ports, problem.mask(ports)
        self.guard, self._geometry = guard_of(problem.sky, ports), geometry_of(problem.model, ports)
        self.swaps = problem.swaps[~mask[problem.swaps[:, 1]]]
        allowed = np.zeros(len(mask))
        allowed[
            self.swaps[permitted(problem.sky, problem.rules, self.guard.copy(), ports, self.swaps), 1]
        ] = 1
        positions = problem.system.positions
        self._constant = np.vstack(
            [positions.T / np.maximum(positions.std(axis=0), 1e-9)[:, None], 2 * mask, allowed]
        )

    def features(self, link: Links) -> tuple[np.ndarray, float]:
        """float32 [8, N] for one channel, and the designed mask's rate on it.

        The planes are x, y, the mask, whether the guard lets the port in, three views of the gain g of its
        best swap (clipped, its sign, its positive part), and the best gain on offer for the slots it
        competes for. Gains are in units of their mean size on this channel.
        """
        model, (slots, ports) = self.problem.model, self.swaps.T
        tracker = start_tracker(model, self._geometry, *link)
        gains = np.nan_to_num(swap_gains(model, tracker, self.swaps, link.h[0], link.noise[0]))
        gains = np.clip(gains / (np.abs(gains).sum() / max(len(gains), 1) + 1e-12), -_CLIP, _CLIP)
        own, rival = np.full((2, self._constant.shape[1]), -_CLIP)
        of_slot = np.full(len(self.ports), -_CLIP)
        np.maximum.at(own, ports, gains)
        np.maximum.at(of_slot, slots, gains)
        np.maximum.at(rival, ports, of_slot[slots])
        own[self.ports], rival[self.ports] = 0, of_slot
        planes = [self._constant, own, np.tanh(5 * own), 3 * np.maximum(own, 0), 2 * rival]
        return np.vstack(planes, dtype=np.float32), tracker.rates[0]


class SwapScorer(Selector):
    """Takes the CNN's swaps, surest first, wherever the PSLL guard and the spacing allow.

    No swap is checked for its rate. Only the last mask is: if it is no better, the designed one stands.
    """

    _tuned_to_model = _keeps_zones = True
    _kind = "swap_scorer"

    def __init__(self, around: Sensitivities, weights: Weights) -> None:
        super().__init__(around.problem.system)
        self._around, self._weights = around, weights

    def _scores(self, features: np.ndarray) -> np.ndarray:
        scores = cnn_scores(features[None], self._weights)[0]
        if not np.isfinite(scores).all():
            raise InputError(
                "The swap scorer's weights have diverged. Train again with a lower optimizer.lr."
            )
        return scores

    def _ports(self, link: Links) -> np.ndarray:
        around, problem = self._around, self._around.problem
        features, designed = around.features(link)
        scores, ports, guard = self._scores(features), around.ports.copy(), around.guard.copy()
        odds = scores[around.swaps[:, 1]] - scores[ports[around.swaps[:, 0]]]
        for swap in around.swaps[np.argsort(-odds, kind="stable")[: np.count_nonzero(odds > _MARGIN)]]:
            slot, port = swap
            untouched = ports[slot] == around.ports[slot] and port not in ports
            if untouched and permitted(problem.sky, problem.rules, guard, ports, swap[None])[0]:
                move_port(problem.sky, guard, ports[slot], port)
                ports[slot] = port
        return ports if problem.rates(ports, link)[0] > designed + CLEAR_GAIN else around.ports

    def _choose(self, channels: np.ndarray) -> np.ndarray:
        return self._around.problem.mask(
            np.array([self._ports(links(h[None], self.system)) for h in channels])
        )
