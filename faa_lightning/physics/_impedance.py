"""Induced-EMF impedance of side-by-side half-wave dipoles, and the coupling kernel."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import sici

FREE_SPACE_IMPEDANCE = 376.73
SELF_IMPEDANCE = 73.1 + 42.5j


def mutual_impedance(distance: np.ndarray) -> np.ndarray:
    """Z(d) = η₀ [2F(kd) − F(k(r+ℓ)) − F(kd²/(r+ℓ))] / 4π, with F = Ci − j·Si, ℓ = λ/2, r = √(d²+ℓ²).

    Args:
        distance: any shape, wavelengths, positive.
    Returns:
        The same shape, complex ohms.
    """

    def f(length: np.ndarray) -> np.ndarray:
        sine, cosine = sici(2 * np.pi * length)
        return cosine - 1j * sine

    far = np.hypot(distance, 0.5) + 0.5
    return FREE_SPACE_IMPEDANCE / (4 * np.pi) * (2 * f(distance) - f(far) - f(distance**2 / far))


def mutual_impedance_slope(distance: np.ndarray) -> np.ndarray:
    """dZ/dd = η₀ [exp(−jkd) + exp(−jkr)] / 2πd in ohms per wavelength, since dF/dx = exp(−jx)/x."""
    waves = np.exp(-2j * np.pi * distance) + np.exp(-2j * np.pi * np.hypot(distance, 0.5))
    return FREE_SPACE_IMPEDANCE / (2 * np.pi) * waves / distance


def induced_emf_matrix(positions: np.ndarray, loss_resistance: float) -> np.ndarray:
    """[N, N] ohms for `positions` [N, 2] in wavelengths, with Z_self + R_loss on the diagonal."""
    impedance = np.empty((len(positions),) * 2, complex)
    for n in range(len(positions)):  # row by row, so that a large array needs no N×N temporaries
        row = mutual_impedance(cdist(positions[n : n + 1], positions[:n])[0])
        impedance[n, :n] = impedance[:n, n] = row
    np.fill_diagonal(impedance, SELF_IMPEDANCE + loss_resistance)
    return impedance


def coupling_kernel(impedance: np.ndarray, loss_resistance: float) -> np.ndarray:
    """C_mn = |Z_mn|² / |Z_self,m · Z_self,n| and C_nn = 0, where Z_self,n = Z_nn − R_loss. [N, N]."""
    lossless = np.abs(impedance.diagonal() - loss_resistance)
    kernel = np.abs(impedance) ** 2 / np.outer(lossless, lossless)
    np.fill_diagonal(kernel, 0)
    return kernel


def mean_coupling(kernel: np.ndarray, ports: np.ndarray) -> float:
    """C̄, the mean of C_mn over distinct ordered pairs of `ports` [M]; 0 for a single port."""
    return float(kernel[np.ix_(ports, ports)].sum() / max(len(ports) * (len(ports) - 1), 1))
