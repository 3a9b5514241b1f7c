"""A 3×3 convolution by Winograd's F(4×4, 3×3), which needs a quarter of the multiplications.

The map is cut into overlapping 6×6 tiles d, and each gives the 4×4 outputs Aᵀ[(GgGᵀ) ⊙ (BᵀdB)]A for the
taps g. The matrices are Toom-Cook's for the points 0, ±1, ±2 and ∞. Channels are the last axis.
"""

import numpy as np

from faa_lightning._compiled import kernel

STEP, SPAN = 4, 6
_POINTS = np.array([0.0, 1.0, -1.0, 2.0, -2.0])
_LAGRANGE = np.prod(_POINTS[:, None] - _POINTS + np.eye(5), axis=1)
_G = np.vstack([np.vander(_POINTS, 3, increasing=True) / _LAGRANGE[:, None], [0, 0, 1]])


def transformed_taps(taps: np.ndarray) -> np.ndarray:
    """GgGᵀ: torch's [outputs, inputs, 3, 3] → float32 [6, 6, inputs, outputs]."""
    return np.ascontiguousarray(np.einsum("ai,ocij,bj->abco", _G, taps, _G), np.float32)


@kernel
def convolve(padded: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """float32 [4X + 2, 4Y + 2, inputs], with its border of zeros → [4X, 4Y, outputs]."""
    rows, columns = len(padded) // STEP, padded.shape[1] // STEP
    inputs, outputs = taps.shape[2:]
    along_x = np.empty((SPAN, padded.shape[1], inputs), np.float32)
    tiles = np.empty((SPAN, SPAN, rows * columns, inputs), np.float32)
    for x in range(rows):
        _spread(padded[STEP * x : STEP * x + SPAN].reshape(SPAN, -1), along_x.reshape(SPAN, -1))
        for a in range(SPAN):
            for y in range(columns):
                for b in range(SPAN):
                    for c in range(inputs):
                        tiles[a, b, x * columns + y, c] = along_x[a, STEP * y + b, c]
    spread = np.empty((SPAN, rows * columns, inputs), np.float32)
    products = np.empty((SPAN, rows * columns, outputs), np.float32)
    along_y = np.empty((SPAN, STEP, rows * columns * outputs), np.float32)
    for a in range(SPAN):
        _spread(tiles[a].reshape(SPAN, -1), spread.reshape(SPAN, -1))
        for b in range(SPAN):
            np.dot(spread[b], taps[a, b], products[b])
        _collect(products.reshape(SPAN, -1), along_y[a])
    blocks = np.empty((STEP, STEP, rows, columns, outputs), np.float32)
    _collect(along_y.reshape(SPAN, -1), blocks.reshape(STEP, -1))
    result = np.empty((STEP * rows, STEP * columns, outputs), np.float32)
    for i in range(STEP * rows):
        for j in range(STEP * columns):
            for c in range(outputs):
                result[i, j, c] = blocks[i % STEP, j % STEP, i // STEP, j // STEP, c]
    return result


@kernel
def _spread(d: np.ndarray, out: np.ndarray) -> None:
    """Bᵀd, [6, n] → [6, n]."""
    two, four, five = np.float32(2), np.float32(4), np.float32(5)
    for n in range(d.shape[1]):
        out[0, n] = four * d[0, n] - five * d[2, n] + d[4, n]
    for n in range(d.shape[1]):
        even, odd = d[4, n] - four * d[2, n], d[3, n] - four * d[1, n]
        out[1, n], out[2, n] = even + odd, even - odd
    for n in range(d.shape[1]):
        even, odd = d[4, n] - d[2, n], two * (d[3, n] - d[1, n])
        out[3, n], out[4, n] = even + odd, even - odd
    for n in range(d.shape[1]):
        out[5, n] = four * d[1, n] - five * d[3, n] + d[5, n]


@kernel
def _collect(m: np.ndarray, out: np.ndarray) -> None:
    """Aᵀm, [6, n] → [4, n]."""
    two, four, eight = np.float32(2), np.float32(4), np.float32(8)
    for n in range(m.shape[1]):
        near, far = m[1, n] + m[2, n], m[3, n] + m[4, n]
        out[0, n], out[2, n] = m[0, n] + near + far, near + four * far
    for n in range(m.shape[1]):
        near, far = m[1, n] - m[2, n], m[3, n] - m[4, n]
        out[1, n], out[3, n] = near + two * far, near + eight * far + m[5, n]
