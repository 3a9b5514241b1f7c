"""EM-ZPA's built-in network: first a score for each port, then a correction from the channel."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning.channels._bands import Bands
from faa_lightning.physics._link import Link
from faa_lightning.physics._system import System
from faa_lightning.selectors._em_zpa.features import FEATURES, AnchorFeatures
from faa_lightning.selectors._network import OnChannels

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

    After it, each port's score is a learned linear function of its whitened `AnchorFeatures`.
    """

    def __init__(self, system: System) -> None:
        super().__init__()
        self._system, ports = system, system.array.ports
        self.prior = nn.Parameter(1e-3 * torch.randn(ports))
        self.weight, self.bias = nn.Parameter(torch.zeros(ports, FEATURES)), nn.Parameter(torch.zeros(ports))
        # All ports learn this part together, which is quicker and needs fewer channels.
        self.common_weight = nn.Parameter(torch.zeros(FEATURES))
        # These are part of the state, but they are no buffers, which weight averaging would mix with zeros.
        self._fixed = {
            "anchor": torch.zeros(ports),  # 0 or 1; all zero until it is fixed
            "budget_weights": torch.zeros(3),  # the share of training channels on which each limit binds
            "centre": torch.zeros(ports, FEATURES),
            "whitening": torch.zeros(ports, FEATURES, FEATURES),
        }
        self._features: AnchorFeatures | None = None

    @property
    def anchor(self) -> np.ndarray | None:
        """The mask, bool [N], around which the features are taken, once it is fixed."""
        return None if self._features is None else self._fixed["anchor"].numpy() > 0

    def forward(self, h: Tensor) -> Tensor:
        """Channels [n, K, N] → scores [n, N]."""
        if self._features is None:
            return (_PRIOR_GAIN * self.prior).expand(h.shape[0], -1)
        with torch.autocast(h.device.type, enabled=False):
            slopes, offsets = self._linear_form()
            return (self._features(h.to(torch.complex64)).to(slopes) * slopes).sum(-1) + offsets

    def on_arrays(self) -> OnChannels | None:
        """A twin of `forward` for the weights as they are now. It spares a decision torch's overhead."""
        if self._features is None:
            return None
        slopes, offsets = (part.float().numpy(force=True).copy() for part in self._linear_form())
        return partial(_linear_scores, self._features, slopes, offsets)

    def _linear_form(self) -> tuple[Tensor, Tensor]:
        """The slopes [N, FEATURES] and offsets [N] that turn raw features into scores."""
        anchor, centre, whitening = (
            self._fixed[name].to(self.bias) for name in ("anchor", "centre", "whitening")
        )
        slopes = (whitening * (_CORRECTION_GAIN * (self.weight + self.common_weight))[:, None]).sum(-1)
        return slopes, _ANCHOR_LEAD * anchor + _CORRECTION_GAIN * self.bias - (slopes * centre).sum(-1)

    def _fix(self, **values: Any) -> None:
        self._fixed = self._fixed | {
            name: torch.as_tensor(v).float().cpu().clone() for name, v in values.items()
        }
        anchor, weights = self._fixed["anchor"].numpy() > 0, self._fixed["budget_weights"].numpy()
        self._features = AnchorFeatures(self._system, anchor, weights) if anchor.any() else None

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination.update({prefix + name: values for name, values in self._fixed.items()})

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *others: Any) -> None:
        stored = {name: state_dict.pop(prefix + name) for name in self._fixed}
        if any(stored[name].shape != values.shape for name, values in self._fixed.items()):
            raise RuntimeError("The anchor's entries have the size of another array.")
        self._fix(**stored)
        super()._load_from_state_dict(state_dict, prefix, *others)

    @torch.no_grad()
    def forget(self) -> None:
        """Shrink the prior a little. Call it after each step of the optimiser."""
        self.prior.mul_(1 - _FORGETTING)

    def fix_anchor(self, anchor: np.ndarray, bands: np.ndarray) -> None:
        """Switch to the features around `anchor`, bool [N], whitened on training `bands` [n, F, K, N]."""
        h, noise = Bands.of(self._system, bands).flat()
        with torch.no_grad():
            usage = Link(self._system, torch.from_numpy(h), np.flatnonzero(anchor), noise=noise).drive.usage
        self._fix(anchor=anchor, budget_weights=usage.argmax(-1).bincount(minlength=3) / len(usage))
        assert self._features is not None
        samples = np.array([self._features(band).mean(axis=0) for band in bands], float)
        centre = samples.mean(axis=0)
        # A feature that hardly varies, as with a single training channel, must not be blown up.
        spread = samples.std(axis=0) + 1e-3 * np.abs(centre) + 1e-12
        standard = (samples - centre) / spread
        values, vectors = np.linalg.eigh(np.einsum("cnf,cng->nfg", standard, standard) / len(samples))
        whitening = (vectors / np.sqrt(values + _RIDGE)[:, None]) @ vectors.mT / spread[..., None]
        self._fix(centre=centre, whitening=whitening * (np.abs(samples).max(axis=0) > 0)[..., None])


def _linear_scores(
    features: AnchorFeatures, slopes: np.ndarray, offsets: np.ndarray, channels: np.ndarray
) -> np.ndarray:
    return np.array([np.einsum("nf,nf->n", features(h[None])[0], slopes) for h in channels]) + offsets
