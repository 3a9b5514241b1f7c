"""Means over channels with their intervals."""

import numpy as np
from scipy.special import stdtrit


def half_width(values: np.ndarray) -> float | None:
    """Half of Student's 95% interval for the mean of `values` [n]; None for a single value."""
    count = len(values)
    if count < 2:
        return None
    return float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count))
