"""`swap_scorer`: a CNN reads each port's exact sensitivity around the designed mask, and proposes swaps."""

import numpy as np

from faa_lightning._search import Neighbourhood
from faa_lightning.selectors._base import Selector, Traits
from faa_lightning.selectors._network import OnChannels

# A port replaces the designed one if the CNN's log-odds favour it by this much. Chosen on validation.
_MARGIN = 0.4
_CLIP = 3.0


class SwapFeatures:
    """The CNN's input, made from what each single swap around the designed mask would gain."""

    def __init__(self, around: Neighbourhood) -> None:
        self.around, problem = around, around.problem
        mask = problem.mask(around.ports)
        allowed = np.zeros(len(mask))
        allowed[around.swaps[around.allowed, 1]] = 1
        positions = problem.system.positions
        self._constant = np.vstack(
            [positions.T / np.maximum(positions.std(axis=0), 1e-9)[:, None], 2 * mask, allowed]
        )
        self._latest: tuple[bytes, tuple[np.ndarray, float]] | None = None

    def __call__(self, h: np.ndarray) -> tuple[np.ndarray, float]:
        """`_computed`, kept for the latest channel: a decision needs the planes first, and then the rate."""
        latest, key = self._latest, h.tobytes()
        if latest is None or latest[0] != key:
            latest = self._latest = key, self._computed(h)
        return latest[1]

    def _computed(self, h: np.ndarray) -> tuple[np.ndarray, float]:
        """float32 [8, N] for one channel, and the designed mask's rate on it.

        The planes are x, y, the mask, whether the rules let the port in, three views of the gain g of its
        best swap (clipped, its sign, its positive part), and the best gain on offer for the slots it
        competes for. Gains are in units of their mean size on this channel.
        """
        centre, (slots, ports) = self.around.ports, self.around.swaps.T
        gains, rate = self.around.gains(h)
        gains = np.nan_to_num(gains)
        gains = np.clip(gains / (np.abs(gains).sum() / max(len(gains), 1) + 1e-12), -_CLIP, _CLIP)
        own, rival = np.full((2, self._constant.shape[1]), -_CLIP)
        of_slot = np.full(len(centre), -_CLIP)
        np.maximum.at(own, ports, gains)
        np.maximum.at(of_slot, slots, gains)
        np.maximum.at(rival, ports, of_slot[slots])
        own[centre], rival[centre] = 0, of_slot
        planes = [self._constant, own, np.tanh(5 * own), 3 * np.maximum(own, 0), 2 * rival]
        return np.vstack(planes, dtype=np.float32), rate


class SwapScorer(Selector):
    """Takes the CNN's swaps, surest first, wherever the PSLL target and the spacing allow.

    No swap is checked for its rate. Only the last mask is: if it is no better, the designed one stands.
    """

    traits = Traits(keeps_zones=True, tuned_to_model=True)

    def __init__(self, features: SwapFeatures, scores: OnChannels) -> None:
        super().__init__(features.around.problem.system)
        self._features, self.scores = features, scores

    @property
    def pilot_mask(self) -> np.ndarray:
        """The designed mask, from which it moves few ports."""
        return self._features.around.problem.mask(self._features.around.ports)

    def _ports(self, h: np.ndarray) -> np.ndarray:
        around, scores, designed = self._features.around, self.scores(h[None])[0], self._features(h)[1]
        odds = scores[around.swaps[:, 1]] - scores[around.ports[around.swaps[:, 0]]]
        surest = np.argsort(-odds, kind="stable")[: np.count_nonzero(odds > _MARGIN)]
        return around.after(around.swaps[surest], h, designed)

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self._features.around.problem.mask(np.array([self._ports(h) for h in channels]))
