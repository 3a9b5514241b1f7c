"""The per-user normalisation that every channel passes through."""

import numpy as np

from faa_lightning._compiled import kernel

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
    normalised = np.empty(rows.shape, np.complex64)
    status = _normalise_rows(rows.view(np.float32 if single else np.float64), normalised.view(np.float32))
    return normalised.reshape(channels.shape), status.reshape(channels.shape[:-1])


@kernel
def _sum_of_squares(row: np.ndarray) -> float:
    total = 0.0
    for n in range(row.size):
        total += np.float64(row[n]) ** 2
    return total


@kernel
def _normalise_rows(rows: np.ndarray, out: np.ndarray) -> np.ndarray:
    status = np.zeros(len(rows), np.uint8)
    ports = rows.shape[1] // 2
    for k in range(len(rows)):
        row = rows[k]
        power = _sum_of_squares(row) / ports
        if 1e-280 < power < 1e280:
            scale = 1.0 if abs(power - 1) < 1e-6 else 1 / np.sqrt(power)
            for n in range(row.size):
                out[k, n] = row[n] * scale
        elif not np.isfinite(row).all() or not row.any():
            status[k] = BLOCKED if np.isfinite(row).all() else NOT_FINITE
            out[k] = 0
        else:  # the squares left the range of float64
            shifted = row.astype(np.float64) * (1e-200 if power > 1 else 1e200)
            out[k] = shifted / np.sqrt(_sum_of_squares(shifted) / ports)
    return status
