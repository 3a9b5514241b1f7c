"""The peak sidelobe level of masks on a free layout. Its plain definition is `_pattern.psll_db`."""

import numpy as np

from faa_lightning.physics._directions import DirectionGrid


def free_psll_db(masks: np.ndarray, grid: DirectionGrid) -> np.ndarray:
    """max 20 log₁₀ |A_S(u, v)| over the sidelobe region. Bool [..., N] → [...] dB.

    Only the active ports are summed, and only for u, v ≥ 0: real weights give |A(−u, −v)| = |A(u, v)|, and
    the four real sums of cosines and sines give A(u, v) and A(u, −v) together.
    """
    u0, v0 = len(grid.u) // 2, len(grid.v) // 2
    along_x, along_y = (
        np.hstack([factor.real, factor.imag]) for factor in (grid.along_x[:, u0:], grid.along_y[:, v0:])
    )
    region = grid.sidelobe[u0:, v0:]
    rows = masks.reshape(-1, masks.shape[-1])
    peaks = np.empty(len(rows))
    for index, mask in enumerate(rows):
        sums = (along_x[mask].T @ along_y[mask]).reshape(2, len(region), 2, -1)
        (cc, cs), (sc, ss) = sums.transpose(0, 2, 1, 3)
        power = np.einsum("aubv,aubv->uv", sums, sums) + 2 * abs(sc * cs - cc * ss)
        peaks[index] = power[region].max() / mask.sum() ** 2
    return (10 * np.log10(peaks + 1e-30)).reshape(masks.shape[:-1])
