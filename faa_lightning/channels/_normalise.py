"""The per-user normalisation that every channel passes through."""

import math

import numpy as np

from faa_lightning._compiled import kernel_in_place

BLOCKED, NOT_FINITE = 1, 2


def normalise(channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """h = h̄ / sqrt(mean_n |h̄_n|²), at any scale that the input's type can hold.

    Normalising twice changes no bit, so a selector decides the same on raw and on stored channels.

    Args:
        channels: [..., N], real or complex.
    Returns:
        complex64 [..., N], and uint8 [...] with 0, BLOCKED (all zero) or NOT_FINITE for each
        user. Users that are not usable come back as zeros.
    """
    single = channels.dtype == np.complex64
    rows = np.require(channels, np.complex64 if single else np.complex128, ("C", "A", "W"))
    rows = rows.reshape(-1, channels.shape[-1])
    normalised, status = np.empty(rows.shape, np.complex64), np.zeros(len(rows), np.uint8)
    _normalise_rows(rows.view(np.float32 if single else np.float64), normalised.view(np.float32), status)
    return normalised.reshape(channels.shape), status.reshape(channels.shape[:-1])


@kernel_in_place
def _normalise_rows(rows: np.ndarray, out: np.ndarray, status: np.ndarray) -> None:
    size = rows.shape[1]
    for k in range(len(rows)):
        power = 0.0
        for n in range(size):
            power += np.float64(rows[k, n]) * np.float64(rows[k, n])
        power /= size // 2
        if 1e-280 < power < 1e280:
            scale = 1.0 if abs(power - 1) < 1e-6 else 1 / np.sqrt(power)
            for n in range(size):
                out[k, n] = rows[k, n] * scale
        else:
            status[k] = _normalise_extreme(rows[k], out[k])


@kernel_in_place
def _normalise_extreme(row: np.ndarray, out: np.ndarray) -> int:
    """For a row that is not usable, or whose squares leave the range of float64. Returns its status."""
    peak = 0.0
    for n in range(len(row)):
        out[n] = 0
        peak = max(peak, abs(row[n])) if np.isfinite(row[n]) else np.inf
    if peak == 0 or peak == np.inf:
        return BLOCKED if peak == 0 else NOT_FINITE
    # A shift of the exponent cannot be merged with other factors, as a product could.
    shift, power = -math.frexp(peak)[1], 0.0
    for n in range(len(row)):
        value = math.ldexp(np.float64(row[n]), shift)
        power += value * value
    for n in range(len(row)):
        out[n] = math.ldexp(np.float64(row[n]), shift) / np.sqrt(power / (len(row) // 2))
    return 0
