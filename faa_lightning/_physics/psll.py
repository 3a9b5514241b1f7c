"""The peak sidelobe level of masks, compiled."""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel
from faa_lightning._physics.directions import DirectionGrid


class Quadrant(NamedTuple):
    """The part u, v ≥ 0 of a grid. Real weights give |A(−u,−v)| = |A(u,v)|, and ±v share their sums."""

    along_x: np.ndarray  # [2U, Nx]: cosine and sine rows in turn
    along_y: np.ndarray  # [Ny, 2V]: the cosines, then the sines
    spans: np.ndarray  # [U, 2]: where each row's sidelobe region starts and stops


def quadrant(grid: DirectionGrid, dtype: type = np.float64) -> Quadrant:
    u0, v0 = len(grid.u) // 2, len(grid.v) // 2
    x, y, region = grid.along_x[:, u0:].T, grid.along_y[:, v0:], grid.sidelobe[u0:, v0:]
    start = region.argmax(axis=1)
    return Quadrant(
        np.ascontiguousarray(np.stack([x.real, x.imag], axis=1).reshape(-1, x.shape[1]), dtype),
        np.ascontiguousarray(np.concatenate([y.real, y.imag], axis=1), dtype),
        np.stack([start, start + region.sum(axis=1)], axis=1),
    )


def mask_psll_db(masks: np.ndarray, part: Quadrant) -> np.ndarray:
    """max 20 log₁₀ |A_S(u, v)| over the sidelobe region. Bool [..., N] → [...] dB."""
    rows = np.require(masks, bool, ["C", "W"]).reshape(-1, masks.shape[-1])
    return (10 * np.log10(_peak_powers(rows, part) + 1e-30)).reshape(masks.shape[:-1])


@kernel
def _peak_powers(masks: np.ndarray, part: Quadrant) -> np.ndarray:
    peaks = np.empty(len(masks))
    sums = np.empty((len(part.along_x), part.along_y.shape[1]), part.along_x.dtype)
    half = sums.shape[1] // 2
    weights = np.empty((part.along_x.shape[1], len(part.along_y)), sums.dtype)
    highest = np.empty(half, sums.dtype)
    for index in range(len(masks)):
        weights[:] = masks[index].reshape(weights.shape)
        np.dot(np.dot(part.along_x, weights), part.along_y, sums)
        highest[:] = 0
        for row in range(len(part.spans)):
            start, stop = part.spans[row]
            cc, cs = sums[2 * row, start:stop], sums[2 * row, half + start : half + stop]
            sc, ss = sums[2 * row + 1, start:stop], sums[2 * row + 1, half + start : half + stop]
            for v in range(stop - start):
                upper = (cc[v] - ss[v]) * (cc[v] - ss[v]) + (sc[v] + cs[v]) * (sc[v] + cs[v])
                lower = (cc[v] + ss[v]) * (cc[v] + ss[v]) + (sc[v] - cs[v]) * (sc[v] - cs[v])
                highest[v] = max(highest[v], max(upper, lower))
        peaks[index] = highest.max() / weights.sum() ** 2
    return peaks
