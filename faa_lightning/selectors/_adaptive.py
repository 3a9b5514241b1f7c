"""`adaptive`: for each channel the best mask of a small codebook, then a budget of swaps."""

import numpy as np

from faa_lightning._search import CodebookClimb
from faa_lightning.selectors._base import Selector


class Adaptive(Selector):
    """It is never worse than the designed mask on the channel that it is given."""

    _tuned_to_model = _keeps_zones = True

    def __init__(self, climb: CodebookClimb) -> None:
        super().__init__(climb.problem.system)
        self._climb, self._goal, self._ports = climb, climb.problem.goal, climb.designed

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self._climb.problem.mask(self._climb.ports(channels))
