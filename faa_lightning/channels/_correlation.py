"""Spatial correlation between ports under rich scattering, and its approximation by blocks."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import j0

# Eigenvalues below this share of the largest are rounding errors.
_NEGLIGIBLE = 1e-12


def correlation(model: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """R [N, N′] between ports at `first` [N, 2] and `second` [N′, 2], in wavelengths.

    At a distance d, `jakes` gives J₀(2πd) and `clarke` gives sin(2πd)/(2πd).
    """
    distance = cdist(first, second)
    return j0(2 * np.pi * distance) if model == "jakes" else np.sinc(2 * distance)


def matrix_power(covariance: np.ndarray, exponent: float) -> np.ndarray:
    """A symmetric power of a near-singular covariance, on the modes that are not rounding errors.

    Cholesky fails on such a matrix. The factor V·√Λ would do, but the signs of V differ between machines,
    and so would the channels of one seed. V·√Λ·Vᵀ is the same everywhere.
    """
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE * max(values[-1], 1)
    return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T


def fitted_block_sizes(covariance: np.ndarray, mu_squared: float, threshold: float | None) -> np.ndarray:
    """The ports in each block: one block for each eigenvalue of `covariance` above `threshold`.

    A block of L ports has the eigenvalue 1 + (L − 1)μ². Every block starts with one port, and each further
    port joins the block that is furthest below its eigenvalue of `covariance`, so the sizes sum to N.

    Args:
        threshold: None stands for N/100, and at most 1.
    """
    ports = len(covariance)
    values = np.linalg.eigvalsh(covariance)[::-1]
    least = min(ports / 100, 1) if threshold is None else threshold
    dominant = values[: max(1, np.count_nonzero(values > least * (1 - 1e-9)))]
    sizes = np.ones(len(dominant), int)
    for _ in range(ports - len(dominant)):
        sizes[np.argmax(np.round(dominant - mu_squared * sizes, 9))] += 1  # rounded, so that ties are ties
    return sizes
