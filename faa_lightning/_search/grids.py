"""The directions in which sidelobes are measured, prepared for the kernels of `sidelobes` and `realized`."""

import numpy as np
from scipy.ndimage import maximum_filter

from faa_lightning._search.backend import excitation_currents
from faa_lightning._search.model import SwapModel
from faa_lightning._search.patterns import Directions, Pattern
from faa_lightning._search.realized import TILE, RealizedField, RealizedPattern
from faa_lightning._search.sidelobes import LANES, SidelobeGrid, patch_shape, tracked_pattern
from faa_lightning.physics._geometry import axis_positions, centred_positions, zone_members, zone_quotas
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._realized_level import radiation_of
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System

# The field is single precision. This margin is far above its rounding, so a pass holds in double too.
MARGIN_DB = 1e-3
_NODES_PER_LOBE = 10


def peak_limit(target_db: float | None, active: int) -> float:
    """The largest |F|² that meets the target, with the margin."""
    return np.inf if target_db is None else active**2 * 10 ** ((target_db - MARGIN_DB) / 10)


def directions_for(system: System, goal: Goal, model: SwapModel) -> Directions:
    """What the kernels need to follow the PSLL that `goal` binds."""
    if goal.psll_target_db is None:
        return no_directions(system.array.ports)
    if goal.psll_target_kind == "equal_amplitude" or radiation_of(system).is_equal_amplitude:
        return _sidelobe_grid(system, len(system._grid.u) // 2)[0]
    return _realized_field(system, model)


def pattern_of(directions: Directions, ports: np.ndarray) -> Pattern:
    """The pattern of the mask `ports` [M], ready to follow swaps."""
    if isinstance(directions, SidelobeGrid):
        return tracked_pattern(directions, ports)
    inverse = np.linalg.inv(directions.drive[np.ix_(ports, ports)])
    excitation = inverse.sum(axis=1)
    return RealizedPattern(
        inverse,
        excitation,
        ports.copy(),
        excitation.copy(),
        np.zeros_like(excitation),
        np.arange(len(directions.table)),
        tracked_pattern(directions.grid, ports[:0]),
    )


def no_directions(ports: int) -> SidelobeGrid:
    """A grid with no direction in it, for an array of so many ports in any layout."""
    along_x, nodes = np.zeros((ports, 0), np.complex64), np.zeros((0, 0), np.float32)
    along_y = np.zeros((1, 0), np.complex64)
    places = np.zeros((ports, 2), np.int64)
    return SidelobeGrid(
        places, along_x, along_y, np.zeros((0, 0), bool), (1, 1), along_x, along_y, nodes, nodes, 0.0
    )


def _sidelobe_grid(system: System, first_row: int) -> tuple[SidelobeGrid, np.ndarray]:
    """The evaluation's grid from u[first_row] on, and each port's share [N] of the interpolation error."""
    grid, array = system._grid, system.array
    region, axes = grid.sidelobe[first_row:], (grid.u[first_row:], grid.v)
    # The largest steps, since a region with edges has uneven ones. Across a line of ports there may be none.
    steps = np.array([np.diff(axis).max() if len(axis) > 1 else 1.0 for axis in axes])
    su, sv = (
        max(1, int(1.001 / (step * max(length, 1) * _NODES_PER_LOBE)))
        for step, length in zip(steps, array.aperture, strict=True)
    )
    rows, columns = -(-(region.shape[0] - 1) // su) + 1, -(-(region.shape[1] - 1) // sv) + 1
    columns += -columns % LANES
    padded = np.pad(region, ((0, rows * su - region.shape[0]), (0, columns * sv - region.shape[1])))
    near = maximum_filter(padded, (2 * su - 1, 2 * sv - 1), mode="constant")
    x, y, places = _distinct_coordinates(array)
    along_y = np.exp(2j * np.pi * np.outer(y, grid.v)).astype(np.complex64)
    node_x = np.exp(2j * np.pi * np.outer(x, _continued(axes[0], steps[0], rows * su)[::su]))
    node_y = np.exp(2j * np.pi * np.outer(y, _continued(axes[1], steps[1], columns * sv)[::sv]))
    cells = steps * np.array([su * (su > 1), sv * (sv > 1)])  # nothing lies between nodes of stride 1
    curvature = np.square(2 * np.pi * centred_positions(array) * cells).sum(axis=1) / 8
    prepared = SidelobeGrid(
        places,
        np.exp(2j * np.pi * np.outer(x, grid.u[first_row:])).astype(np.complex64),
        np.pad(along_y, ((0, 0), (0, patch_shape((su, sv))[1]))),
        np.ascontiguousarray(region),
        (su, sv),
        node_x.astype(np.complex64),
        node_y.astype(np.complex64),
        padded[::su, ::sv].astype(np.float32, order="C"),
        near[::su, ::sv].astype(np.float32, order="C"),
        float([curvature[ports].max() for ports in zone_members(array)] @ zone_quotas(array)),
    )
    return prepared, curvature


def _continued(axis: np.ndarray, step: float, size: int) -> np.ndarray:
    return np.r_[axis, axis[-1] + step * np.arange(1, size - len(axis) + 1)]


def _distinct_coordinates(array: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct x and y from the array's centre, and the index [N, 2] of each port's among them."""
    if array.is_grid:
        return *axis_positions(array), np.ascontiguousarray(np.indices(array.shape).reshape(2, -1).T)
    (x, i), (y, j) = (np.unique(axis.round(9), return_inverse=True) for axis in centred_positions(array).T)
    return x, y, np.column_stack([i, j])


def _realized_field(system: System, model: SwapModel) -> RealizedField:
    radiation, currents, ports = radiation_of(system), excitation_currents(system), system.array.ports
    held_equal = model.current
    if system.array.realized_drive == "voltage":
        held_equal = model.voltage + model.source_resistance * model.current
    drive = held_equal[0] * np.eye(ports) + held_equal[1] * model.interaction
    if radiation.fields is not None:
        fields = radiation.bound_fields().numpy()
        return tabulated_field(drive, currents, fields[..., 0].T, fields[..., 1:])
    if not system.array.is_grid:
        directions = system._grid
        rows, columns = directions.sidelobe.nonzero()
        waves = directions.along_x.astype(np.complex64)[:, rows]
        waves *= directions.along_y.astype(np.complex64)[:, columns]
        return tabulated_field(drive, currents, np.ones((ports, 1)), waves[None])
    grid, curvature = _sidelobe_grid(system, 0)
    return RealizedField(
        drive,
        currents.sum(axis=1, keepdims=True),
        np.zeros((0, ports, 2, TILE), np.float32),
        np.ascontiguousarray(currents, np.complex64),
        grid,
        curvature.astype(np.float32),
    )


def tabulated_field(
    drive: np.ndarray, currents: np.ndarray, broadside: np.ndarray, sidelobes: np.ndarray
) -> RealizedField:
    """The field of any elements in any layout, from what a unit current on each port radiates.

    Args:
        drive: D [N, N], see `realized`.
        currents: [N, N], the currents on all ports for a unit of each port's excitation.
        broadside: [N, P], the fields there in P polarisations.
        sidelobes: [P, N, D], the fields in the directions that the target binds.
    """
    polarisations, ports, count = sidelobes.shape
    unit = np.abs(broadside).max()  # files come in any unit, and single precision has a narrow range
    table = np.zeros((max(-(-count // TILE), 1), ports, 2, polarisations, TILE), np.float32)
    for tile, first in zip(table, range(0, count, TILE), strict=False):
        part = (currents @ sidelobes[..., first : first + TILE]).swapaxes(0, 1) / unit
        tile[..., : part.shape[-1]] = np.stack([part.real, part.imag], axis=1)
    return RealizedField(
        np.ascontiguousarray(drive, complex),
        np.ascontiguousarray(currents @ broadside / unit, complex),
        table.reshape(len(table), ports, 2, -1),
        np.zeros((0, 0), np.complex64),
        no_directions(ports),
        np.zeros(0, np.float32),
    )
