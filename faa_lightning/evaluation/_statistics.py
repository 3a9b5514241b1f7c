"""Means and probabilities over channels, with their intervals."""

import numpy as np
from scipy.special import betaincinv, stdtrit


def half_width(values: np.ndarray) -> float | None:
    """Half of Student's 95% interval for the mean of `values` [n]; None for a single value."""
    count = len(values)
    if count < 2:
        return None
    return float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count))


def clopper_pearson(events: int, count: int) -> tuple[float, float]:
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
