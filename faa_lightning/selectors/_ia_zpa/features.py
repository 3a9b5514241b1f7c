"""The eight features of each port. Training and deployment share this one definition."""

import numpy as np

from faa_lightning._compiled import kernel

FEATURES = 8
# Under every root and logarithm, so that one user, or identical users, give finite features. It is far
# above the rounding error of a normalised channel, which standardisation would otherwise blow up.
EPSILON = 1e-6


@kernel
def port_features(channels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """x, y, log|μ|², log|σ|², log q, arg(μσ*), log mean_k|h|² and log std_k|h|².

    μ and σ = std(Re h) + j·std(Im h) are taken across users, and q = |μ|²/(1 + |σ|²). Each feature is
    then standardised over the ports of its realization.

    Args:
        channels: normalised, C-contiguous complex64 [n, K, N].
        positions: [N, 2] wavelengths.
    Returns:
        float32 [n, 8, N].
    """
    count, _, ports = channels.shape
    features = np.empty((count, FEATURES, ports), np.float32)
    raw = np.empty((FEATURES, ports))
    for index in range(count):
        mean, variance = _moments(channels[index])
        for n in range(ports):
            mu_re, mu_im = mean[0, n], mean[1, n]
            sigma_re, sigma_im = np.sqrt(variance[0, n] + EPSILON), np.sqrt(variance[1, n] + EPSILON)
            coherent, spread = mu_re * mu_re + mu_im * mu_im, sigma_re * sigma_re + sigma_im * sigma_im
            raw[0, n], raw[1, n] = positions[n, 0], positions[n, 1]
            raw[2, n] = np.log(coherent + EPSILON)
            raw[3, n] = np.log(spread)
            raw[4, n] = np.log(coherent / (1 + spread) + EPSILON)
            raw[5, n] = np.arctan2(mu_im * sigma_re - mu_re * sigma_im, mu_re * sigma_re + mu_im * sigma_im)
            raw[6, n] = np.log(mean[2, n] + EPSILON)
            raw[7, n] = 0.5 * np.log(variance[2, n] + EPSILON)
        for feature in range(FEATURES):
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
    scale = 1 / np.sqrt(squares / len(values) + EPSILON)
    for n in range(len(values)):
        out[n] = (values[n] - mean) * scale
