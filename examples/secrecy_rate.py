"""An objective that needs only the channel, and so runs no precoder: the secrecy rate.

Row 0 is the user, and the other rows are the antennas of an eavesdropper whose channel is known.
"""

import torch

import faa_lightning as faa
from faa_lightning.physics import Link


def secrecy_rate(link: Link) -> torch.Tensor:
    """log₂ λ_max(B⁻¹A) for A = I + ρ·hᴴh and B = I + ρ·GᴴG, which the best single beam reaches: [n].

    It holds for uncoupled ports under the power limit alone.
    """
    snr = 10 ** (link.system.backend.snr_db / 10)
    user, eavesdropper = link.h[:, :1], link.h[:, 1:]
    identity = torch.eye(link.h.shape[-1], device=link.h.device)
    whiten = torch.linalg.inv(torch.linalg.cholesky(identity + snr * eavesdropper.mH @ eavesdropper))
    gains = torch.linalg.eigvalsh(whiten @ (identity + snr * user.mH @ user) @ whiten.mH)
    return gains[:, -1].log2().clamp_min(0)


secrecy_rate.unit = "bit/s/Hz"  # type: ignore[attr-defined]

if __name__ == "__main__":
    array = faa.Array(shape=(16, 1), aperture=(4, 0), active=2, zones=(1, 1), coupling=False)
    system = faa.System(array, faa.Backend(max_current_sq=None, max_voltage_sq=None, noise="fixed"))
    channels = faa.synthetic_channels(200, array, users=4)
    names = ["exhaustive", "local_search", "uniform"]
    outage: dict = {"outage_rate": "objective", "outage_thresholds": [1.0]}
    print(faa.compare(names, channels, system, objective=secrecy_rate, psll_target_db=None, **outage))
