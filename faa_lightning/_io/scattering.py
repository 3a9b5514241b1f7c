"""Impedances and S-parameters at 50 Ω on every port, where errors are measured and samples interpolated."""

import numpy as np

_REFERENCE_OHMS = 50.0


def to_scattering(impedance: np.ndarray) -> np.ndarray:
    """S = (Z − 50·I)(Z + 50·I)⁻¹, both [N, N]."""
    identity = np.eye(len(impedance))
    return identity - 2 * _REFERENCE_OHMS * np.linalg.inv(impedance + _REFERENCE_OHMS * identity)


def to_impedance(scattering: np.ndarray) -> np.ndarray:
    """Z = 50·(I + S)(I − S)⁻¹ in ohms, both [N, N]."""
    identity = np.eye(len(scattering))
    return _REFERENCE_OHMS * (2 * np.linalg.inv(identity - scattering) - identity)
