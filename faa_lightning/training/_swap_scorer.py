"""`swap_scorer` as a `SelectorModule`, which learns to predict what a search would do."""

import hashlib
import logging
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning._search import Neighbourhood
from faa_lightning.channels._bands import Bands, centre_subcarrier
from faa_lightning.physics._geometry import zone_ports
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._settings import check_grid_for_cnn
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._design_files import Designed
from faa_lightning.selectors._ia_zpa.compiled_scores import Weights, cnn_scores, has_twin, weights_of
from faa_lightning.selectors._ia_zpa.paper import Cnn
from faa_lightning.selectors._ia_zpa.selector import twins_are_current
from faa_lightning.selectors._network import Scores
from faa_lightning.selectors._swap_scorer import SwapFeatures, SwapScorer
from faa_lightning.training import _stored
from faa_lightning.training._batch import Batch
from faa_lightning.training._module import SelectorModule

logger = logging.getLogger(__name__)


class SwapScorerModule(SelectorModule):
    """Learns to predict, around a designed mask, the swaps that a short search would make.

    The loss is the cross-entropy of the search's ports under each zone's softmax, per active port.

    Args:
        designed: the result of `load_selector` for a `designed.npz`.
        keys: as for `SelectorModule`.
    """

    _method, _betas, _trains_as_deployed = "swap_scorer", (0.9, 0.9), False
    _unused_keys = ("loss", "projection", "model._target_")

    def __init__(self, designed: Selector, **keys: Any) -> None:
        if not isinstance(designed, Designed):
            raise InputError("swap_scorer works around a designed mask. Give load_selector('designed.npz').")
        goal = designed._goal
        super().__init__(designed.system, None, **(dict(goal) | keys | {"min_spacing": goal.min_spacing}))
        if goal.objective != "sum_rate" or self.goal.objective != "sum_rate":
            raise InputError(
                "swap_scorer learns from the sum rate, and the design or the run has another objective. "
                "Use adaptive, or design anew."
            )
        asked = self.goal.replace(min_spacing=keys.get("min_spacing") or goal.min_spacing)
        for key, value in (pair for pair in goal if getattr(asked, pair[0]) != pair[1]):
            shown = f"{value:g}" if isinstance(value, float) else value or "null"
            raise InputError(f"The design was made for another target. Set {key}={shown}, or design anew.")
        if self.settings.csi.in_training:
            raise InputError(
                "csi.in_training does not apply to swap_scorer, whose teacher needs CSI. Drop it."
            )
        self._learned_from, self._ports = designed.traits.learned_from, designed._ports
        self._features()  # which refuses a precoder that it cannot follow

    def forward(self, h: Tensor) -> Tensor:
        if torch.jit.is_tracing() or torch.compiler.is_exporting():
            raise InputError(
                "swap_scorer cannot be traced, because compiled kernels compute its features. Deploy it "
                "through load_selector."
            )
        known = self._shared.get("planes", {}) if self.training else {}
        channels = h.to(torch.complex64).numpy(force=True)
        planes = [
            known[key] if (key := _digest(one)) in known else self._features()(one)[0] for one in channels
        ]
        return self.scorer(torch.from_numpy(np.array(planes)).to(self._real_like()))

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        masks = torch.from_numpy(self._shared["taught"][batch.indices]).to(self._real_like())
        zones = torch.from_numpy(zone_ports(self.system.array)).to(masks.device)
        likelihood = self(batch.channels).to(masks)[:, zones].log_softmax(-1) * masks[:, zones]
        return {"loss": -likelihood.sum((-2, -1)) / self.system.array.active}

    def make_selector(self) -> Selector:
        features, twin = self._features(), None
        if type(self).forward is SwapScorerModule.forward and twins_are_current() and has_twin(self.scorer):
            twin = partial(_compiled_scores, features, weights_of(self.scorer))  # type: ignore[arg-type]
        return SwapScorer(features, Scores(self, twin))

    def entry(self) -> dict[str, Any]:
        design = {"goal": self.goal.model_dump(mode="json"), "ports": self._ports.tolist()}
        return super().entry() | {"design": design}

    def _anchor(self) -> np.ndarray:
        return self._ports

    def _built_in_network(self) -> nn.Module:
        check_grid_for_cnn(self.system.array, "swap_scorer")
        return Cnn(self.settings.model, self.system.array.shape)

    def _features(self) -> SwapFeatures:
        if "features" not in self._shared or self._shared["features"].around.problem is not self._problem():
            self._shared["features"] = SwapFeatures(Neighbourhood(self._problem(), self._ports))
        return self._shared["features"]

    def _prepare(self, train: np.ndarray) -> None:
        features, seed, system = self._features(), self.settings.seed, self.system
        bands = (Bands.from_raw(system, train[part]).h for part in chunks(len(train), train[0].size))
        channels, around = np.concatenate([centre_subcarrier(system, h) for h in bands]), features.around
        scale = around.typical_gain(channels[:8], np.random.default_rng(seed))

        def taught(index: int) -> np.ndarray:
            rng = np.random.default_rng([seed, index])
            return around.problem.mask(around.best_nearby(channels[index], scale, rng))

        logger.info("Searching %d training channels for the masks to learn from", len(channels))
        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            self._shared["taught"] = np.array(list(pool.map(taught, range(len(channels)))))
        self._shared["planes"] = {_digest(h): features(h)[0] for h in channels}

    @classmethod
    def _from_entry(cls, entry: Mapping[str, Any], system: System, **keys: Any) -> Self:
        goal, ports = Goal(**entry["design"]["goal"]), np.array(entry["design"]["ports"], np.int64)
        _stored.anchor_of(entry, system, goal)  # the kernels check no index
        return _stored.constructed(cls, Designed(system, goal, ports), keys)


def _digest(h: np.ndarray) -> bytes:
    return hashlib.sha256(h.tobytes()).digest()


def _compiled_scores(features: SwapFeatures, weights: Weights, channels: np.ndarray) -> np.ndarray:
    return cnn_scores(np.array([features(h)[0] for h in channels]), weights)
