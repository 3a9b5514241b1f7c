"""The CNN scorer as it is trained. `compiled` is its fast path for deployment."""

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning.selectors._ia_zpa.compiled import NORM_EPSILON, Stage, Weights
from faa_lightning.selectors._ia_zpa.convolution import transformed_taps
from faa_lightning.selectors._ia_zpa.features import FEATURES
from faa_lightning.selectors._ia_zpa.settings import ModelSettings


class Scorer(nn.Module):
    """Two 3×3 Conv–GN–ReLU stages and a 1×1 head. The first weights depend on `seed` alone."""

    def __init__(self, settings: ModelSettings, shape: tuple[int, int], seed: int = 0) -> None:
        super().__init__()
        self.shape, width = shape, settings.width
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.conv1 = nn.Conv2d(FEATURES, width, 3, padding=1)
            self.norm1 = nn.GroupNorm(settings.groups, width, NORM_EPSILON)
            self.conv2 = nn.Conv2d(width, width, 3, padding=1)
            self.norm2 = nn.GroupNorm(settings.groups, width, NORM_EPSILON)
            # No bias: the softmax and the projection both ignore a constant.
            self.head = nn.Conv2d(width, 1, 1, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        """Features [n, 8, N] → scores z [n, N]."""
        hidden = self.norm1(self.conv1(features.unflatten(-1, self.shape))).relu()
        return self.head(self.norm2(self.conv2(hidden)).relu()).flatten(1)

    def export(self) -> Weights:
        """A float32 copy of the weights as they are now."""

        def copied(weight: Tensor | None) -> np.ndarray:
            assert weight is not None
            return weight.float().numpy(force=True).copy()

        def stage(conv: nn.Conv2d, norm: nn.GroupNorm) -> Stage:
            taps, *others = map(copied, (conv.weight, conv.bias, norm.weight, norm.bias))
            return Stage(transformed_taps(taps), *others)

        first, second = stage(self.conv1, self.norm1), stage(self.conv2, self.norm2)
        return Weights(first, second, copied(self.head.weight).ravel(), self.norm1.num_groups, self.shape[1])
