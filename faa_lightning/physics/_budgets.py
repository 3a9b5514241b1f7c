"""The three drive limits, and how port currents are scaled to them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from faa_lightning.physics._settings import Backend


class Drive(NamedTuple):
    """Port currents that keep the drive limits."""

    currents: Tensor  # W = γW₀, [..., M, K], amperes RMS
    gamma: Tensor  # [...], the factor by which the precoder's W₀ was scaled
    binding: Tensor  # [...], an index into `_limits.LIMITS`
    usage: Tensor  # [..., 3], the used share of the power, current and voltage budgets

    @classmethod
    def scaled(cls, currents: Tensor, demand: Tensor, *, amplify: bool) -> "Drive":
        """From `currents` that would use the share `demand` [..., 3] of each budget."""
        # The first entry stands for "no limit binds". When amplifying, only currents of zero end there.
        floor = torch.finfo(demand.dtype).tiny if amplify else 1.0
        excess, binding = torch.cat([torch.full_like(demand[..., :1], floor), demand], dim=-1).max(-1)
        gamma = excess.rsqrt()
        return cls(gamma[..., None, None] * currents, gamma, binding, demand / excess[..., None])


@dataclass(frozen=True, eq=False)
class Budgets:
    """The limits on accepted power, port current and source voltage: all that a precoder knows of the array.

    Currents W [..., M, K] keep budget i if tr(Wᴴ · matrices[i] · W) ≤ limits[i].

    Attributes:
        matrices: R_acc, I and Q_v, each complex Hermitian [..., M, M]. One set may serve a whole batch.
        limits: in W, A² and V². A budget that is switched off has an infinite limit.
    """

    matrices: tuple[Tensor, Tensor, Tensor]
    limits: tuple[float, float, float]

    @classmethod
    def of(cls, impedance: Tensor, backend: Backend) -> "Budgets":
        """The budgets of a mask, such as a precoder gets them.

        R_acc = (Z + Zᴴ)/2 and Q_v = (Z + R_s)ᴴ(Z + R_s), for the active ports' Z [..., M, M] in ohms.
        """
        identity = torch.eye(impedance.shape[-1], dtype=impedance.dtype, device=impedance.device)
        loop = impedance + backend.source_resistance * identity
        return cls(((impedance + impedance.mH) / 2, identity, loop.mH @ loop), backend._limits)

    def usage(self, currents: Tensor) -> Tensor:
        """The share [..., 3] of each budget that `currents` [..., M, K] use."""
        ports, users = currents.shape[-2:]
        if ports <= 4 * users:  # then one product WWᴴ is small, and serves all three traces
            covariance = _real_row(currents @ currents.mH)[..., None, :]
            return (covariance @ _real_row(self._forms).mT)[..., 0, :]
        streams = currents.mT  # on the left, so that a matrix that the batch shares takes one product
        shares = [
            torch.linalg.vecdot(streams.flatten(-2), (streams @ matrix.mT).flatten(-2)).real / limit
            for matrix, limit in zip(self.matrices, self.limits, strict=True)
        ]
        return torch.stack(torch.broadcast_tensors(*shares), dim=-1)

    def metric(self, weights: Tensor | None = None) -> Tensor:
        """The three budgets merged into one matrix: Ξ_μ = Σ μ_i · matrices[i] / limits[i], [..., M, M].

        `weights` is μ [..., 3]. By default it is equal over the budgets that are set, and sums to 1.
        """
        forms = self._forms
        if weights is None:
            return forms.sum(-3) / sum(map(math.isfinite, self.limits))
        # As one real matrix product, which is several times faster than three complex products and two sums.
        merged = weights[..., None, :] @ _real_row(forms)
        return torch.view_as_complex(merged[..., 0, :].unflatten(-1, (*forms.shape[-2:], 2)))

    @cached_property
    def _forms(self) -> Tensor:
        """Each matrix divided by its limit, [..., 3, M, M]."""
        forms = [matrix * (1 / limit) for matrix, limit in zip(self.matrices, self.limits, strict=True)]
        return torch.stack(torch.broadcast_tensors(*forms), dim=-3)

    def _scaled(self, currents: Tensor, *, amplify: bool = True) -> Drive:
        """`currents`, scaled until the tightest budget is used up. Without `amplify`, γ is at most 1."""
        return Drive.scaled(currents, self.usage(currents), amplify=amplify)


def _real_row(matrix: Tensor) -> Tensor:
    """[..., M, M] → [..., 2M²]. For Hermitian A and B, tr(AB) is the dot product of their rows."""
    return torch.view_as_real(matrix).flatten(-3)
