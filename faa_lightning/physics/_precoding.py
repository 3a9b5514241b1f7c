"""Regularised zero forcing: the training proxy, and the current-domain backend with its drive limits."""

from typing import NamedTuple

import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.physics._settings import Backend

PROXY_SNR_DB = 10.0
# Of HB + λI. Past this, rounding in double precision reaches the digits that tables show.
_WORST_CONDITION = 1e12


def _power(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()


def _identity(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)


def _regularised_inverse(gram: Tensor, regulariser: float) -> Tensor:
    # Positive definite by construction. The `_ex` form lets a NaN reach the caller's own check.
    return torch.linalg.inv_ex(gram + regulariser * _identity(gram)).inverse


def rzf_precoder(h: Tensor, regulariser: float) -> Tensor:
    """P ∝ Hᴴ(HHᴴ + λI)⁻¹ with ‖P‖_F = 1. [..., K, M] → [..., M, K]."""
    transposed = _regularised_inverse(h @ h.mH, regulariser) @ h
    norm = torch.linalg.vector_norm(torch.view_as_real(transposed), dim=(-3, -2, -1))
    return (transposed * norm.clamp_min(1e-30).reciprocal()[..., None, None]).mH


def user_rates(gains: Tensor, noise: Tensor | float) -> Tensor:
    """log₂(1 + |G_kk|² / (noise + Σ_{j≠k} |G_kj|²)). G [..., K, K], noise [...] → [..., K] bit/s/Hz."""
    power = _power(gains)
    interference = (power * (1 - _identity(power))).sum(-1)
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


class Drive(NamedTuple):
    """A precoder at the edge of its drive limits."""

    currents: Tensor  # W = γW₀, [..., M, K], amperes RMS
    gamma: Tensor  # [...]
    binding: Tensor  # [...], an index into `limits.LIMITS`
    usage: Tensor  # [..., 3], the used share of the power, current and voltage budgets


class CurrentDomainRzf:
    """The backend for the port impedance Z_S [..., M, M] in ohms. One matrix serves any batch.

    Ξ = R_acc/r̄ + η_I·I + η_V·Q_v/q̄, with R_acc = (Z + Zᴴ)/2 and Q_v = (Z + R_s)ᴴ(Z + R_s).
    """

    def __init__(self, impedance: Tensor, backend: Backend) -> None:
        def unit_trace(matrix: Tensor) -> Tensor:
            return matrix / matrix.diagonal(dim1=-2, dim2=-1).real.mean(-1)[..., None, None]

        identity = _identity(impedance)
        self._backend = backend
        self._impedance = impedance
        loop = impedance + backend.source_resistance * identity
        metric = (
            unit_trace((impedance + impedance.mH) / 2)
            + backend.eta_current * identity
            + backend.eta_voltage * unit_trace(loop.mH @ loop)
        )
        factor, failed = torch.linalg.cholesky_ex(metric)
        if failed.any():
            raise InputError("The array has a lossless mode that Ξ leaves free. Raise backend.eta_current.")
        self._inverse_metric = torch.cholesky_inverse(factor)

    def drive(self, h: Tensor) -> Drive:
        """W₀ = B(HB + λI)⁻¹ with B = Ξ⁻¹Hᴴ, scaled by the largest γ ≤ 1 within the limits. h: [..., K, M]."""
        backend = self._backend
        basis = self._inverse_metric @ h.mH
        gram = h @ basis
        inverse = _regularised_inverse(gram, backend.lambda_rzf)
        size, inverse_size = (m.diagonal(dim1=-2, dim2=-1).abs().sum(-1) for m in (gram, inverse))
        if not (size * inverse_size <= _WORST_CONDITION).all():
            raise InputError(
                f"backend.lambda_rzf={backend.lambda_rzf:g} is too small for users that the active ports "
                "cannot tell apart: rounding would decide their rates. Raise it."
            )
        currents = basis @ inverse
        voltages = self._impedance @ currents
        shares = (
            (currents.conj() * voltages).real / backend.max_power,
            _power(currents) / backend.max_current_sq,
            _power(voltages + backend.source_resistance * currents) / backend.max_voltage_sq,
        )
        demand = torch.stack([share.sum((-2, -1)) for share in shares], dim=-1)
        excess, binding = torch.cat([torch.ones_like(demand[..., :1]), demand], dim=-1).max(-1)
        gamma = excess.rsqrt()
        return Drive(gamma[..., None, None] * currents, gamma, binding, demand / excess[..., None])
