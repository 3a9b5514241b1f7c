"""Masks with exactly M ports."""

import numpy as np

from faa_lightning.physics._geometry import mask_of


def lowest(keys: np.ndarray, count: int) -> np.ndarray:
    """Bool [n, N], true at the `count` lowest of `keys` [n, N] in each row."""
    return mask_of(keys.argpartition(count - 1)[:, :count], keys.shape[1])
