"""The interface of all precoders, and the ones that have a closed form."""

import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.physics._budgets import Budgets, Drive
from faa_lightning.physics._precoding import regularised_inverse

# Of the K×K matrix that is inverted. Past this, rounding in double precision reaches the digits of tables.
_WORST_CONDITION = 1e12


class Precoder:
    """The base class of all precoders: a channel goes in, and port currents come out.

    To write your own, subclass it and implement `__call__`, or write a plain function with the same
    arguments. Hand either over as `Backend(precoder=...)`.
    """

    # Whether currents that leave room in all three budgets are scaled up.
    _amplified = True
    # Whether it needs no M×M matrix for each channel when the budgets are shared. Batches can then be larger.
    _shares_matrices = False

    def __call__(self, h: Tensor, noise: Tensor, budgets: Budgets) -> Tensor:
        """Choose the currents on the active ports. User k receives (H·W·s)_k plus noise.

        Args:
            h: H, the channel from the active ports as the transmitter knows it, complex [..., K, M].
            noise: N₀, the noise power at each user, [...].
            budgets: the drive limits.
        Returns:
            W₀, complex [..., M, K], with a column for each user. Its scale does not matter.
        """
        raise NotImplementedError

    def _check_size(self, users: int, active: int) -> None:
        """Refuse a number of users that this precoder cannot serve, so that a run can stop early."""

    def _drive(self, h: Tensor, noise: Tensor, budgets: Budgets) -> Drive:
        """This precoder's currents, scaled to the drive limits."""
        return budgets._scaled(self(h, noise, budgets), amplify=self._amplified)


class _ClosedForm(Precoder):
    _shares_matrices = True


class Rzf(_ClosedForm):
    """The paper's regularised zero forcing: W₀ = B(HB + λI)⁻¹ with B = Ξ⁻¹Hᴴ. It is only ever scaled down.

    Ξ = R_acc/r̄ + η_I·I + η_V·Q_v/q̄, where r̄ and q̄ are the means of the two diagonals.
    """

    _amplified = False

    def __init__(self, regulariser: float, eta_current: float, eta_voltage: float) -> None:
        self._regulariser, self._weights = regulariser, (1.0, eta_current, eta_voltage)

    def __call__(self, h: Tensor, noise: Tensor, budgets: Budgets) -> Tensor:
        power, current, voltage = (
            matrix * (weight / _diagonal(matrix).real.mean(-1)[..., None, None])
            for matrix, weight in zip(budgets.matrices, self._weights, strict=True)
        )
        return self.with_metric(h, power + current + voltage)

    def with_metric(self, h: Tensor, metric: Tensor) -> Tensor:
        """W₀ for a given Ξ [..., M, M]."""
        return _inverting(
            h,
            matched_beams(h, metric),
            self._regulariser,
            f"backend.lambda_rzf={self._regulariser:g} is too small for users that the active ports "
            "cannot tell apart: rounding would decide their rates. Raise it.",
        )


class Mrt(_ClosedForm):
    """Maximum-ratio transmission: W₀ = Ξ_μ⁻¹Hᴴ, with equal weights μ. It ignores interference."""

    def __call__(self, h: Tensor, noise: Tensor, budgets: Budgets) -> Tensor:
        return matched_beams(h, budgets.metric())


class Zf(_ClosedForm):
    """Zero forcing: W₀ = B(HB)⁻¹ with B = Ξ_μ⁻¹Hᴴ. No user hears another's stream."""

    def _check_size(self, users: int, active: int) -> None:
        if users > active:
            raise InputError(
                f"backend.precoder=zf needs an active port for each user, but there are {users} users and "
                f"{active} active ports. Raise array.active, serve fewer users, or use backend.precoder=mmse."
            )

    def __call__(self, h: Tensor, noise: Tensor, budgets: Budgets) -> Tensor:
        self._check_size(*h.shape[-2:])
        return _inverting(
            h,
            matched_beams(h, budgets.metric()),
            0.0,
            "backend.precoder=zf cannot separate users that the active ports cannot tell apart: rounding "
            "would decide their rates. Use backend.precoder=mmse.",
        )


class Mmse(_ClosedForm):
    """The transmit Wiener filter: W₀ = B(HB + K·N₀·I)⁻¹ with B = Ξ_μ⁻¹Hᴴ."""

    def __call__(self, h: Tensor, noise: Tensor, budgets: Budgets) -> Tensor:
        return _inverting(
            h,
            matched_beams(h, budgets.metric()),
            h.shape[-2] * noise[..., None, None],
            "backend.snr_db is too high for users that the active ports cannot tell apart: rounding would "
            "decide their rates. Lower it.",
        )


def matched_beams(h: Tensor, metric: Tensor) -> Tensor:
    """B = Ξ⁻¹Hᴴ [..., M, K]: for each user, the currents that reach it best at a given cost wᴴΞw."""
    # The conjugate system Ξᵀ·B̄ = Hᵀ is solved, because its matrices already lie in memory as LAPACK wants.
    factor = metric_factor(metric)
    if metric.ndim == 2:  # shared by the batch, so one inverse and one product serve all of it
        return (h @ torch.cholesky_inverse(factor).mT).mH
    whitened = torch.linalg.solve_triangular(factor, h.mT, upper=False)  # cholesky_solve copies the factor
    return torch.linalg.solve_triangular(factor.mH, whitened, upper=True).conj_physical()


def metric_factor(metric: Tensor) -> Tensor:
    """The lower triangular L with L·Lᴴ = Ξᵀ, for Ξ [..., M, M]."""
    factor, failed = torch.linalg.cholesky_ex(metric.mT)
    if failed.any():
        raise InputError(
            "The array has a lossless mode that Ξ leaves free. Raise backend.eta_current for rzf, or lower "
            "backend.max_current_sq for another precoder."
        )
    return factor


def _diagonal(matrix: Tensor) -> Tensor:
    return matrix.diagonal(dim1=-2, dim2=-1)


def _inverting(h: Tensor, beams: Tensor, regulariser: Tensor | float, refusal: str) -> Tensor:
    """B(HB + λI)⁻¹, or the `refusal` if that inverse is lost to rounding."""
    inverse = _sound_inverse(h @ beams, regulariser)
    if inverse is not None:
        return beams @ inverse
    # With more users than ports, HB is singular. The same currents are then (BH + λI)⁻¹B.
    if h.shape[-2] > h.shape[-1] and (inverse := _sound_inverse(beams @ h, regulariser)) is not None:
        return inverse @ beams
    raise InputError(refusal)


def _sound_inverse(gram: Tensor, regulariser: Tensor | float) -> Tensor | None:
    inverse = regularised_inverse(gram, regulariser)
    size, inverse_size = (_diagonal(matrix).abs().sum(-1) for matrix in (gram, inverse))
    return inverse if (size * inverse_size <= _WORST_CONDITION).all() else None
