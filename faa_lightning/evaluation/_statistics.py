"""Means and probabilities over channels, with their intervals."""

import numpy as np
from scipy.special import betaincinv, stdtrit


def half_width(values: np.ndarray, samples: np.ndarray | None = None) -> float | None:
    """Half of Student's 95% interval for the mean of `values` [n]; None for a single sample.

    `samples` [n] numbers the independent samples from 0, where several values belong to one.
    """
    residuals = values - values.mean() if len(values) else values
    if samples is not None:
        residuals = np.bincount(samples, residuals)
    if (count := len(residuals)) < 2:
        return None
    return float(
        stdtrit(count - 1, 0.975) * np.sqrt(count / (count - 1) * (residuals @ residuals)) / len(values)
    )


def clopper_pearson(events: float, count: int) -> tuple[float, float]:
    """The exact 95% interval for a probability of which `events` in `count` trials were seen.

    It covers at least 95% for any probability, however small. With no event, it ends near 3.7/count.
    """
    low = betaincinv(events, count - events + 1, 0.025) if events else 0.0
    high = betaincinv(events + 1, count - events, 0.975) if events < count else 1.0
    return float(low), float(high)


def partners(count: int) -> np.ndarray:
    """Whose mask each channel gets in the CSI control.

    Pairs are half the set apart, because neighbours in a file are often correlated. With an odd
    count the last one borrows from the first.
    """
    half = count // 2
    return np.r_[half : 2 * half, :half, : count % 2]


def pair_means(values: np.ndarray) -> np.ndarray:
    """[..., n] → [..., n // 2]. What two `partners` lose by the exchange is one sample, not two."""
    half = values.shape[-1] // 2
    return (values[..., :half] + values[..., half : 2 * half]) / 2
