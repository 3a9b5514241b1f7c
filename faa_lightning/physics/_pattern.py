"""The array factor and its sidelobe level, for any weights. `_psll` is the fast path for masks."""

import numpy as np
import torch
from torch import Tensor

from faa_lightning._chunks import chunks
from faa_lightning.physics._directions import DirectionGrid

# −300 dB: an exact null must not give −inf, nor a NaN gradient.
_POWER_FLOOR = 1e-30


def array_factor(weights: Tensor, grid: DirectionGrid) -> Tensor:
    """Σ_n w_n exp(j2π p_n·[u, v]), on a grid one axis at a time. [..., N] → complex [..., U, V]."""
    weights = weights.to(torch.promote_types(weights.dtype, torch.complex64))
    along_x, along_y = (torch.from_numpy(factor).to(weights) for factor in (grid.along_x, grid.along_y))
    if not grid.separable:
        return (along_x.T * weights[..., None, :]) @ along_y
    return along_x.T @ weights.unflatten(-1, (len(along_x), len(along_y))) @ along_y


def level_db(field: Tensor) -> Tensor:
    """20 log₁₀ |field|."""
    return 10 * torch.log10(field.real.square() + field.imag.square() + _POWER_FLOOR)


def pattern_db(weights: Tensor, grid: DirectionGrid) -> Tensor:
    """The array factor in dB relative to broadside, which is M for a mask. [..., N] → [..., U, V]."""
    return level_db(array_factor(weights / weights.sum(-1, keepdim=True), grid))


def psll_db(weights: Tensor, grid: DirectionGrid) -> Tensor:
    """The highest `pattern_db` in the sidelobe region, or NaN if there is none. [..., N] → [...]."""
    if grid.region.follows_mask:
        region = torch.from_numpy(grid.sidelobe_of(weights.numpy(force=True))).to(weights.device)
        peak = pattern_db(weights, grid).where(region, -torch.inf).amax((-2, -1))
        return peak.where(peak.isfinite(), torch.nan)
    if not grid.sidelobe.any():
        return weights.real.sum(-1) * torch.nan
    return pattern_db(weights, grid)[..., torch.from_numpy(grid.sidelobe)].amax(-1)


def plain_psll_db(masks: np.ndarray, grid: DirectionGrid) -> np.ndarray:
    """`psll_db` of bool `masks` [..., N], in bounded memory."""
    rows = masks.reshape(-1, masks.shape[-1])
    levels = np.empty(len(rows))
    for part in chunks(len(rows), grid.sidelobe.size):
        levels[part] = psll_db(torch.from_numpy(rows[part].astype(float)), grid).numpy()
    return levels.reshape(masks.shape[:-1])
