"""Embedded element patterns from one file of arrays or from a solver's exports, and their checks."""

import itertools
import logging
from dataclasses import dataclass

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.far_field_text import is_far_field
from faa_lightning._io.formats.numeric_file import NumericFile, listing, open_numeric
from faa_lightning._io.formats.parts import join_trailing_axis
from faa_lightning._io.formats.variable import Variable
from faa_lightning._io.pattern_grid import angle_grid, check_pattern_size, cosine_grid, in_degrees
from faa_lightning._io.port_files import pattern_files
from faa_lightning._io.port_patterns import read_port_patterns

__all__ = ["EmbeddedPatterns", "pattern_files", "read_patterns"]

logger = logging.getLogger(__name__)

# By this factor in steered power, another reading of the phases must fit better before ours is refused.
_BETTER_FIT = 1.5
_DIRECTIONS_TO_FIT = 500
# The ports' mean power at broadside, in dB below its peak, at which a file is refused or warned of.
_NULL_DB, _DIP_DB = 20.0, 10.0
_PHASE_ORIGINS = {
    "array": "one origin for all ports",
    "port": "each port's phase referred to its own position, as PyAEDT exports it by default",
}
_ALSO_READS = "HFSS .ffd and CST .ffs exports, as a folder or a glob with one file for each port"


@dataclass(frozen=True)
class EmbeddedPatterns:
    """The far field of each port, with one common phase origin and the sign of exp(+j2π p·u).

    Attributes:
        fields: complex128 [P, N, D], for P = 1 or 2 polarisation components.
        u, v: [D], visible direction cosines. Both are exactly 0 for at least one direction.
    """

    fields: np.ndarray
    u: np.ndarray
    v: np.ndarray


def read_patterns(
    path: str,
    positions: np.ndarray,
    shape: tuple[int, int] | None,
    frequency_hz: float | None = None,
    phase_origin: str = "array",
) -> EmbeddedPatterns:
    """The checked contents of `array.pattern_file`, for ports at `positions` [N, 2].

    Args:
        path: one file of arrays, or a folder or a glob of HFSS or CST exports.
        shape: the ports along x and y, or None if they are not on a grid.
        frequency_hz: the frequency to take from exports that hold several.
        phase_origin: `array.pattern_phase_origin`. With `port`, pattern n is multiplied by exp(+j2π p_n·u).
    """
    files, origin = pattern_files(path), str(path)
    if len(files) > 1 or is_far_field(files[0]):
        patterns = EmbeddedPatterns(*read_port_patterns(files, positions, frequency_hz, origin, phase_origin))
    else:
        patterns = _read_arrays(str(files[0]), positions)
    _check_values(patterns, origin)
    _check_theta_starts_at_broadside(patterns, origin)
    _check_broadside_level(patterns, origin)
    _check_phase_convention(patterns, positions, shape, origin, phase_origin)
    if phase_origin == "port":
        for field, (x, y) in zip(patterns.fields.swapaxes(0, 1), positions, strict=True):
            field *= np.exp(2j * np.pi * (x * patterns.u + y * patterns.v))
    logger.info("%s: %d polarisations, %d ports, %d visible directions.", origin, *patterns.fields.shape)
    return patterns


def _read_arrays(path: str, positions: np.ndarray) -> EmbeddedPatterns:
    with open_numeric(path, "array.pattern_file", also_reads=_ALSO_READS) as file:
        origin = str(file.path)
        variable = file.find("patterns")
        cosines, angles = _axes(file, "u", "v"), _axes(file, "theta", "phi")
        axes = cosines or angles
        if variable is None or axes is None or (cosines and angles):
            raise InputError(
                f"{origin} holds {listing(file.variables)}. "
                "Save patterns, with either u and v or theta and phi."
            )
        variable = join_trailing_axis(variable, origin)
        check_pattern_size(variable.size, f"{variable} in {origin}")
        if not variable.is_complex():
            raise InputError(
                f"{origin} holds real patterns, such as gains. Save complex fields, with their phases."
            )
        order = _axis_order(variable.shape, len(positions), (len(axes[0]), len(axes[1])), origin)
        aperture = np.ptp(positions, axis=0)
        if cosines:
            u, v, visible = cosine_grid(axes[0], axes[1], aperture, origin)
        else:
            u, v, visible = angle_grid(*in_degrees(axes[0], axes[1], origin), aperture, origin)
        return EmbeddedPatterns(_visible_fields(variable, order, visible), u[visible], v[visible])


def _axes(file: NumericFile, *names: str) -> list[np.ndarray] | None:
    axes = []
    for name in names:
        if (variable := file.find(name)) is None:
            return None
        is_vector = variable.size == max(variable.shape) and not variable.is_complex()
        if not is_vector or not np.isfinite(values := variable.read_all()).all():
            raise InputError(
                f"{variable} in {file.path} is not a vector of real numbers. Save the axis, not a mesh."
            )
        axes.append(values.ravel().astype(float))
    return axes


def _axis_order(shape: tuple[int, ...], ports: int, grid: tuple[int, int], origin: str) -> tuple[int, ...]:
    """Where polarisation, port and the two directions are, in `shape` padded to four axes.

    Axes of equal length are taken in that order; the check of the phases catches a wrong take.
    """
    padded = shape + (1,) * (4 - len(shape))
    if len(padded) == 4:
        for order in itertools.permutations(range(4)):
            polarisations, *rest = (padded[axis] for axis in order)
            if polarisations <= 2 and rest == [ports, *grid]:
                return order
    raise InputError(
        f"patterns in {origin} has shape {list(shape)}. For this array and the file's axes, save "
        f"{[ports, *grid]}, or {[2, ports, *grid]} for two polarisation components."
    )


