"""The LightningModule of `swap_scorer`, which learns to predict what a search would do."""

import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from faa_lightning._search import Neighbourhood, Problem
from faa_lightning.physics._geometry import zone_ports
from faa_lightning.selectors._design_files import Designed
from faa_lightning.selectors._swap_scorer import SwapFeatures, SwapScorer
from faa_lightning.training._data import TrainBatch
from faa_lightning.training._module import SelectorModule
from faa_lightning.training._settings import TrainSettings

logger = logging.getLogger(__name__)


class SwapScorerModule(SelectorModule):
    """The loss is the cross-entropy of the teacher's ports under each zone's softmax, per active port."""

    kind = "swap_scorer"

    def __init__(self, settings: TrainSettings, designed: Designed) -> None:
        super().__init__(settings, designed.system)
        self.inherited = designed._seen
        self._around = Neighbourhood(Problem(self.system, designed._goal), designed._ports)
        self._features = SwapFeatures(self._around)
        self._zones = zone_ports(self.system.array)

    def stored(self) -> dict[str, Any]:
        return {"design": {"goal": dict(self._around.problem.goal), "ports": self._around.ports.tolist()}}

    def featurise(self, channels: np.ndarray) -> np.ndarray:
        return np.array([self._features(h)[0] for h in channels])

    def examples(self, channels: np.ndarray) -> np.ndarray:
        """The features, with the teacher's mask as a last plane."""
        around, seed = self._around, self.settings.seed
        scale = around.typical_gain(channels[:8], np.random.default_rng(seed))

        def taught(index: int) -> np.ndarray:
            rng = np.random.default_rng([seed, index])
            return around.problem.mask(around.best_nearby(channels[index], scale, rng))

        logger.info("Searching %d training channels for the masks to learn from", len(channels))
        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            masks = np.array(list(pool.map(taught, range(len(channels)))))
        return np.concatenate([self.featurise(channels), masks[:, None]], axis=1, dtype=np.float32)

    def deployed_selector(self) -> SwapScorer:
        return SwapScorer(self._features, self.scorer.export())

    def training_step(self, batch: TrainBatch, step: int) -> dict[str, Tensor]:
        scores = self(batch.features[:, :-1]).to(self.scorer.head.weight)
        likelihood = scores[:, self._zones].log_softmax(-1) * batch.features[:, -1, self._zones]
        return {"loss": -batch.weight * likelihood.sum() / self.system.array.active}
