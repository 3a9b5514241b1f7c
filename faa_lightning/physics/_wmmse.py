"""The weighted-MMSE precoder, which climbs the sum rate under all three drive limits.

The three budgets are merged into one, tr(WᴴΞ_μW) ≤ 1. For fixed weights μ every iterate is W = BX with
B = Ξ_μ⁻¹Hᴴ, so an iteration needs only K×K matrices. The M×M work is done once a round, when μ moves toward
the budgets that are tightest. The plain definition that this is tested against is `plain_wmmse` in
benchmarks/plain_precoding.py.
"""

import torch
from torch import Tensor

from faa_lightning.physics._budgets import Budgets
from faa_lightning.physics._precoders import Mmse, Precoder, matched_beams
from faa_lightning.physics._precoding import identity_like, squared_magnitude, user_rates

_ITERATIONS_PER_ROUND = 6
# Plain iterations move power between users very slowly at high SINR, so each starts from a point beyond the
# last iterate, as in Nesterov's method. This is the largest share of the last step that is added.
_MOMENTUM = 0.8
# A budget that is slack for a while must be able to come back.
_SMALLEST_WEIGHT = 1e-6


class Wmmse(Precoder):
    """Weighted-MMSE iterations from `Mmse`. The best round is returned, so it is never below that start."""

    def __init__(self, iterations: int) -> None:
        self._iterations = iterations

    def __call__(self, h: Tensor, noise: Tensor, budgets: Budgets) -> Tensor:
        drive = Mmse()._drive(h, noise, budgets)
        gains = earlier = h @ drive.currents
        best, best_rate = drive.currents, user_rates(gains, noise).sum(-1)
        balance = _BudgetWeights(drive.usage, budgets.limits)
        for first in range(0, self._iterations, _ITERATIONS_PER_ROUND):
            # The first round keeps the equal weights, so that all channels of a fixed mask share its Ξ_μ.
            beams = matched_beams(h, budgets.metric(balance.moved(drive.usage) if first else None))
            gram = h @ beams
            for done in range(first, min(first + _ITERATIONS_PER_ROUND, self._iterations)):
                ahead = gains + min(done / (done + 3), _MOMENTUM) * (gains - earlier)
                earlier = gains
                mixing, gains = _weighted_mmse_step(gram, ahead, noise)
            drive = budgets._scaled(beams @ mixing)
            rate = user_rates(h @ drive.currents, noise).sum(-1)
            improved = rate > best_rate
            best = torch.where(improved[..., None, None], drive.currents, best)
            best_rate = torch.where(improved, rate, best_rate)
        return best


def _weighted_mmse_step(gram: Tensor, gains: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """X ∝ (DΓ + N₀·tr(D)·I)⁻¹ diag(w·u), scaled to the merged budget tr(XᴴΓX) = 1, and its gains ΓX.

    u_k is user k's MMSE receiver under the `gains` HW, w_k is the inverse of its mean squared error,
    D = diag(w|u|²), and Γ = HB is the `gram` matrix. All matrices are [..., K, K].
    """
    power, tiny = squared_magnitude(gains), torch.finfo(gains.dtype).tiny
    identity = identity_like(power)
    disturbance = (power * (1 - identity)).sum(-1) + noise[..., None]
    wanted = power.diagonal(dim1=-2, dim2=-1)
    priority = wanted / (disturbance * (disturbance + wanted))
    mixing = torch.linalg.solve_ex(
        priority[..., None] * gram + (noise * priority.sum(-1) + tiny)[..., None, None] * identity,
        torch.diag_embed(gains.diagonal(dim1=-2, dim2=-1) / disturbance),
    ).result
    gains = gram @ mixing
    scale = (mixing.conj() * gains).real.sum((-2, -1), keepdim=True).clamp_min(tiny).rsqrt()
    return scale * mixing, scale * gains


class _BudgetWeights:
    """μ [..., 3]. Each move multiplies μ_i by a power of budget i's use, relative to the others'.

    No one exponent suits all arrays: with loaded idle ports 5 oscillates, and with open ones 2 is slow. So
    each channel has its own, set by the secant rule from how much of the imbalance the last move left.
    """

    def __init__(self, usage: Tensor, limits: tuple[float, float, float]) -> None:
        self._is_set = torch.tensor(limits, dtype=torch.float64).isfinite().to(usage)
        self._weights = (self._is_set / self._is_set.sum()).expand_as(usage)
        self._exponent = torch.full_like(usage[..., :1], 3.0)
        self._imbalance: Tensor | None = None

    def moved(self, usage: Tensor) -> Tensor:
        level = usage.clamp_min(_SMALLEST_WEIGHT).log()
        imbalance = level - self._mean(level)
        if (last := self._imbalance) is not None:
            left = self._mean(imbalance * last) / (self._mean(last.square()) + 1e-20)
            self._exponent = (self._exponent / (1 - left.detach()).clamp(0.5, 4)).clamp(0.5, 32)
        self._imbalance = imbalance
        weights = self._weights * (self._exponent * imbalance).clamp(-3, 3).exp()
        weights = weights.clamp_min(_SMALLEST_WEIGHT) * self._is_set
        self._weights = weights / weights.sum(-1, keepdim=True)
        return self._weights

    def _mean(self, values: Tensor) -> Tensor:
        return (self._weights * values).sum(-1, keepdim=True)
