"""Your own objective: the bits for each joule that the transmitter draws.

Run it as a script, or give the function to a command from this folder:

    python -m faa_lightning.design "objective={_target_:energy_efficiency.efficiency,chain_watts:0.1}"
"""

import torch

import faa_lightning as faa
from faa_lightning.physics import Link


def efficiency(link: Link, amplifier: float = 0.35, chain_watts: float = 0.05) -> torch.Tensor:
    """The sum rate over the power that the amplifiers and one RF chain for each active port draw: [n]."""
    return link.rates.sum(-1) / (link.power / amplifier + link.system.array.active * chain_watts)


efficiency.unit = "bit/J/Hz"  # type: ignore[attr-defined]

if __name__ == "__main__":
    # Coupled ports need large currents. The current limit then binds first, and less power is accepted.
    system = faa.System(faa.Array(shape=(12, 1), aperture=(1.5, 0), active=4, zones=(1, 1)))
    channels = faa.synthetic_channels(100, system.array, users=2)
    for_rate = faa.make_selector("exhaustive", system, psll_target_db=None)
    results = faa.compare(
        {"for_efficiency": "exhaustive", "for_rate": for_rate, "uniform": "uniform"},
        channels,
        system,
        objective=efficiency,
        metrics={"watts": lambda link: link.power},
        psll_target_db=None,
        timing=False,
    )
    print(results)
