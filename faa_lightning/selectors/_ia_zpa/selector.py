"""IA-ZPA as it is deployed: a module's scores, then the paper's projection."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from torch import nn

from faa_lightning.channels._checked import normalised
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector, Traits
from faa_lightning.selectors._ia_zpa import paper
from faa_lightning.selectors._ia_zpa.compiled_projection import Layout, compiled_projection, layout_of
from faa_lightning.selectors._ia_zpa.compiled_scores import (
    Weights,
    cnn_scores,
    compiled_features,
    has_twin,
    weights_of,
)
from faa_lightning.selectors._ia_zpa.settings import Projection
from faa_lightning.selectors._network import OnChannels, Twinned

# Of the `paper.py` that the twins were written and tested against. A probe alone would miss an edit that
# changes only a few masks, such as an ablation of one term of the projection.
_TWINS_MIRROR = "a803d9490e1c2898"


@cache
def paper_digest() -> str:
    return hashlib.sha256(Path(paper.__file__).read_text("utf-8").encode()).hexdigest()[:16]


def twins_are_current() -> bool:
    return paper_digest() == _TWINS_MIRROR


class IaZpa(Selector):
    """`scores` maps channels [n, K, N] to z [n, N]."""

    traits = Traits(keeps_zones=True, tuned_to_model=True)

    def __init__(self, system: System, scores: OnChannels, projection: Projection) -> None:
        super().__init__(system)
        self.scores = scores
        twin = partial(_compiled_masks, layout_of(system, projection))
        self._project = Twinned(
            partial(_each_projected, system, projection), twin if twins_are_current() else None
        )

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self._project(self.scores(channels))


def compiled_scorer(system: System, network: nn.Module) -> Callable[[np.ndarray], np.ndarray] | None:
    """The twin of `network`, if that has the form of the paper's."""
    is_papers = (
        twins_are_current()
        and type(network) is paper.Scorer
        and has_twin(network)
        and network.shape == system.array.shape
    )
    return partial(_compiled_scores, system, weights_of(network)) if is_papers else None  # type: ignore[arg-type]


def _compiled_scores(system: System, weights: Weights, channels: np.ndarray) -> np.ndarray:
    channels = channels if system.backend.normalise else normalised(channels)
    return cnn_scores(compiled_features(channels, system.positions), weights)


def _each_projected(system: System, projection: Projection, scores: np.ndarray) -> np.ndarray:
    return np.array([paper.project(z, system, projection) for z in scores])


def _compiled_masks(layout: Layout, scores: np.ndarray) -> np.ndarray:
    return compiled_projection(scores, layout)
