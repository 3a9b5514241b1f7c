"""The scorer's forward pass for deployment. Maps are [x, y, channel], padded with zeros to whole tiles."""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel
from faa_lightning.selectors._ia_zpa.convolution import STEP, convolve

NORM_EPSILON = 1e-5


class Stage(NamedTuple):
    """Conv–GN–ReLU, in float32."""

    taps: np.ndarray  # from `transformed_taps`
    bias: np.ndarray  # [width]
    gain: np.ndarray  # [width], of the group norm
    shift: np.ndarray  # [width]


class Weights(NamedTuple):
    first: Stage
    second: Stage
    head: np.ndarray  # [width]
    groups: int
    row_length: int  # Ny


@kernel
def cnn_scores(features: np.ndarray, weights: Weights) -> np.ndarray:
    """float32 features [n, 8, N] → float32 scores z [n, N]."""
    count, inputs, ports = features.shape
    nx, ny, width = ports // weights.row_length, weights.row_length, len(weights.head)
    padded = (nx + -nx % STEP + 2, ny + -ny % STEP + 2)
    given, hidden = np.zeros((*padded, inputs), np.float32), np.zeros((*padded, width), np.float32)
    scores = np.empty((count, ports), np.float32)
    for index in range(count):
        for i in range(nx):
            for j in range(ny):
                for c in range(inputs):
                    given[i + 1, j + 1, c] = features[index, c, i * ny + j]
        for maps, stage in ((given, weights.first), (hidden, weights.second)):
            _norm_and_relu(convolve(maps, stage.taps), stage, weights.groups, nx, ny, hidden)
        for i in range(nx):
            np.dot(hidden[i + 1, 1 : ny + 1], weights.head, scores[index, i * ny : (i + 1) * ny])
    return scores


@kernel
def _norm_and_relu(sums: np.ndarray, stage: Stage, groups: int, nx: int, ny: int, out: np.ndarray) -> None:
    """From the first nx × ny of `sums` into `out`, inside its border."""
    width, zero = len(stage.bias), np.float32(0)
    rows, targets = sums.reshape(len(sums), -1), out.reshape(len(out), -1)
    # Each channel's value stands once for each j, so that every loop runs over a whole row.
    work = np.zeros((5, ny * width), np.float32)
    total, squares, offset, gain, shift = work[0], work[1], work[2], work[3], work[4]
    for i in range(nx):
        for n in range(ny * width):
            total[n] += rows[i, n]
    mean = _group_means(total, width, groups) / nx + _group_means(stage.bias, width, groups)
    for j in range(ny):
        for c in range(width):
            offset[j * width + c] = stage.bias[c] - mean[c]
    for i in range(nx):
        for n in range(ny * width):
            squares[n] += (rows[i, n] + offset[n]) * (rows[i, n] + offset[n])
    variance = _group_means(squares, width, groups) / nx
    for c in range(width):
        # An overflow must reach the scores as NaN, and not flatten them to a plausible constant.
        scale = stage.gain[c] / np.sqrt(variance[c] + NORM_EPSILON) if variance[c] < np.inf else np.nan
        for j in range(ny):
            gain[j * width + c], shift[j * width + c] = scale, stage.shift[c] + offset[c] * scale
    for i in range(nx):
        target = targets[i + 1, width:]
        for n in range(ny * width):
            value = rows[i, n] * gain[n] + shift[n]
            target[n] = zero if value < zero else value


@kernel
def _group_means(values: np.ndarray, width: int, groups: int) -> np.ndarray:
    """For each channel the mean over its group. [repeats·width] → [width]."""
    size, rows, means = width // groups, values.reshape(-1, width), np.empty(width)
    for first in range(0, width, size):
        total = 0.0
        for row in rows:
            for c in range(first, first + size):
                total += row[c]
        means[first : first + size] = total / (size * len(rows))
    return means
