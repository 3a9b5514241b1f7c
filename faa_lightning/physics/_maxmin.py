"""The max-min precoder, which gives the weakest user the highest SINR that the three drive limits allow.

Divide H by √N₀, and merge the budgets into one, tr(WᴴΞ_μW) ≤ 1. With B = Ξ_μ⁻¹Hᴴ and Γ = HB, the users of the
dual uplink send with powers Q = diag(q), Σq = 1, and their MMSE receivers leave the errors

    E = (I + Q^½ Γ Q^½)⁻¹,    SINR_k = 1/E_kk − 1.

The beams B·Q^½·E reach the same SINRs in the downlink with the powers p = J⁻¹q, where J = diag(E) − |E|².
For any q and μ, the largest of these SINRs is an upper bound on the optimum. So q is moved until the SINRs
are equal, and μ until that bound is least, and a channel is done once its currents come close to the bound.
The plain definition that this is tested against is `plain_maxmin` in benchmarks/plain_precoding.py.
"""

import logging
import math
from typing import NamedTuple

import torch
from torch import Tensor

from faa_lightning.physics._budgets import Budgets, Drive
from faa_lightning.physics._precoders import Mmse, Precoder, matched_beams
from faa_lightning.physics._precoding import identity_like, regularised_inverse, squared_magnitude, user_rates

logger = logging.getLogger(__name__)

# How far the weakest user's rate may stay below its bound: in bit/s/Hz, or as a share of a bound below 1.
TOLERANCE = 1e-3
_MOST_ROUNDS = 40
# Newton steps in q between two moves of μ, and before the first.
_STEPS, _FIRST_STEPS = 2, 4
# A budget that is slack for a while must be able to come back. A change below `_FLAT` is rounding.
_SMALLEST_WEIGHT, _FLAT = 1e-9, 1e-14


class MaxMin(Precoder):
    """Rounds that each move μ and balance q. A channel takes as many as it needs, whatever its batch does.

    A user that no active port reaches is left out, so that the others are still served.
    """

    def __init__(self) -> None:
        self._has_warned = False

    def __call__(self, h: Tensor, noise: Tensor, budgets: Budgets) -> Tensor:
        start = Mmse()._drive(h, noise, budgets)
        batch, (active, users) = start.currents.shape[:-2], start.currents.shape[-2:]
        h = (h * noise[..., None, None].rsqrt()).expand(*batch, -1, -1).reshape(-1, users, active)
        currents = start.currents.reshape(-1, active, users)
        rate, powers = _weakest_rate(h, currents), torch.full_like(h[..., 0].real, 1 / users)
        bound, weights = torch.full_like(rate, torch.inf), None
        rows = torch.arange(len(h), device=h.device)  # the channels that are still open
        budgets = _of_channels(budgets, batch, slice(None))
        for _ in range(_MOST_ROUNDS):
            # The first round has equal weights, so that all channels of a fixed mask share its Ξ_μ.
            beams = matched_beams(h, budgets.metric(weights.values if weights else None))
            mixing, powers, dual_rate = _balanced(h @ beams, powers, _STEPS if weights else _FIRST_STEPS)
            drive = budgets._scaled(beams @ mixing)
            reached = _weakest_rate(h, drive.currents)
            improved = reached > rate
            currents = currents.index_copy(0, rows[improved], drive.currents[improved])
            rate, bound = torch.fmax(rate, reached), torch.fmin(bound, dual_rate)
            is_open = rate < bound - TOLERANCE * bound.clamp_max(1)
            if not is_open.any():
                break
            if weights is None:
                weights = _Weights.first(budgets, drive, h, beams, powers)
            else:
                weights = weights.moved(drive.usage)
            if not is_open.all():
                budgets = _of_channels(budgets, rows.shape, is_open)
                rows, h, powers, rate, bound = (each[is_open] for each in (rows, h, powers, rate, bound))
                weights = _Weights(*(each[is_open] for each in weights))
        else:
            self._warn_of_gap(float((bound - rate).max()))
        return currents.reshape(*batch, active, users)

    def _warn_of_gap(self, gap: float) -> None:
        if gap > 10 * TOLERANCE and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "backend.precoder=maxmin did not converge on some channels, where the weakest user may be up "
                "to %.3g bit/s/Hz below its optimum. Rounding causes this at a very high backend.snr_db.",
                gap,
            )


