"""The weighted-MMSE precoder, which climbs the sum rate under all three drive limits."""

import torch
from torch import Tensor

from faa_lightning.physics._budgets import Budgets
from faa_lightning.physics._precoders import Mmse, Precoder, matched_beams
from faa_lightning.physics._precoding import identity_like, squared_magnitude, user_rates


class Wmmse(Precoder):
    """Weighted-MMSE iterations from `Mmse`. The best iterate is returned, so it is never below that start."""

    def __init__(self, iterations: int) -> None:
        self._iterations = iterations

    def __call__(self, h: Tensor, noise: Tensor, budgets: Budgets) -> Tensor:
        drive = Mmse().drive(h, noise, budgets)
        gains = h @ drive.currents
        best, best_rate = drive.currents, user_rates(gains, noise).sum(-1)
        weights = torch.full_like(drive.usage, 1 / 3)
        identity = identity_like(gains).real
        for _ in range(self._iterations):
            weights = (weights * drive.usage.square()).clamp_min(1e-6)
            weights = weights / weights.sum(-1, keepdim=True)
            signal = gains.diagonal(dim1=-2, dim2=-1)
            disturbance = (squared_magnitude(gains) * (1 - identity)).sum(-1) + noise[..., None]
            priority = squared_magnitude(signal) / (disturbance * (disturbance + squared_magnitude(signal)))
            beams = matched_beams(h, budgets.metric(weights))
            matrix = (
                priority[..., None] * (h @ beams) + (noise * priority.sum(-1))[..., None, None] * identity
            )
            drive = budgets.scaled(beams @ torch.linalg.solve(matrix, torch.diag_embed(signal / disturbance)))
            gains = h @ drive.currents
            rate = user_rates(gains, noise).sum(-1)
            best = torch.where((rate > best_rate)[..., None, None], drive.currents, best)
            best_rate = torch.maximum(rate, best_rate)
        return best
