"""The LightningModule of `swap_scorer`, which learns to predict what a search would do."""

import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from faa_lightning._physics.geometry import zone_ports
from faa_lightning._search.annealing import anneal, climb, swap_scale
from faa_lightning._search.model import links
from faa_lightning._search.problem import Problem
from faa_lightning._selectors.design_files import Designed
from faa_lightning._selectors.swap_scorer import Sensitivities, SwapScorer
from faa_lightning._settings.training import TrainSettings
from faa_lightning._training.data import TrainBatch
from faa_lightning._training.module import SelectorModule

logger = logging.getLogger(__name__)

# The teacher is `search`'s annealing, kept cool: masks far from the designed one could not be predicted
# from sensitivities around it.
_COOLING = np.geomspace(0.06, 0.02, 3)


class SwapScorerModule(SelectorModule):
    """The loss is the cross-entropy of the teacher's ports under each zone's softmax, per active port."""

    kind = "swap_scorer"

    def __init__(self, settings: TrainSettings, designed: Designed) -> None:
        super().__init__(settings, designed.system)
        self.inherited = designed._seen
        self._around = Sensitivities(Problem(self.system, designed._goal), designed._ports)
        self._zones = zone_ports(self.system.array)

    def stored(self) -> dict[str, Any]:
        return {"design": {"goal": dict(self._around.problem.goal), "ports": self._around.ports.tolist()}}

    def featurise(self, channels: np.ndarray) -> np.ndarray:
        return np.array([self._around.features(links(h[None], self.system))[0] for h in channels])

    def examples(self, channels: np.ndarray) -> np.ndarray:
        """The features, with the teacher's mask as a last plane."""
        problem, start, seed = self._around.problem, self._around.ports, self.settings.seed
        scale = swap_scale(problem, start, links(channels[:8], self.system), np.random.default_rng(seed))

        def taught(index: int) -> np.ndarray:
            link, rng = links(channels[index : index + 1], self.system), np.random.default_rng([seed, index])
            found = anneal(problem, start, lambda _: link, _COOLING, scale, rng)
            return problem.mask(
                climb(problem, max(found, key=lambda pair: pair[0])[1] if found else start, link)
            )

        logger.info("Searching %d training channels for the masks to learn from", len(channels))
        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            masks = np.array(list(pool.map(taught, range(len(channels)))))
        return np.concatenate([self.featurise(channels), masks[:, None]], axis=1, dtype=np.float32)

    def deployed_selector(self) -> SwapScorer:
        return SwapScorer(self._around, self.scorer.export())

    def training_step(self, batch: TrainBatch, step: int) -> dict[str, Tensor]:
        scores = self(batch.features[:, :-1]).to(self.scorer.head.weight)
        likelihood = scores[:, self._zones].log_softmax(-1) * batch.features[:, -1, self._zones]
        return {"loss": -batch.weight * likelihood.sum() / self.system.array.active}
