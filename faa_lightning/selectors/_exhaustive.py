"""`exhaustive`: the true optimum, found by trying every allowed mask on every channel."""

import logging
from typing import Any

import numpy as np
import torch

from faa_lightning._chunks import chunks
from faa_lightning.channels._bands import Bands
from faa_lightning.physics._geometry import mask_of
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System
from faa_lightning.selectors._allowed_masks import allowed_ports
from faa_lightning.selectors._base import Selector, Traits

logger = logging.getLogger(__name__)


class Exhaustive(Selector):
    """The mask with the highest objective among all that keep the zones, the spacing and the PSLL target.

    Its values come from `Link`, as the evaluation's do, so it is exact under any objective and precoder. On
    a band they are means over subcarriers. Of masks with equal values, the one with the lowest ports wins.

    Attributes:
        goal: its objective and its rules.
    """

    traits = Traits(keeps_zones=True, tuned_to_model=True)

    def __init__(self, system: System, goal: Goal) -> None:
        super().__init__(system)
        self.goal = goal.for_system(system)
        self.traits = self.traits.but(objective=goal.objective)
        self._ports = allowed_ports(system, self.goal)
        logger.info("exhaustive tries %s masks on each channel.", f"{self.mask_count:,}")

    @property
    def mask_count(self) -> int:
        """How many masks are allowed."""
        return len(self._ports)

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        system, known = self.system, Bands.of(self.system, bands)
        highest, best = np.full(len(bands), -np.inf), np.zeros(len(bands), np.int64)
        for block in chunks(self.mask_count, max(len(bands), 1)):
            with torch.no_grad():
                values = self.goal.values(system, known.h, known.noise, self._ports[block]).numpy()
            top = values.max(axis=1)
            best = np.where(top > highest, block.start + values.argmax(axis=1), best)
            highest = np.maximum(highest, top)
        return mask_of(self._ports[best], system.array.ports)


def make_exhaustive(system: System, **goal: Any) -> Exhaustive:
    """`goal` may hold `objective`, `psll_target_db`, `psll_target_kind` and `min_spacing`."""
    return Exhaustive(system, Goal(**goal))
