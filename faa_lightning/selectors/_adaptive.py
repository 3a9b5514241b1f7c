"""`adaptive`: for each channel the best mask of a small codebook, then a budget of swaps."""

import numpy as np

from faa_lightning._search import CodebookClimb
from faa_lightning.selectors._base import Selector, Traits


class Adaptive(Selector):
    """It is never worse than the designed mask on the band that it is given.

    With a switch price, that holds for the rate less the price, and against a feasible last mask too.
    """

    traits = Traits(keeps_zones=True, tuned_to_model=True)

    def __init__(self, climb: CodebookClimb) -> None:
        super().__init__(climb.problem.system)
        self._climb, self._goal, self._ports = climb, climb.problem.goal, climb.designed

    @property
    def pilot_mask(self) -> np.ndarray:
        """The designed mask."""
        return self._climb.problem.mask(self._ports)

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        return self._climb.problem.mask(self._climb.ports(bands, previous))
