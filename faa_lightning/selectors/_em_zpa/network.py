"""EM-ZPA's own network: first a score for each port, then a correction from the channel."""

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning.channels._bands import band_noise
from faa_lightning.physics._link import link
from faa_lightning.physics._system import System
from faa_lightning.selectors._em_zpa.features import FEATURES, AnchorFeatures

# Adam moves each weight by about the learning rate in a step. These factors let the usual rates of a neural
# network move the scores fast enough to follow the annealing.
_PRIOR_GAIN, _CORRECTION_GAIN = 20.0, 10.0
# The share of the prior that is forgotten in each step. It bounds the scores, so that the noise can still
# move a port. Without it the mask freezes within a few hundred steps.
_FORGETTING = 0.004
# The score of the anchor's ports before any correction.
_ANCHOR_LEAD = 6.0
# Added to the eigenvalues of the features' correlation, so that whitening does not amplify rounding.
_RIDGE = 1e-2


class EmZpaNetwork(nn.Module):
    """Until `fix_anchor`, the scores are a learned prior that is the same for every channel.

    After it, each port's score is a learned linear function of its own whitened `AnchorFeatures`.
    """

    anchor: Tensor  # [N], 0 or 1; all zero until it is fixed
    budget_weights: Tensor  # [3], the share of training channels on which each drive limit binds
    centre: Tensor  # [N, FEATURES]
    whitening: Tensor  # [N, FEATURES, FEATURES]

    def __init__(self, system: System, seed: int = 0) -> None:
        super().__init__()
        self._system, ports = system, system.array.ports
        self.prior = nn.Parameter(1e-3 * torch.randn(ports, generator=torch.Generator().manual_seed(seed)))
        self.weight, self.bias = nn.Parameter(torch.zeros(ports, FEATURES)), nn.Parameter(torch.zeros(ports))
        # All ports learn this part together, which is quicker and needs fewer channels.
        self.common_weight = nn.Parameter(torch.zeros(FEATURES))
        self.register_buffer("anchor", torch.zeros(ports))
        self.register_buffer("budget_weights", torch.zeros(3))
        self.register_buffer("centre", torch.zeros(ports, FEATURES))
        self.register_buffer("whitening", torch.zeros(ports, FEATURES, FEATURES))
        self._features: dict[bytes, AnchorFeatures] = {}

    @property
    def uses_csi(self) -> bool:
        return bool(self.anchor.any())

    def forward(self, h: Tensor) -> Tensor:
        """Channels [n, K, N] → scores [n, N]."""
        if not self.uses_csi:
            return (_PRIOR_GAIN * self.prior).expand(len(h), -1)
        features = self.features()(h.to(torch.complex64).numpy(force=True))
        slopes, offsets = self.linear_form()
        return (torch.from_numpy(features).to(slopes) * slopes).sum(-1) + offsets

    def linear_form(self) -> tuple[Tensor, Tensor]:
        """The slopes [N, FEATURES] and offsets [N] that turn raw features into scores."""
        slopes = (self.whitening * (_CORRECTION_GAIN * (self.weight + self.common_weight))[:, None]).sum(-1)
        return slopes, _ANCHOR_LEAD * self.anchor + _CORRECTION_GAIN * self.bias - (slopes * self.centre).sum(
            -1
        )

    def features(self) -> AnchorFeatures:
        anchor, weights = self.anchor.numpy(force=True) > 0, self.budget_weights.float().numpy(force=True)
        if (
            key := anchor.tobytes() + weights.tobytes()
        ) not in self._features:  # a checkpoint may change them
            self._features = {key: AnchorFeatures(self._system, anchor, weights)}
        return self._features[key]

    @torch.no_grad()
    def forget(self) -> None:
        """Shrink the prior a little. Call it after each step of the optimiser."""
        self.prior.mul_(1 - _FORGETTING)

    def fix_anchor(self, anchor: np.ndarray, bands: np.ndarray) -> None:
        """Switch to the features around `anchor`, bool [N], whitened on training `bands` [n, F, K, N]."""
        self.anchor.copy_(torch.from_numpy(anchor))
        h, noise = (
            torch.from_numpy(bands).flatten(0, 1),
            band_noise(self._system, bands).repeat(bands.shape[1]),
        )
        usage = link(self._system, h, np.flatnonzero(anchor), noise=noise)[1].usage
        self.budget_weights.copy_(usage.argmax(-1).bincount(minlength=3) / len(usage))
        samples = np.array([self.features()(band).mean(axis=0) for band in bands], float)
        centre = samples.mean(axis=0)
        # A feature that hardly varies, as with a single training channel, must not be blown up.
        spread = samples.std(axis=0) + 1e-3 * np.abs(centre) + 1e-12
        standard = (samples - centre) / spread
        values, vectors = np.linalg.eigh(np.einsum("cnf,cng->nfg", standard, standard) / len(samples))
        whitening = (vectors / np.sqrt(values + _RIDGE)[:, None]) @ vectors.mT / spread[..., None]
        self.centre.copy_(torch.from_numpy(centre))
        self.whitening.copy_(torch.from_numpy(whitening * (np.abs(samples).max(axis=0) > 0)[..., None]))


class DeployedEmZpaNetwork:
    """The scores of `network` as it is now, without torch's overhead. Channels [n, K, N] → [n, N]."""

    def __init__(self, network: EmZpaNetwork) -> None:
        self._features = network.features() if network.uses_csi else None
        slopes, offsets = network.linear_form()
        offsets = offsets if network.uses_csi else _PRIOR_GAIN * network.prior
        self._slopes, self._offsets = (part.float().numpy(force=True).copy() for part in (slopes, offsets))

    def __call__(self, channels: np.ndarray) -> np.ndarray:
        if self._features is None:
            return np.tile(self._offsets, (len(channels), 1))
        return (
            np.array([np.einsum("nf,nf->n", self._features(h[None])[0], self._slopes) for h in channels])
            + self._offsets
        )
