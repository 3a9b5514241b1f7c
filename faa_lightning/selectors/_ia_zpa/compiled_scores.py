"""The compiled twin of the paper's features and CNN. Maps are [x, y, channel], padded to whole tiles."""

from typing import NamedTuple

import numpy as np
from torch import Tensor, nn

from faa_lightning._compiled import kernel
from faa_lightning.selectors._ia_zpa.convolution import STEP, convolve, transformed_taps
from faa_lightning.selectors._ia_zpa.paper import Cnn

# Copies of the constants in `paper`. If those are edited, the two disagree, and the twin steps aside.
_FEATURES, _EPSILON, _NORM_EPSILON = 8, 1e-6, 1e-5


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


def weights_of(cnn: Cnn) -> Weights:
    """A float32 copy of the weights as they are now."""

    def copied(weight: Tensor | None) -> np.ndarray:
        assert weight is not None
        return weight.float().numpy(force=True).copy()

    def stage(conv: nn.Conv2d, norm: nn.GroupNorm) -> Stage:
        taps, *others = map(copied, (conv.weight, conv.bias, norm.weight, norm.bias))
        return Stage(transformed_taps(taps), *others)

    first, second = stage(cnn.conv1, cnn.norm1), stage(cnn.conv2, cnn.norm2)
    return Weights(first, second, copied(cnn.head.weight).ravel(), cnn.norm1.num_groups, cnn.shape[1])


def has_twin(cnn: nn.Module) -> bool:
    """Whether `cnn` has exactly the paper's weights. The kernels check no index, so they get no others."""
    shapes = {name: tuple(weight.shape) for name, weight in cnn.named_parameters()}
    width = shapes.get("norm1.weight", (0,))[0]
    vectors = ("conv1.bias", "conv2.bias", "norm1.weight", "norm1.bias", "norm2.weight", "norm2.bias")
    expected = dict.fromkeys(vectors, (width,)) | {
        "conv1.weight": (width, _FEATURES, 3, 3),
        "conv2.weight": (width, width, 3, 3),
        "head.weight": (1, width, 1, 1),
    }
    return isinstance(cnn, Cnn) and shapes == expected and isinstance(cnn.norm1, nn.GroupNorm)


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
        scale = stage.gain[c] / np.sqrt(variance[c] + _NORM_EPSILON) if variance[c] < np.inf else np.nan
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


@kernel
def compiled_features(channels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`paper.port_features` for C-contiguous complex64 [n, K, N], as float32 [n, 8, N]."""
    count, _, ports = channels.shape
    features = np.empty((count, _FEATURES, ports), np.float32)
    raw = np.empty((_FEATURES, ports))
    for index in range(count):
        mean, variance = _moments(channels[index])
        for n in range(ports):
            mu_re, mu_im = mean[0, n], mean[1, n]
            sigma_re, sigma_im = np.sqrt(variance[0, n] + _EPSILON), np.sqrt(variance[1, n] + _EPSILON)
            coherent, spread = mu_re * mu_re + mu_im * mu_im, sigma_re * sigma_re + sigma_im * sigma_im
            raw[0, n], raw[1, n] = positions[n, 0], positions[n, 1]
            raw[2, n] = np.log(coherent + _EPSILON)
            raw[3, n] = np.log(spread)
            raw[4, n] = np.log(coherent / (1 + spread) + _EPSILON)
            raw[5, n] = np.arctan2(mu_im * sigma_re - mu_re * sigma_im, mu_re * sigma_re + mu_im * sigma_im)
            raw[6, n] = np.log(mean[2, n] + _EPSILON)
            raw[7, n] = 0.5 * np.log(variance[2, n] + _EPSILON)
        for feature in range(_FEATURES):
            _standardise(raw[feature], features[index, feature])
    return features


@kernel
def _moments(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance [3, N] across users of Re h, Im h and |h|²."""
    users, ports = h.shape
    mean, variance = np.zeros((3, ports)), np.zeros((3, ports))
    for k in range(users):
        for n in range(ports):
            re, im = np.float64(h[k, n].real), np.float64(h[k, n].imag)
            power = re * re + im * im
            mean[0, n] += re
            mean[1, n] += im
            mean[2, n] += power
            variance[0, n] += re * re
            variance[1, n] += im * im
            variance[2, n] += power * power
    for row in range(3):
        for n in range(ports):
            mean[row, n] /= users
            variance[row, n] = max(variance[row, n] / users - mean[row, n] * mean[row, n], 0.0)
    return mean, variance


@kernel
def _standardise(values: np.ndarray, out: np.ndarray) -> None:
    total, squares = 0.0, 0.0
    for n in range(len(values)):
        total += values[n]
    mean = total / len(values)
    for n in range(len(values)):
        squares += (values[n] - mean) * (values[n] - mean)
    scale = 1 / np.sqrt(squares / len(values) + _EPSILON)
    for n in range(len(values)):
        out[n] = (values[n] - mean) * scale
