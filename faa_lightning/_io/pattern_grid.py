"""The directions at which a file samples its patterns, and whether they can resolve the array's lobes."""

import numpy as np

from faa_lightning._errors import InputError

# In one lobe width, 1/D. Four, less enough that round steps pass: 3° for 5 wavelengths.
SAMPLES_PER_LOBE = 3.75
# Axes may have been saved in single precision.
_ROUNDING = 1e-6


def cosine_grid(u: np.ndarray, v: np.ndarray, aperture: np.ndarray, origin: str) -> tuple[np.ndarray, ...]:
    """u, v and visibility, each [U, V], from axes of direction cosines."""
    for name, axis, length in zip("uv", (u, v), aperture, strict=True):
        if length:  # across a line of ports there are no lobes to resolve
            _check_sampling(name, _largest_gap(axis, 1.0), 1 / (SAMPLES_PER_LOBE * length), "−1 to 1", origin)
    u, v = np.meshgrid(u, v, indexing="ij")
    return _with_broadside(u, v, np.hypot(u, v) <= 1 + _ROUNDING, origin)


def angle_grid(
    theta: np.ndarray, phi: np.ndarray, aperture: np.ndarray, origin: str
) -> tuple[np.ndarray, ...]:
    """u, v and visibility, each [Θ, Φ], from axes in degrees: θ from broadside, φ from x."""
    step = np.degrees(1 / (SAMPLES_PER_LOBE * max(aperture)))
    theta = (theta + 180) % 360 - 180
    # Cuts through broadside cover the hemisphere in half a turn of φ.
    signed = bool((theta[np.abs(theta) <= 90] < -_ROUNDING).any())
    turn = 180 if signed else 360
    around = np.sort(phi % turn)
    cut = theta if signed else np.concatenate([theta, -theta])
    _check_sampling("theta", _largest_gap(cut, 90.0), step, "0 to 90 degrees", origin)
    _check_sampling(
        "phi", np.diff(around, append=around[0] + turn).max(), step, f"0 to {turn} degrees", origin
    )
    theta, phi = np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij")
    sine = np.sin(theta)
    return _with_broadside(sine * np.cos(phi), sine * np.sin(phi), np.cos(theta) >= -_ROUNDING, origin)


def _largest_gap(axis: np.ndarray, edge: float) -> float:
    """The longest stretch of [−edge, edge] without a sample."""
    return float(np.diff(np.sort(np.append(axis.clip(-edge, edge), [-edge, edge]))).max())


def _check_sampling(name: str, gap: float, step: float, span: str, origin: str) -> None:
    if gap > step:
        raise InputError(
            f"{origin} is too coarse for the lobes of this aperture: {name} has a gap of {gap:.3g}. "
            f"Sample {name} from {span} in steps of at most {step:.3g}."
        )


def _with_broadside(u: np.ndarray, v: np.ndarray, visible: np.ndarray, origin: str) -> tuple[np.ndarray, ...]:
    broadside = visible & (np.hypot(u, v) <= _ROUNDING)
    if not broadside.any():
        raise InputError(
            f"{origin} has no sample at broadside, where the main lobe is measured. "
            "Include u = v = 0, or theta = 0."
        )
    return np.where(broadside, 0.0, u), np.where(broadside, 0.0, v), visible