class _Weights(NamedTuple):
    """μ, and the state of its quasi-Newton descent on the bound. Each move costs an M×M factorisation.

    The bound falls along μ_i at the rate of budget i's use, relative to that of the merged budget. The three
    budgets are nearly dependent, so the one step length of `wmmse` would take more than twice the rounds.
    """

    values: Tensor  # μ [n, 3]
    step: Tensor  # the last move of μ
    use: Tensor  # the relative use [n, 3] before that move
    curvature: Tensor  # −∂use/∂μ [n, 3, 3]

    @classmethod
    def first(cls, budgets: Budgets, drive: Drive, h: Tensor, beams: Tensor, powers: Tensor) -> "_Weights":
        """The move from equal weights, with the curvature 2·Re tr(WᴴF_i (Ξ_μ + HᴴQH)⁻¹ F_j W) at fixed q."""
        is_set = torch.tensor(budgets.limits, dtype=torch.float64).isfinite().to(drive.usage)
        values = (is_set / is_set.sum()).expand_as(drive.usage)
        merged = (values * drive.usage).sum(-1, keepdim=True)
        pulls = drive.currents.mH @ budgets._forms.movedim(-3, -2).flatten(-2)
        pulls = pulls.unflatten(-1, (3, -1)).transpose(1, 2).flatten(1, 2)  # the rows (F_i W)ᴴ, [n, 3K, M]
        free = matched_beams(pulls, budgets.metric())
        held = beams @ (torch.linalg.inv_ex(h @ beams + torch.diag_embed(1 / powers)).inverse @ (h @ free))
        products = pulls.reshape(len(h), 3, -1) @ (free - held).mT.reshape(len(h), 3, -1).mT
        use = drive.usage / merged
        across = identity_like(products.real) - use[:, :, None] * values[:, None]  # μ's scale has no effect
        return cls._stepped(values, use, across @ (2 * products.real / merged[..., None]) @ across.mT)

    def moved(self, usage: Tensor) -> "_Weights":
        """The next move, after a BFGS update of the curvature by the `usage` [n, 3] that this one led to."""
        use = usage / (self.values * usage).sum(-1, keepdim=True)
        found, expected = self.use - use, (self.curvature @ self.step[..., None])[..., 0]
        along = torch.stack([found, expected], dim=1)
        sizes = along @ self.step[..., None]
        update = along.mT @ (along / sizes.clamp_min(_FLAT) * along.new_tensor([[1], [-1]]))
        is_convex = (sizes > _FLAT).all(1, keepdim=True)
        return self._stepped(self.values, use, self.curvature + torch.where(is_convex, update, 0.0))

    @classmethod
    def _stepped(cls, values: Tensor, use: Tensor, curvature: Tensor) -> "_Weights":
        """A Newton step that keeps Σμ = 1. A barrier lets a slack budget's weight fade without passing 0."""
        barrier = ((1 - use).clamp_min(0) + 1e-6) / values.clamp_min(_FLAT)
        sides = torch.stack([use - 1, torch.ones_like(use)], dim=-1)
        free, back = torch.linalg.solve_ex(curvature + torch.diag_embed(barrier), sides).result.unbind(-1)
        step = (free - back * free.sum(-1, keepdim=True) / back.sum(-1, keepdim=True)).nan_to_num(0, 0, 0)
        moved = torch.maximum(values + step, values / 20).clamp_min(_SMALLEST_WEIGHT) * (values > 0)
        moved = moved / moved.sum(-1, keepdim=True)
        return cls(moved, moved - values, use, curvature)


def _balanced(gram: Tensor, powers: Tensor, steps: int) -> tuple[Tensor, Tensor, Tensor]:
    """Newton steps from the dual `powers` q [n, K] toward equal SINRs, for Γ [n, K, K].

    J is also their Jacobian: ∂E_kk/∂log q_j = −J_kj. So one solve gives both the step and the powers p.

    Returns:
        X [n, K, K] for the currents BX, the next q, and the upper bound [n] on the weakest user's rate.
    """
    identity, reach = identity_like(gram.real), gram.diagonal(dim1=-2, dim2=-1).real
    # A user that is out of reach has no beam. It stands in as one whom next to no power satisfies.
    gram = gram + torch.diag_embed((reach == 0) * (1e9 * reach.amax(-1, keepdim=True) + 1))
    for _ in range(steps):
        roots = powers.sqrt()
        received = roots[:, :, None] * roots[:, None] * gram
        errors = regularised_inverse(received, 1.0)
        error = errors.diagonal(dim1=-2, dim2=-1).real
        signal = torch.linalg.vecdot(errors, received).real  # 1 − E_kk, with its digits kept at a low SINR
        slope, level = error * signal, (signal / error).log()
        jacobian = torch.diag_embed(slope) - squared_magnitude(errors) * (1 - identity)
        solved = torch.linalg.solve_ex(jacobian, torch.stack([powers, slope, slope * level], dim=-1)).result
        downlink, per_level, excess = solved.unbind(-1)
        common = (powers * excess).sum(-1, keepdim=True) / (powers * per_level).sum(-1, keepdim=True)
        step = (common * per_level - excess).nan_to_num(0.0)
        step = step / (step.abs().amax(-1, keepdim=True) / 3).clamp_min(1)
        powers = (powers.log() + step).softmax(-1)
    mixing = roots[:, :, None] * errors * downlink.abs().sqrt()[:, None]
    return mixing, powers, (signal / error).amax(-1).log1p() / math.log(2)


def _weakest_rate(h: Tensor, currents: Tensor) -> Tensor:
    """[n], among the users that the active ports reach. `h` is divided by √N₀."""
    return user_rates(h @ currents, 1.0).masked_fill((h == 0).all(-1), torch.inf).amin(-1)


def _of_channels(budgets: Budgets, batch: torch.Size, rows: Tensor | slice) -> Budgets:
    """The budgets of some `rows` of a flattened `batch`. Matrices that all channels share stay shared."""
    power, current, voltage = (
        matrix if matrix.ndim == 2 else matrix.expand(*batch, -1, -1).flatten(0, -3)[rows]
        for matrix in budgets.matrices
    )
    return Budgets((power, current, voltage), budgets.limits)
