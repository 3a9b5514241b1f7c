"""The noise calibration. It needs no torch, so that real-time selectors can use it."""

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._settings.system import Backend


def noise_power(h: np.ndarray, self_resistance: float, backend: Backend) -> np.ndarray:
    """N₀ = median_{k,n} |h_kn|² · P_acc / (ρ · Re Z_nn), over all ports. [..., K, N] → [...]."""
    power = (h.real**2 + h.imag**2).reshape(*h.shape[:-2], -1)
    count = power.shape[-1]
    power.sort()  # several times faster than np.median
    median = (power[..., (count - 1) // 2] + power[..., count // 2]) / 2
    if not median.all():
        raise InputError(
            "More than half of a channel's entries are zero, so the median that sets the noise is zero. "
            "Give channels per port, not in a sparse or beam domain."
        )
    return median * backend.max_power / (10 ** (backend.snr_db / 10) * self_resistance)
