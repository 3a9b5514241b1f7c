"""The scorer's forward pass for deployment: im2col, and one matrix product for each stage.

A feature map is kept flat, with one zero after each grid row and a margin of zeros at both ends. Each
of the nine taps is then one contiguous slice, and the zeros are the convolution's padding.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel

NORM_EPSILON = 1e-5


class Stage(NamedTuple):
    """Conv–GN–ReLU, in float32."""

    taps: np.ndarray  # [width, 9·inputs]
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
    width, ny = len(weights.head), weights.row_length
    nx, stride = ports // ny, ny + 1
    length, margin = nx * stride, stride + 1
    is_port = np.ones(length, np.float32)
    for i in range(nx):
        is_port[i * stride + ny] = 0
    maps = np.zeros((max(inputs, width), length + 2 * margin), np.float32)
    columns = np.empty((9 * len(maps), length), np.float32)
    sums = np.empty((width, length), np.float32)
    scores = np.empty((count, ports), np.float32)
    for index in range(count):
        for c in range(inputs):
            for i in range(nx):
                source, target = features[index, c, i * ny :], maps[c, margin + i * stride :]
                for j in range(ny):
                    target[j] = source[j]
        for stage in (weights.first, weights.second):
            patches = columns[: stage.taps.shape[1]]
            _gather_patches(maps, stride, patches)
            np.dot(stage.taps, patches, sums)
            _norm_and_relu(sums, stage, weights.groups, is_port, ports, maps, margin)
        field = np.zeros(length, np.float32)
        for c in range(width):
            weight, hidden = weights.head[c], maps[c, margin:]
            for p in range(length):
                field[p] += weight * hidden[p]
        for i in range(nx):
            for j in range(ny):
                scores[index, i * ny + j] = field[i * stride + j]
    return scores


@kernel
def _gather_patches(maps: np.ndarray, stride: int, patches: np.ndarray) -> None:
    for row in range(len(patches)):
        tap = row % 9
        source, target = maps[row // 9, tap // 3 * stride + tap % 3 :], patches[row]
        for p in range(len(target)):
            target[p] = source[p]


@kernel
def _norm_and_relu(
    sums: np.ndarray, stage: Stage, groups: int, is_port: np.ndarray, ports: int, out: np.ndarray, margin: int
) -> None:
    size, length = len(sums) // groups, sums.shape[1]
    zero = np.float32(0)
    for first in range(0, len(sums), size):
        total, squares = 0.0, 0.0
        for c in range(first, first + size):
            part = zero
            for p in range(length):
                part += sums[c, p] * is_port[p]
            total += part + stage.bias[c] * ports
        mean = total / (size * ports)
        for c in range(first, first + size):
            part, offset = zero, np.float32(stage.bias[c] - mean)
            for p in range(length):
                deviation = (sums[c, p] + offset) * is_port[p]
                part += deviation * deviation
            squares += float(part)
        # An overflow must reach the scores as NaN, and not flatten them to a plausible constant.
        scale = 1 / np.sqrt(squares / (size * ports) + NORM_EPSILON) if squares < np.inf else np.nan
        for c in range(first, first + size):
            gain = np.float32(stage.gain[c] * scale)
            shift = np.float32(stage.shift[c] + (stage.bias[c] - mean) * gain)
            target = out[c, margin:]
            for p in range(length):
                value = sums[c, p] * gain + shift
                target[p] = zero if value < zero or is_port[p] == zero else value
