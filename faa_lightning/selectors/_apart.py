"""The one way in which a selector brings antennas that are not ports of the array."""

from typing import Self

import numpy as np

from faa_lightning.channels._observed import Observed
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector


class ArrayApart(Selector):
    """A selector with other antennas than the fluid array's, on the same propagation paths.

    Its `system` describes those antennas. A comparison measures it like any other selector, on what
    `observe` gives in place of the fluid array's channels.
    """

    def beside(self, fluid: System) -> Self:
        """The same selector for a comparison on the system `fluid`, whose backend it follows."""
        raise NotImplementedError

    def observe(self, fluid: Observed, has_pilots: bool) -> Observed:
        """What its antennas receive on the paths of the `fluid` array's channels.

        It refuses what it cannot serve: channels whose paths are not known, or a comparison with pilots.
        """
        raise NotImplementedError

    def training_like(self, first_port: np.ndarray) -> np.ndarray:
        """The channels that its estimator learns from. `first_port` is port 0 of the fluid array's."""
        raise NotImplementedError
