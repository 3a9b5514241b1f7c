"""IA-ZPA's loss as the paper states it. Each of its four terms gives one value for each channel."""

import functools

import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.physics._directions import DirectionGrid
from faa_lightning.physics._precoding import PROXY_SNR_DB, proxy_rates, squared_magnitude
from faa_lightning.physics._soft_psll import sidelobe_levels_db, smooth_maximum
from faa_lightning.physics._system import System
from faa_lightning.training._settings import LossSettings


def ia_zpa_loss(
    system: System, weights: LossSettings, h: Tensor, mask: Tensor, soft_mask: Tensor, snr_db: Tensor
) -> dict[str, Tensor]:
    """L = −λ_R·R_sel + λ_sl·L_sl + λ_card·L_card + λ_bin·L_bin as `loss`, and each term without its weight.

    Args:
        h: normalised channels, complex [n, K, N].
        mask, soft_mask: the two results of `ZoneRelaxation`, [n, N].
        snr_db: ρ in dB, [n].
    """
    rate = selection_rate(system, h, mask, snr_db)
    sidelobes = sidelobe_loss(
        system, mask, beta_db=weights.beta_db, kappa=weights.kappa, grid_points=weights.grid_points
    )
    cardinality, binary = cardinality_loss(system, soft_mask), binary_loss(soft_mask)
    loss = (
        -weights.lambda_rate * rate
        + weights.lambda_sl * sidelobes
        + weights.lambda_card * cardinality
        + weights.lambda_bin * binary
    )
    return {
        "loss": loss,
        "rate_proxy": rate,
        "loss_sl": sidelobes,
        "loss_card": cardinality,
        "loss_bin": binary,
    }


@functools.lru_cache(maxsize=4)
def loss_grid(system: System, points: int) -> DirectionGrid:
    """The coarse grid of directions on which training looks for sidelobes."""
    grid = DirectionGrid(system.array, points)
    if system._grid.sidelobe.any() and not grid.sidelobe.any():
        raise InputError(
            f"loss.grid_points={points} puts no direction outside the main lobe of this array. Raise it."
        )
    return grid


def selection_rate(system: System, h: Tensor, mask: Tensor, snr_db: Tensor | float = PROXY_SNR_DB) -> Tensor:
    """The paper's proxy R_sel: the sum rate of unit-norm RZF on H·diag(a), with no coupling and no limits.

    It depends on a², so an idle port has neither value nor gradient. `physics.sum_rate` has both.

    Args:
        h: normalised channels, complex [n, K, N]. If `backend.normalise` is off, each realization is scaled
            here to unit mean power as a whole.
        mask: a, [n, N].
        snr_db: ρ in dB, a number or [n].
    Returns:
        [n] in bit/s/Hz.
    """
    if not system.backend.normalise:
        power = squared_magnitude(h.to(torch.complex128)).mean((-2, -1), keepdim=True)
        h = h * power.rsqrt().to(h.real)
    # Idle ports' columns are left out, which makes the step several times faster.
    ports = mask.detach().abs().topk(int(mask.count_nonzero(-1).max()), sorted=False).indices
    columns = h.gather(-1, ports[..., None, :].expand(*h.shape[:-1], -1))
    return proxy_rates(columns * mask.gather(-1, ports)[..., None, :], system.backend.lambda_rzf, snr_db).sum(
        -1
    )


def sidelobe_loss(
    system: System, mask: Tensor, *, beta_db: float = -13.5, kappa: float = 80.0, grid_points: int = 51
) -> Tensor:
    """The paper's smooth sidelobe penalty, L_sl = κ⁻¹ log mean exp(κ(20 log₁₀|A| − β)).

    Args:
        mask: a, [n, N]. The array factor A is relative to M ports, whatever the mask sums to.
        grid_points: the directions along u and along v.
    Returns:
        [n] in dB above β, or 0 if the aperture has no sidelobe region.
    """
    if not system._grid.sidelobe.any():
        return 0 * mask.sum(-1)
    levels = sidelobe_levels_db(mask, loss_grid(system, grid_points), broadside=system.array.active)
    return smooth_maximum(levels, kappa) - beta_db


def cardinality_loss(system: System, soft_mask: Tensor) -> Tensor:
    """How far a soft mask is from the zone quotas: L_card = Σ_b (Σ_{n∈b} a_n − m_b)². [n, N] → [n]."""
    zones = torch.from_numpy(system.zones).to(soft_mask.device)
    quotas = torch.from_numpy(system.quotas).to(soft_mask)
    return (-quotas).expand(*soft_mask.shape[:-1], -1).index_add(-1, zones, soft_mask).square().sum(-1)


def binary_loss(soft_mask: Tensor) -> Tensor:
    """How far a soft mask is from 0 and 1: L_bin = Σ_n a_n (1 − a_n). [n, N] → [n]."""
    return (soft_mask * (1 - soft_mask)).sum(-1)
