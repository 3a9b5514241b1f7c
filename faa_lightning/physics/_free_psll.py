"""The peak sidelobe level of masks on a free layout. Its plain definition is `_pattern.psll_db`."""

from typing import NamedTuple

import numpy as np

from faa_lightning.physics._directions import DirectionGrid
from faa_lightning.physics._geometry import ports_of

# Directions that are worked on at a time, over all masks of a batch, so that their sums stay in the cache.
_BATCH_POINTS = 2**14


class FreeQuadrant(NamedTuple):
    """The directions u, v ≥ 0, which suffice for masks.

    Real weights give |A(−u, −v)| = |A(u, v)|, and four real sums of cosines and sines give A(u, v) and
    A(u, −v) together.
    """

    along_x: np.ndarray  # [N, 2, U]: each port's cosine and sine of 2πxu
    along_y: np.ndarray  # [N, 2, V]: the same of 2πyv
    region: np.ndarray  # bool [U, V]: the sidelobe region


def free_quadrant(grid: DirectionGrid) -> FreeQuadrant:
    u0, v0 = len(grid.u) // 2, len(grid.v) // 2
    x, y = grid.along_x[:, u0:], grid.along_y[:, v0:]
    return FreeQuadrant(np.stack([x.real, x.imag], 1), np.stack([y.real, y.imag], 1), grid.sidelobe[u0:, v0:])


def free_psll_db(masks: np.ndarray, part: FreeQuadrant) -> np.ndarray:
    """max 20 log₁₀ |A_S(u, v)| over the sidelobe region. Bool [..., N] → [...] dB."""
    rows = masks.reshape(-1, masks.shape[-1])
    counts, peaks = rows.sum(axis=1), np.empty(len(rows))
    step = max(1, _BATCH_POINTS // part.region.size)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for batch in np.split(alike, range(step, len(alike), step)):
            peaks[batch] = _peak_powers(ports_of(rows[batch]), part) / count**2
    return (10 * np.log10(peaks + 1e-30)).reshape(masks.shape[:-1])


def _peak_powers(ports: np.ndarray, part: FreeQuadrant) -> np.ndarray:
    """|A(u, ±v)|² = (cc ∓ ss)² + (sc ± cs)², where cs sums cos(2πxu)·sin(2πyv), and so on. [n, M] → [n]."""
    x, y = part.along_x[ports].transpose(2, 0, 3, 1), part.along_y[ports].transpose(2, 0, 1, 3)
    (cc, cs), (sc, ss) = x[:, None] @ y
    power = cc * cc + ss * ss + sc * sc + cs * cs + 2 * abs(sc * cs - cc * ss)
    return (power * part.region).max(axis=(1, 2))
