"""The peak sidelobe level of masks, compiled."""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel
from faa_lightning.physics._directions import DirectionGrid

# Grid points that are worked on at a time, so that their four sums stay in the cache.
_TILE_POINTS = 1024


class Quadrant(NamedTuple):
    """The part u, v ≥ 0 of a grid. Real weights give |A(−u,−v)| = |A(u,v)|, and ±v share their sums.

    Ports at ±y share a cosine and, but for its sign, a sine. So only J = ⌈Ny/2⌉ of each are kept.
    """

    along_x: np.ndarray  # [2U, Nx]: cosine and sine rows in turn
    along_y: np.ndarray  # [2, J, V]: the cosines and the sines
    spans: np.ndarray  # [U, 2]: where each row's sidelobe region starts and stops


def quadrant(grid: DirectionGrid) -> Quadrant:
    u0, v0, ny = len(grid.u) // 2, len(grid.v) // 2, len(grid.along_y)
    x, y, region = grid.along_x[:, u0:].T, grid.along_y[: (ny + 1) // 2, v0:].copy(), grid.sidelobe[u0:, v0:]
    y[ny // 2 :] /= 2  # a middle column is its own mirror image, and is added twice
    start = region.argmax(axis=1)
    return Quadrant(
        np.ascontiguousarray(np.stack([x.real, x.imag], axis=1).reshape(-1, x.shape[1])),
        np.stack([y.real, y.imag]),
        np.stack([start, start + region.sum(axis=1)], axis=1),
    )


def mask_psll_db(masks: np.ndarray, part: Quadrant) -> np.ndarray:
    """max 20 log₁₀ |A_S(u, v)| over the sidelobe region. Bool [..., N] → [...] dB."""
    rows = np.require(masks, bool, ["C", "W"]).reshape(-1, masks.shape[-1])
    return (10 * np.log10(_peak_powers(rows, part) + 1e-30)).reshape(masks.shape[:-1])


@kernel
def _peak_powers(masks: np.ndarray, part: Quadrant) -> np.ndarray:
    (length, nx), (_, half, width), dtype = part.along_x.shape, part.along_y.shape, part.along_x.dtype
    ny, tile = masks.shape[1] // nx, min(max(_TILE_POINTS // width, 4), len(part.spans))
    folded, partial = np.empty((2, nx, half), dtype), np.empty((2, length, half), dtype)
    sums, highest, peaks = np.empty((2, 2 * tile, width), dtype), np.empty(width, dtype), np.empty(len(masks))
    for index in range(len(masks)):
        for i in range(nx):
            for j in range(half):
                own, mirrored = np.int64(masks[index, i * ny + j]), masks[index, i * ny + ny - 1 - j]
                folded[0, i, j], folded[1, i, j] = own + mirrored, own - mirrored
        for kind in range(2):
            np.dot(part.along_x, folded[kind], partial[kind])
        highest[:] = 0
        for first in range(0, len(part.spans), tile):
            spans = part.spans[first : first + tile]
            for kind in range(2):
                rows = partial[kind, 2 * first : 2 * (first + tile)]
                np.dot(rows, part.along_y[kind], sums[kind, : len(rows)])
            _raise_highest(sums, spans, highest)
        peak, active = 0.0, 0
        for v in range(width):
            peak = max(peak, highest[v])
        for port in range(masks.shape[1]):
            active += masks[index, port]
        peaks[index] = peak / (active * active)
    return peaks


@kernel
def _raise_highest(sums: np.ndarray, spans: np.ndarray, highest: np.ndarray) -> None:
    """|A(u, ±v)|² = (cc ∓ ss)² + (sc ± cs)², where cs sums cos(2πxu)·sin(2πyv), and so on."""
    for row in range(len(spans)):
        # Unsigned, or the check for negative indices keeps the loop from vectorising.
        for v in range(np.uint64(spans[row, 0]), np.uint64(spans[row, 1])):
            cc, sc = sums[0, 2 * row, v], sums[0, 2 * row + 1, v]
            cs, ss = sums[1, 2 * row, v], sums[1, 2 * row + 1, v]
            mixed = abs(sc * cs - cc * ss)
            highest[v] = max(highest[v], cc * cc + ss * ss + sc * sc + cs * cs + mixed + mixed)
