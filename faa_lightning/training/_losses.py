"""The four terms of IA-ZPA's objective, each for one realization at a time."""

import math

import numpy as np
import torch
from torch import Tensor

from faa_lightning.physics._directions import DirectionGrid
from faa_lightning.physics._pattern import array_factor, level_db
from faa_lightning.physics._precoding import proxy_rates
from faa_lightning.training._settings import LossSettings

# e⁻⁶⁰ is lost in any sum that holds a 1. Far smaller terms are subnormal, and slow the step severalfold.
_LOWEST_EXPONENT = -60.0


def selection_rate(mask: Tensor, active: int, h: Tensor, regulariser: float, snr_db: Tensor) -> Tensor:
    """R_sel of H·diag(a), for a [n, N] with M non-zero entries. h [n, K, N], ρ [n] in dB → [n] bit/s/Hz.

    The rate depends on a², so an idle port has neither value nor gradient, and its column is left out.
    """
    ports = mask.detach().topk(active, sorted=False).indices
    columns = h.gather(-1, ports[..., None, :].expand(*h.shape[:-1], -1))
    return proxy_rates(columns * mask.gather(-1, ports)[..., None, :], regulariser, snr_db).sum(-1)


def sidelobe_loss(mask: Tensor, active: int, grid: DirectionGrid, beta_db: float, kappa: float) -> Tensor:
    """L_sl = κ⁻¹ log mean exp(κ(20 log₁₀|A| − β)) over the sidelobe region. a [n, N] → [n] dB."""
    region = torch.from_numpy(np.flatnonzero(grid.sidelobe)).to(mask.device)
    levels = level_db(array_factor(mask / active, grid).flatten(-2).index_select(-1, region))
    peak = levels.detach().amax(-1)
    exponents = (kappa * (levels - peak[..., None])).clamp_min(_LOWEST_EXPONENT)
    return peak - beta_db + (exponents.exp().sum(-1).log() - math.log(len(region))) / kappa


def cardinality_loss(soft: Tensor, zones: Tensor, quotas: Tensor) -> Tensor:
    """L_card = Σ_b (Σ_{n∈b} a_soft,n − m_b)². a_soft [n, N], zones [B, P], quotas [B, 1] → [n]."""
    return (soft[..., zones].sum(-1, keepdim=True) - quotas).square().sum((-2, -1))


def binary_loss(soft: Tensor) -> Tensor:
    """L_bin = Σ_n a_soft,n (1 − a_soft,n). [n, N] → [n]."""
    return (soft * (1 - soft)).sum(-1)


def total_loss(terms: dict[str, Tensor], weights: LossSettings) -> Tensor:
    """L = −λ_R·R_sel + λ_sl·L_sl + λ_card·L_card + λ_bin·L_bin."""
    return (
        -weights.lambda_rate * terms["rate_proxy"]
        + weights.lambda_sl * terms["loss_sl"]
        + weights.lambda_card * terms["loss_card"]
        + weights.lambda_bin * terms["loss_bin"]
    )