def _visible_fields(variable: Variable, order: tuple[int, ...], visible: np.ndarray) -> np.ndarray:
    """[P, N, D], read in blocks."""
    padding = 4 - len(variable.shape)
    shape = variable.shape + (1,) * padding
    fields = np.empty((shape[order[0]], shape[order[1]], visible.sum()), np.complex128)
    place = visible.cumsum().reshape(visible.shape) - 1
    for index in variable.blocks(whole=()):
        block = variable.read(index)
        block = block.reshape(block.shape + (1,) * padding).transpose(order)
        polarisations, ports, *directions = ((*index, *[slice(None)] * padding)[axis] for axis in order)
        seen = visible[*directions]
        fields[polarisations, ports, place[*directions][seen]] = block[..., seen]
    return fields


def _check_values(patterns: EmbeddedPatterns, origin: str) -> None:
    for port, field in enumerate(patterns.fields.swapaxes(0, 1)):
        if not np.isfinite(field).all():
            raise InputError(f"{origin} has NaN or Inf in a visible direction of port {port}. Repair it.")
        if not field.any():
            raise InputError(f"{origin} has an all-zero pattern for port {port}. Export every port.")


def _check_theta_starts_at_broadside(patterns: EmbeddedPatterns, origin: str) -> None:
    """At θ = 0 every φ is the same direction, so each sample there is a mix of just two polarisations."""
    samples = patterns.fields[..., (patterns.u == 0) & (patterns.v == 0)]
    powers = np.linalg.svd(np.concatenate(list(samples), axis=1), compute_uv=False) ** 2
    # In a null there is only the solver's noise, which the check of the level names better.
    is_radiated = np.abs(samples).max() > 0.1 * np.abs(patterns.fields[:, 0]).max()
    if is_radiated and powers[2:].sum() > 0.05 * powers.sum():
        raise InputError(
            f"The patterns in {origin} change with phi at theta = 0, so theta looks like an elevation. "
            "Save theta as the angle from broadside (+z), which is 90 degrees less the elevation."
        )


def _check_broadside_level(patterns: EmbeddedPatterns, origin: str) -> None:
    """The PSLL is relative to broadside, so a null there would give a large figure that means nothing."""
    power = np.zeros(len(patterns.u))
    for field in patterns.fields.swapaxes(0, 1):
        power += (np.abs(field) ** 2).sum(axis=0)
    broadside = power[np.hypot(patterns.u, patterns.v).argmin()]
    depth_db = 10 * np.log10(power.max() / broadside) if broadside else np.inf
    if depth_db > _NULL_DB:
        level = f"{depth_db:.0f} dB less there than at their peak" if broadside else "no field there"
        raise InputError(
            f"Broadside is a null of the patterns in {origin}: the ports radiate {level}. The realized PSLL "
            "is relative to broadside (+z), so it is not defined. Export elements that radiate along +z, "
            "with the array in the x-y plane, or drop array.pattern_file."
        )
    if depth_db > _DIP_DB:
        logger.warning(
            "%s: the ports radiate %.0f dB less at broadside than at their peak, which raises the realized "
            "PSLL by up to as much.",
            *(origin, depth_db),
        )


def _check_phase_convention(
    patterns: EmbeddedPatterns,
    ours: np.ndarray,
    shape: tuple[int, int] | None,
    origin: str,
    phase_origin: str,
) -> None:
    """Ports phased towards a direction must add up there. If another convention does that, name it."""
    off_axis = np.flatnonzero(np.hypot(patterns.u, patterns.v) > 0.3)
    if not len(off_axis):
        return
    picked = off_axis[np.linspace(0, len(off_axis) - 1, _DIRECTIONS_TO_FIT).astype(int)]
    fields, directions = patterns.fields[..., picked], np.stack([patterns.u[picked], patterns.v[picked]])

    def steered_power(positions: np.ndarray) -> float:
        beams = (fields * np.exp(-2j * np.pi * positions @ directions)).sum(axis=1)
        return float((np.abs(beams) ** 2).sum())

    readings = {
        "array": ours,
        "port": 0 * ours,
        "the sign exp(−j2π p·u), or ports in reverse order": -ours,
        "x running the other way": ours * [-1, 1],
        "y running the other way": ours * [1, -1],
        "its two direction axes swapped": ours[:, ::-1],
    }
    if shape is not None:
        readings["ports numbered with x fastest"] = ours.reshape(*shape, 2).swapaxes(0, 1).reshape(-1, 2)
    fits = {reading: steered_power(positions) for reading, positions in readings.items()}
    best = max(fits, key=fits.__getitem__)
    if not fits[best] > _BETTER_FIT * fits[phase_origin]:
        return
    if best in _PHASE_ORIGINS:
        raise InputError(
            f"The phases in {origin} fit better with {_PHASE_ORIGINS[best]}. "
            f"Set array.pattern_phase_origin={best}."
        )
    keys, order = (
        ("array.shape and array.aperture", "port n = i·Ny + j")
        if shape
        else ("array.positions_file", "the ports in the order of their coordinates")
    )
    also = ", and set array.pattern_phase_origin=array" if phase_origin == "port" else ""
    raise InputError(
        f"The phases in {origin} do not follow the port positions of {keys}; they fit better with "
        f"{best}. Save {order}, with one common phase origin and the sign exp(+j2π p·u){also}."
    )
