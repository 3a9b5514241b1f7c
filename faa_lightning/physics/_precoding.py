"""The users' rates, and the paper's proxy for them, which knows nothing of the array's circuit."""

import torch
from torch import Tensor

PROXY_SNR_DB = 10.0


def squared_magnitude(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()


def identity_like(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)


def regularised_inverse(gram: Tensor, regulariser: Tensor | float) -> Tensor:
    # Positive definite by construction. The `_ex` form lets a NaN reach the caller's own check.
    return torch.linalg.inv_ex(gram + regulariser * identity_like(gram)).inverse


def rzf_precoder(h: Tensor, regulariser: float) -> Tensor:
    """P ∝ Hᴴ(HHᴴ + λI)⁻¹ with ‖P‖_F = 1. [..., K, M] → [..., M, K]."""
    transposed = regularised_inverse(h @ h.mH, regulariser) @ h
    norm = torch.linalg.vector_norm(torch.view_as_real(transposed), dim=(-3, -2, -1))
    return (transposed * norm.clamp_min(1e-30).reciprocal()[..., None, None]).mH


def user_rates(gains: Tensor, noise: Tensor | float) -> Tensor:
    """log₂(1 + |G_kk|² / (noise + Σ_{j≠k} |G_kj|²)). G [..., K, K], noise [...] → [..., K] bit/s/Hz."""
    power = squared_magnitude(gains)
    interference = (power * (1 - identity_like(power))).sum(-1)
    floor = torch.as_tensor(noise, dtype=power.dtype, device=power.device)[..., None]
    return torch.log2(1 + power.diagonal(dim1=-2, dim2=-1) / (floor + interference))


def proxy_rates(h: Tensor, regulariser: float, snr_db: Tensor | float = PROXY_SNR_DB) -> Tensor:
    """The terms of R_sel: `user_rates` of G = HP at noise 1/ρ.

    Args:
        h: [..., K, M], or [..., K, N] with idle ports multiplied by zero.
        snr_db: ρ in dB, a number or [...].
    Returns:
        [..., K] bit/s/Hz.
    """
    return user_rates(h @ rzf_precoder(h, regulariser), 10 ** (-snr_db / 10))
