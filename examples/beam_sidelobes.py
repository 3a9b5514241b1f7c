"""Measure the sidelobes of the beams that are really sent, with a metric that calls `physics.pattern`.

The PSLL is that of equal amplitudes. A precoder gives each user's beam other amplitudes and phases, to
gather that user's paths and to null the others. Run this as a script, or from this folder:

    python -m faa_lightning.evaluate +metrics.beam_psll._target_=beam_sidelobes.beam_psll
"""

import torch

import faa_lightning as faa
from faa_lightning.physics import Link, pattern


def beam_psll(link: Link, points: int = 61) -> torch.Tensor:
    """Each beam's highest level outside a main lobe around its peak, in dB, as a mean over the users: [n]."""
    axis = torch.linspace(-1, 1, points, dtype=torch.float64, device=link.h.device)
    directions = torch.cartesian_prod(axis, axis)
    u, v = directions[directions.norm(dim=1) <= 1].T  # the D visible directions
    beams = link.all_currents.mT  # [n, K, N], with any currents of loaded idle ports
    field = pattern(link.system, beams, u, v)
    # A pattern file may give two polarisations, whose powers add.
    power = field.abs().square().reshape(*beams.shape[:2], -1, len(u)).sum(dim=2)  # [n, K, D]
    peak, where = power.max(dim=-1, keepdim=True)
    dx, dy = link.system.array.aperture
    in_main_lobe = ((u - u[where]).abs() * dx <= 1) & ((v - v[where]).abs() * dy <= 1)
    sidelobe = power.masked_fill(in_main_lobe, 0).amax(dim=-1, keepdim=True)
    return 10 * torch.log10(sidelobe / peak).mean(dim=(1, 2))


beam_psll.unit = "dB"  # type: ignore[attr-defined]

if __name__ == "__main__":
    system = faa.System(faa.Array(shape=(8, 6), aperture=(2.8, 1.5), active=20, zones=(1, 1)))
    channels = faa.synthetic_channels(100, system.array, users=4)
    selectors = ["triangular", "psll_iga", "greedy"]
    results = faa.compare(selectors, channels, system, metrics={"beam_psll": beam_psll}, timing=False)
    results.save("outputs/beam_sidelobes")
    print(results)
