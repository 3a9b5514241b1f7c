"""Embedded element patterns from a file."""

import itertools
import logging
from dataclasses import dataclass

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.numeric_file import NumericFile, listing, open_numeric
from faa_lightning._io.formats.parts import join_trailing_axis
from faa_lightning._io.formats.variable import Variable
from faa_lightning._io.pattern_grid import angle_grid, cosine_grid
from faa_lightning._io.port_files import pattern_files
from faa_lightning._limits import MAX_PATTERN_BYTES

__all__ = ["EmbeddedPatterns", "pattern_files", "read_patterns"]

logger = logging.getLogger(__name__)

# By this factor in steered power, another reading of the phases must fit better before ours is refused.
_BETTER_FIT = 1.5
_DIRECTIONS_TO_FIT = 500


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
    path: str, positions: np.ndarray, shape: tuple[int, int], frequency_hz: float | None = None
) -> EmbeddedPatterns:
    """The checked contents of `array.pattern_file`, for a grid of `shape` at `positions` [N, 2]."""
    with open_numeric(path, "array.pattern_file") as file:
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
        if 16 * variable.size > MAX_PATTERN_BYTES:
            raise InputError(
                f"{variable} in {origin} exceeds the limit of {MAX_PATTERN_BYTES / 2**30:g} GiB. "
                "Sample it less finely."
            )
        if not variable.is_complex():
            raise InputError(
                f"{origin} holds real patterns, such as gains. Save complex fields, with their phases."
            )
        order = _axis_order(variable.shape, len(positions), (len(axes[0]), len(axes[1])), origin)
        u, v, visible = (cosine_grid if cosines else angle_grid)(
            axes[0], axes[1], np.ptp(positions, axis=0), origin
        )
        patterns = EmbeddedPatterns(_visible_fields(variable, order, visible), u[visible], v[visible])
    _check_values(patterns, origin)
    _check_phase_convention(patterns, positions, shape, origin)
    logger.info("%s: %d polarisations, %d ports, %d visible directions.", origin, *patterns.fields.shape)
    return patterns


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
    if not patterns.fields[..., (patterns.u == 0) & (patterns.v == 0)].any():
        raise InputError(f"{origin} has no field at broadside. Export it with the array in the x-y plane.")


def _check_phase_convention(
    patterns: EmbeddedPatterns, ours: np.ndarray, shape: tuple[int, int], origin: str
) -> None:
    """Ports phased towards a direction must add up there. If another convention does that, name it."""
    off_axis = np.flatnonzero(np.hypot(patterns.u, patterns.v) > 0.3)
    picked = off_axis[np.linspace(0, len(off_axis) - 1, _DIRECTIONS_TO_FIT).astype(int)]
    fields, directions = patterns.fields[..., picked], np.stack([patterns.u[picked], patterns.v[picked]])

    def steered_power(positions: np.ndarray) -> float:
        beams = (fields * np.exp(-2j * np.pi * positions @ directions)).sum(axis=1)
        return float((np.abs(beams) ** 2).sum())

    others = {
        "each port's phase referred to its own position": 0 * ours,
        "the sign exp(−j2π p·u), or ports in reverse order": -ours,
        "x running the other way": ours * [-1, 1],
        "y running the other way": ours * [1, -1],
        "its two direction axes swapped": ours[:, ::-1],
        "ports numbered with x fastest": ours.reshape(*shape, 2).swapaxes(0, 1).reshape(-1, 2),
    }
    fits = {reading: steered_power(positions) for reading, positions in others.items()}
    best = max(fits, key=fits.__getitem__)
    if fits[best] > _BETTER_FIT * steered_power(ours):
        raise InputError(
            f"The phases in {origin} do not follow the port positions of array.shape and array.aperture; "
            f"they fit better with {best}. Save port n = i·Ny + j, with one common phase origin and the "
            "sign exp(+j2π p·u)."
        )
