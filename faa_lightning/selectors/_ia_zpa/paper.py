"""IA-ZPA as the paper states it: the features, the CNN, and the projection.

This file defines the method, and you may edit it. After any edit, its compiled twins step aside.
The loss is in `training/_losses.py`.
"""

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning.physics._geometry import port_parity, zone_ports
from faa_lightning.physics._system import System
from faa_lightning.selectors._ia_zpa.settings import ModelSettings, Projection

FEATURES = 8
# Under every root and logarithm, so that one user, or identical users, give finite features. It is far
# above the rounding error of a normalised channel, which standardisation would otherwise blow up.
EPSILON = 1e-6


def port_features(h: Tensor, positions: Tensor) -> Tensor:
    """What the CNN sees of each port: x, y, log|μ|², log|σ|², log q, arg(μσ*), log mean|h|², log std|h|².

    μ and σ = std(Re h) + j·std(Im h) are taken across users, and q = |μ|²/(1 + |σ|²). Each feature is
    then standardised over the ports of its realization.

    Args:
        h: normalised channels, complex [n, K, N].
        positions: [N, 2] wavelengths.
    Returns:
        [n, 8, N], in double precision.
    """
    # Re h and Im h. They are squared in place, since a second array of this size would double the time.
    parts = torch.view_as_real(h.resolve_conj()).to(torch.float64, copy=True)
    mu_re, mu_im = parts.mean(1).unbind(-1)
    square_re, square_im = parts.square_().mean(1).unbind(-1)
    power = parts[..., 0] + parts[..., 1]
    mean_power = square_re + square_im
    spread_re, spread_im = _variance(square_re, mu_re), _variance(square_im, mu_im)
    spread_power = _variance(power.square_().mean(1), mean_power)
    mu = torch.complex(mu_re, mu_im)
    sigma = torch.complex((spread_re + EPSILON).sqrt(), (spread_im + EPSILON).sqrt())
    coherent, spread = mu_re**2 + mu_im**2, spread_re + spread_im + 2 * EPSILON  # |μ|² and |σ|²
    features = torch.stack(
        [
            positions[:, 0].expand_as(spread),
            positions[:, 1].expand_as(spread),
            (coherent + EPSILON).log(),
            spread.log(),
            (coherent / (1 + spread) + EPSILON).log(),
            (mu * sigma.conj()).angle(),
            (mean_power + EPSILON).log(),
            (spread_power + EPSILON).log() / 2,
        ],
        dim=1,
    )
    centred = features - features.mean(-1, keepdim=True)
    return centred / (centred.square().mean(-1, keepdim=True) + EPSILON).sqrt()


def _variance(mean_square: Tensor, mean: Tensor) -> Tensor:
    return (mean_square - mean * mean).clamp_min(0)


class Cnn(nn.Module):
    """Two 3×3 Conv–GN–ReLU stages and a 1×1 head, on a grid of ports of the given `shape`."""

    def __init__(self, settings: ModelSettings, shape: tuple[int, int]) -> None:
        super().__init__()
        self.shape, width = shape, settings.width
        self.conv1 = nn.Conv2d(FEATURES, width, 3, padding=1)
        self.norm1 = nn.GroupNorm(settings.groups, width)
        self.conv2 = nn.Conv2d(width, width, 3, padding=1)
        self.norm2 = nn.GroupNorm(settings.groups, width)
        # No bias: the softmax and the projection both ignore a constant.
        self.head = nn.Conv2d(width, 1, 1, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        """Features [n, 8, N] → scores z [n, N]."""
        maps = features.to(self.head.weight.dtype).unflatten(-1, self.shape)
        maps = self.norm1(self.conv1(maps)).relu()
        maps = self.norm2(self.conv2(maps)).relu()
        return self.head(maps).flatten(1)


class Scorer(Cnn):
    """The paper's network: the CNN on the features of the channel."""

    def __init__(self, settings: ModelSettings, system: System) -> None:
        super().__init__(settings, system.array.shape)
        self.positions, self.is_normalised = torch.tensor(system.positions), system.backend.normalise

    def forward(self, h: Tensor) -> Tensor:
        """Channels [n, K, N] → scores z [n, N]."""
        if not self.is_normalised:  # the paper's features never see the users' path loss
            h = h.to(torch.complex128)
            h = h / h.abs().square().mean(-1, keepdim=True).sqrt()
        return super().forward(port_features(h, self.positions.to(h.device)))


def project(scores: np.ndarray, system: System, settings: Projection) -> np.ndarray:
    """The checkerboard-impedance projection of one channel's scores z [N] onto a bool mask [N].

    On each parity of the checkerboard, zone after zone, take the port with the largest
    s_n = (z_n − μ_b)/(σ_b + 10⁻⁹) − ω·Σ_m C_nm, where m runs over the ports taken so far. The parity with
    the larger U = Σ s_n − ω·M·C̄ wins. Ties go to the lowest port, and to parity 0.
    """
    array, coupling = system.array, system.coupling
    omega = settings.omega if settings.impedance else 0.0
    zones, parity = zone_ports(array), port_parity(array)
    z = scores.astype(float)[zones]
    standard = (z - z.mean(axis=1, keepdims=True)) / (z.std(axis=1, keepdims=True) + 1e-9)
    masks, utilities = [], []
    for allowed in (parity == 0, parity == 1) if settings.checkerboard else (parity >= 0,):
        mask, coupled, total = np.zeros(array.ports, bool), np.zeros(array.ports), 0.0  # coupled is Σ_m C_nm
        for ports, zone_scores, quota in zip(zones, standard, system.quotas, strict=True):
            for _ in range(quota):
                s = zone_scores - omega * coupled[ports]
                best = np.where(allowed[ports] & ~mask[ports], s, -np.inf).argmax()
                mask[ports[best]], total = True, total + s[best]
                coupled += coupling[ports[best]]
        mean_coupling = coupled[mask].sum() / max(array.active * (array.active - 1), 1)
        masks.append(mask)
        utilities.append(total - omega * array.active * mean_coupling)
    return masks[int(np.argmax(utilities))]
