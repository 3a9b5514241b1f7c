"""Trade the sum rate against the gain toward a sensing target, and report both beside the objective."""

from functools import partial

import torch

import faa_lightning as faa
from faa_lightning.physics import Link


def target_gain_db(link: Link, u: float = 0.6, v: float = 0.0) -> torch.Tensor:
    """The power of all streams toward the direction cosines (u, v), over that of one isotropic port: [n]."""
    steering = torch.exp(2j * torch.pi * (link.positions @ link.positions.new_tensor([u, v])))
    field = (steering[:, None] @ link.currents)[:, 0]
    return 10 * torch.log10(field.abs().square().sum(-1) / link.currents.abs().square().sum((1, 2)))


def rate_and_sensing(link: Link, weight: float) -> torch.Tensor:
    """The sum rate, plus `weight` bit/s/Hz for each dB toward the target: [n]."""
    return link.rates.sum(-1) + weight * target_gain_db(link)


target_gain_db.unit = "dB"  # type: ignore[attr-defined]

if __name__ == "__main__":
    system = faa.System(faa.Array(shape=(12, 1), aperture=(3, 0), active=4, zones=(1, 1)))
    channels = faa.synthetic_channels(100, system.array, users=2)
    for weight in (0.0, 0.3, 1.0):
        objective, metrics = partial(rate_and_sensing, weight=weight), {"gain": target_gain_db}
        results = faa.compare(
            ["exhaustive"], channels, system, objective=objective, metrics=metrics, psll_target_db=None
        )
        row = results.summary["selectors"]["exhaustive"]
        print(f"weight {weight}: {row['rate_em']:.2f} bit/s/Hz, {row['gain']:.2f} dB toward the target")
