"""The peak sidelobe level as a differentiable function of the port mask."""

import math

import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.physics._directions import DirectionGrid
from faa_lightning.physics._pattern import array_factor, level_db, pattern_db
from faa_lightning.physics._precoding import squared_magnitude
from faa_lightning.physics._realized_level import radiation_of
from faa_lightning.physics._soft_circuit import checked_soft_mask, driven, port_matrices
from faa_lightning.physics._system import System

# e⁻⁶⁰ is lost in any sum that holds a 1. Far smaller terms are subnormal, and slow a step severalfold.
_LOWEST_EXPONENT = -60.0


def psll_db(system: System, mask: Tensor) -> Tensor:
    """The exact peak sidelobe level, differentiable in the mask.

    It is the highest 20 log₁₀ |Σ a_n exp(j2π p_n·[u, v]) / Σ a_n| in the sidelobe region of the evaluation
    grid, and so equals `System.psll_db` on a 0/1 mask. Only the highest sidelobe has a gradient:
    `smooth_psll_db` is easier to learn from.

    Args:
        mask: how far each port is switched on, [n, N] in [0, 1].
    Returns:
        [n] in dB, in double precision and on the device of `mask`. It is NaN if the aperture has no
        sidelobe region.
    """
    return _by_rows(system, mask, None)


def smooth_psll_db(system: System, mask: Tensor, *, sharpness: float = 2.0) -> Tensor:
    """A smooth stand-in for `psll_db`, in which every high sidelobe has a gradient.

    It is κ⁻¹ log mean exp(κ·level) over the levels in the sidelobe region, the form of the paper's sidelobe
    loss. It lies below the exact PSLL, and approaches it as κ grows.

    Args:
        mask: how far each port is switched on, [n, N] in [0, 1].
        sharpness: κ, in 1/dB.
    Returns:
        [n] in dB, in double precision and on the device of `mask`.
    """
    if not sharpness > 0:
        raise InputError(f"sharpness={sharpness} is not allowed. Give a positive number.")
    return _by_rows(system, mask, sharpness)


def _by_rows(system: System, mask: Tensor, sharpness: float | None) -> Tensor:
    """A few masks at a time, because each has some 90,000 directions."""
    mask, peaks = checked_soft_mask(system, mask), []
    if not system.has_sidelobes:
        return torch.full_like(mask[..., 0], torch.nan)
    grid = system._grid
    for rows in mask.reshape(-1, mask.shape[-1]).split(1 if grid.region.follows_mask else 16):
        levels = (_beyond_first_null if grid.region.follows_mask else sidelobe_levels_db)(rows, grid)
        peaks.append(levels.amax(-1) if sharpness is None else smooth_maximum(levels, sharpness))
    return torch.cat(peaks).reshape(mask.shape[:-1])


def _beyond_first_null(row: Tensor, grid: DirectionGrid) -> Tensor:
    """The levels [1, D] outside the main lobe of one mask [1, N], or one NaN if it has no sidelobe."""
    region = torch.from_numpy(grid.sidelobe_of(row[0].numpy(force=True))).to(row.device)
    return pattern_db(row, grid)[:, region] if region.any() else row[:, :1] * torch.nan


def sidelobe_levels_db(weights: Tensor, grid: DirectionGrid, broadside: float | None = None) -> Tensor:
    """The array factor over the sidelobe region, [..., N] → [..., D], relative to that at `broadside`.

    This serves losses, so under `first_null` it keeps to the nominal main lobe.
    """
    region = torch.from_numpy(grid.sidelobe.ravel().nonzero()[0]).to(weights.device)
    field = array_factor(weights / (broadside or weights.sum(-1, keepdim=True)), grid)
    return level_db(field.flatten(-2).index_select(-1, region))


class RealizedSidelobes:
    """The sidelobe levels of the currents that a soft mask lets flow, idle ports' included.

    On a 0/1 mask they are those of `Radiation.pattern_db`, in the directions of `grid`, or in about as many
    of a pattern file's directions.
    """

    def __init__(self, system: System, grid: DirectionGrid) -> None:
        self._system, self._grid, self._fields = system, grid, None
        radiation = radiation_of(system)
        if radiation.fields is not None:
            directions = int(grid.region.contains(radiation.u, radiation.v).sum())
            self._fields = radiation.bound_fields(max(1, directions // (2 * int(grid.sidelobe.sum()))))

    def __call__(self, mask: Tensor) -> Tensor:
        """[..., N] → [..., D] in dB relative to broadside."""
        matrices = port_matrices(self._system, mask)
        equal = matrices.source if self._system.array.realized_drive == "voltage" else matrices.current
        currents = mask.to(matrices.source)
        if equal is not None:
            currents = torch.linalg.solve(driven(equal, mask), currents[..., None])[..., 0]
        if matrices.current is not None:
            currents = currents @ matrices.current.mT
        if self._fields is None:
            return sidelobe_levels_db(currents, self._grid)
        field = torch.einsum("...n,pnd->...pd", currents, self._fields.to(currents))
        level = 10 * torch.log10(squared_magnitude(field).sum(-2) + 1e-30)
        return level[..., 1:] - level[..., :1]


def smooth_maximum(levels: Tensor, sharpness: float) -> Tensor:
    """κ⁻¹ log mean exp(κ·levels) over the last axis."""
    peak = levels.detach().amax(-1)
    exponents = (sharpness * (levels - peak[..., None])).clamp_min(_LOWEST_EXPONENT)
    return peak + (exponents.exp().sum(-1).log() - math.log(levels.shape[-1])) / sharpness
