"""The noise calibration. It needs no torch, so that real-time selectors can use it."""

import numpy as np

from faa_lightning._compiled import kernel_in_place
from faa_lightning._errors import InputError

# The median is found with a histogram of the powers. The top 16 bits of a double are its exponent and four
# bits of its mantissa, so they sort powers into 16 bins for each factor of two. The bins span 2⁻¹² to 2⁴,
# which suits a channel of unit mean power. Smaller and larger powers fall into the first and the last bin.
_BINS = 256
_FIRST_BIN = (1023 - 12) * 16


def median_power(h: np.ndarray) -> np.ndarray:
    """median_{k,n} |h_kn|² over all ports, to which the paper's noise is tied. [..., K, N] → [...]."""
    rows = np.require(h, complex, ["C", "A", "W"]).reshape(-1, h.shape[-2] * h.shape[-1])
    median, power = np.empty(h.shape[:-2]), np.empty(rows.shape[1])
    _median_powers(rows, power, np.empty(len(power), np.int64), np.empty(_BINS, np.int64), median.reshape(-1))
    if not median.all():
        raise InputError(
            "More than half of a channel's entries are zero, so the median that sets the noise is zero. "
            "Give channels per port, not in a sparse or beam domain, or set backend.noise=fixed. An "
            "estimator of your own has to fill in the ports that no pilot observed."
        )
    return median


@kernel_in_place
def _median_powers(
    rows: np.ndarray, power: np.ndarray, bins: np.ndarray, counts: np.ndarray, medians: np.ndarray
) -> None:
    """Fill `medians` with the exact median of |·|² in each row. A histogram leaves only the middle values."""
    size = rows.shape[1]
    for index in range(len(rows)):
        for n in range(size):
            entry = rows[index, n]
            power[n] = entry.real * entry.real + entry.imag * entry.imag
        for n in range(size):
            bins[n] = min(max((np.float64(power[n]).view(np.int64) >> 48) - _FIRST_BIN, 0), _BINS - 1)
        for b in range(_BINS):
            counts[b] = 0
        for n in range(size):
            counts[bins[n]] += 1
        low = below = 0
        while below + counts[low] <= (size - 1) // 2:
            low, below = low + 1, below + counts[low]
        high, reached = low, below + counts[low]
        while reached <= size // 2:
            high, reached = high + 1, reached + counts[high + 1]
        kept = 0
        for n in range(size):
            power[kept] = power[n]
            kept += (low <= bins[n]) & (bins[n] <= high)
        middle = power[:kept]
        medians[index] = (_ranked(middle, (size - 1) // 2 - below) + _ranked(middle, size // 2 - below)) / 2


@kernel_in_place
def _ranked(values: np.ndarray, rank: int) -> float:
    """The value that sorting would put at `rank`, by Hoare's selection. It reorders `values`."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high
    return values[rank]
