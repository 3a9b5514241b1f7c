"""The directions at which a file samples its patterns, and whether they can resolve the array's lobes."""

import logging

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_ARRAY_BYTES, check_size

logger = logging.getLogger(__name__)

# In one lobe width, 1/D. Four, less enough that round steps pass: 3° for 5 wavelengths.
SAMPLES_PER_LOBE = 3.75
# Wavelengths. Below this the element's own pattern, not the array, sets how finely to sample.
_SHORTEST_APERTURE = 0.5
# Axes may have been saved in single precision.
_ROUNDING = 1e-6


def check_pattern_size(values: int, origin: str) -> None:
    """Refuse patterns of so many complex `values` before memory is taken for them."""
    check_size(f"{origin} needs", 16 * values, MAX_ARRAY_BYTES, "Sample it less finely.")


def in_degrees(theta: np.ndarray, phi: np.ndarray, origin: str) -> tuple[np.ndarray, np.ndarray]:
    """The axes in degrees. An axis that stays within 2π cannot cover a hemisphere unless it is in radians."""
    axes = {"theta": theta, "phi": phi}
    short = [name for name, axis in axes.items() if 0 < np.abs(axis).max() <= 2 * np.pi + 1e-2]
    # One short axis alone may be a narrow cone in degrees, which is refused later for what it lacks.
    in_radians = [name for name in short if len(short) == 2 or _ends_on_a_right_angle(axes[name])]
    for name in in_radians:
        degrees = np.degrees(axes[name])
        # Radians that were printed with four decimals miss the horizon by a few thousandths of a degree.
        axes[name] = np.where(np.abs(degrees - degrees.round()) < 5e-3, degrees.round(), degrees)
    if in_radians:
        logger.info("%s: reading %s in radians.", origin, " and ".join(in_radians))
    return axes["theta"], axes["phi"]


def _ends_on_a_right_angle(axis: np.ndarray) -> bool:
    """Whether the axis reaches π/2, π or 2π, or stops one step short of it."""
    end, step = np.abs(axis).max(), np.ptp(axis) / max(len(axis) - 1, 1)
    return bool(np.isclose([[end], [end + step]], [np.pi / 2, np.pi, 2 * np.pi], rtol=0, atol=1e-4).any())


def cosine_grid(u: np.ndarray, v: np.ndarray, aperture: np.ndarray, origin: str) -> tuple[np.ndarray, ...]:
    """u, v and visibility, each [U, V], from axes of direction cosines."""
    for name, axis, length in zip("uv", (u, v), aperture, strict=True):
        if np.abs(axis).max() >= 45 or _ends_on_a_right_angle(axis):
            raise InputError(
                f"{name} in {origin} runs to {np.abs(axis).max():.4g}, so it looks like an angle. Save "
                "direction cosines from −1 to 1 as u and v, or angles as theta and phi."
            )
        if length:  # across a line of ports there are no lobes to resolve
            _check_sampling(name, _largest_gap(axis, 1.0), 1 / (SAMPLES_PER_LOBE * length), "−1 to 1", origin)
    u, v = np.meshgrid(u, v, indexing="ij")
    return _with_broadside(u, v, np.hypot(u, v) <= 1 + _ROUNDING, origin)


def angle_grid(
    theta: np.ndarray, phi: np.ndarray, aperture: np.ndarray, origin: str
) -> tuple[np.ndarray, ...]:
    """u, v and visibility, each [Θ, Φ], from axes in degrees: θ from broadside, φ from x."""
    step = np.degrees(1 / (SAMPLES_PER_LOBE * max(*aperture, _SHORTEST_APERTURE)))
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
