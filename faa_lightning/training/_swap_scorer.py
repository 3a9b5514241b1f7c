"""The LightningModule of `swap_scorer`, which learns to predict what a search would do."""

import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning._search import Neighbourhood, Problem
from faa_lightning.channels._bands import bands_as_seen, centre_subcarrier
from faa_lightning.physics._geometry import zone_ports
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._design_files import Designed
from faa_lightning.selectors._ia_zpa.scorer import Scorer
from faa_lightning.selectors._swap_scorer import SwapFeatures, SwapScorer
from faa_lightning.training._data import TrainBatch
from faa_lightning.training._module import SelectorModule

logger = logging.getLogger(__name__)


class SwapScorerModule(SelectorModule):
    """Learns to predict, around a designed mask, the swaps that a short search would make.

    The loss is the cross-entropy of the search's ports under each zone's softmax, per active port.

    Args:
        designed: the result of `load_selector` for a `designed.npz`.
        keys: as for `SelectorModule`.
    """

    _kind = "swap_scorer"

    def __init__(self, designed: Selector, **keys: Any) -> None:
        if not isinstance(designed, Designed):
            raise InputError("swap_scorer works around a designed mask. Give load_selector('designed.npz').")
        goal = designed._goal
        if goal.objective != "sum_rate":
            raise InputError(
                f"swap_scorer learns from the sum rate, and the design has objective={goal.objective}. "
                "Use adaptive, or design anew."
            )
        rules = {"psll_target_db": goal.psll_target_db, "psll_target_kind": goal.psll_target_kind}
        super().__init__(designed.system, None, **(rules | keys))
        for key, value in rules.items():
            if getattr(self._settings, key) != value:
                shown = f"{value:g}" if isinstance(value, float) else value or "null"
                raise InputError(
                    f"The design was made for another target. Set {key}={shown}, or design anew."
                )
        self._seen = designed._seen
        self._around = Neighbourhood(Problem(self.system, goal), designed._ports)
        self._features, self._zones = SwapFeatures(self._around), zone_ports(self.system.array)

    def forward(self, h: Tensor) -> Tensor:
        return self.scorer(
            torch.from_numpy(self._planes(h.to(torch.complex64).numpy(force=True))).to(self._like())
        )

    def _planes(self, channels: np.ndarray) -> np.ndarray:
        return np.array([self._features(h)[0] for h in channels])

    def _stored(self) -> dict[str, Any]:
        return {"design": {"goal": dict(self._around.problem.goal), "ports": self._around.ports.tolist()}}

    def _prepare(self, train: np.ndarray) -> None:
        around, seed, system = self._around, self._settings.seed, self.system
        bands = (bands_as_seen(system, train[part]) for part in chunks(len(train), train[0].size))
        channels = np.concatenate([centre_subcarrier(system, part) for part in bands])
        scale = around.typical_gain(channels[:8], np.random.default_rng(seed))

        def taught(index: int) -> np.ndarray:
            rng = np.random.default_rng([seed, index])
            return around.problem.mask(around.best_nearby(channels[index], scale, rng))

        logger.info("Searching %d training channels for the masks to learn from", len(channels))
        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            masks = np.array(list(pool.map(taught, range(len(channels)))))
        self._examples = self._planes(channels), masks

    def _selector(self) -> SwapScorer:
        assert isinstance(self.scorer, Scorer)
        return SwapScorer(self._features, self.scorer.export())

    def _terms(self, batch: TrainBatch, epoch: int, step: int, rng: np.random.Generator) -> dict[str, Tensor]:
        planes, masks = (torch.from_numpy(part[batch.indices]).to(self._like()) for part in self._examples)
        likelihood = self.scorer(planes).to(masks)[:, self._zones].log_softmax(-1) * masks[:, self._zones]
        return {"loss": -likelihood.sum((-2, -1)) / self.system.array.active}
