"""The peak sidelobe of a mask on the full evaluation grid, followed through swaps.

Only a coarse subset of the grid, the nodes, is kept up to date. Between nodes the field F differs from its
bilinear interpolant by at most (h_u²·max|F_uu| + h_v²·max|F_vv|)/8. So a grid point can exceed a level
only next to a node within that bound of it, and only those few points are computed.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from faa_lightning._compiled import kernel
from faa_lightning.physics._geometry import axis_positions, zone_ports, zone_quotas
from faa_lightning.physics._system import System

# The field is single precision. This margin is far above its rounding, so a pass holds in double too.
MARGIN_DB = 1e-3
_NODES_PER_LOBE = 10
_LANES = 16


class SidelobeGrid(NamedTuple):
    """The directions in which sidelobes are measured, with the ports' phase factors there.

    Only the half u ≥ 0 of the grid is kept, [U, V], because the pattern of real weights is symmetric about
    broadside. The nodes [A, B] are a coarse subset of it.
    """

    along_x: np.ndarray  # complex64 [Nx, U]
    along_y: np.ndarray  # float32 [V, 2, 2·Ny]: times a row of `TrackedPattern.sums`, they give Re F and Im F
    region: np.ndarray  # bool [U, V]
    strides: tuple[int, int]  # grid points from one node to the next
    node_x: np.ndarray  # complex64 [Nx, A]
    node_y: np.ndarray  # float32 [Ny, 2, B]: real and imaginary parts
    node_inside: np.ndarray  # float32 [A·B]: 1 in the sidelobe region
    node_near: np.ndarray  # float32 [A·B]: 1 at the corners of cells that reach into it
    error: float  # the bound above, for any mask that keeps the quotas


class TrackedPattern(NamedTuple):
    """The field F = Σ_{n∈S} exp(j2π p_n·[u, v]) of one mask, in a form that a swap updates cheaply."""

    sums: np.ndarray  # complex64 [U, Ny]: F summed along x only
    nodes: np.ndarray  # float32 [2, A, B]: F at the nodes
    powers: np.ndarray  # scratch [A·B]

    def copy(self) -> "TrackedPattern":
        return TrackedPattern(self.sums.copy(), self.nodes.copy(), self.powers.copy())


def sidelobe_grid(system: System) -> SidelobeGrid:
    grid, array, half = system._grid, system.array, len(system._grid.u) // 2
    region, steps = grid.sidelobe[half:], np.array([grid.u[1] - grid.u[0], grid.v[1] - grid.v[0]])
    su, sv = (
        max(1, int(1.001 / (h * max(d, 1) * _NODES_PER_LOBE)))
        for h, d in zip(steps, array.aperture, strict=True)
    )
    rows, columns = -(-(region.shape[0] - 1) // su) + 1, -(-(region.shape[1] - 1) // sv) + 1
    columns += -columns % _LANES
    padded = np.pad(region, ((0, rows * su - region.shape[0]), (0, columns * sv - region.shape[1])))
    near = maximum_filter(padded, (2 * su - 1, 2 * sv - 1), mode="constant")
    x, y = axis_positions(array)
    node_x = np.exp(2j * np.pi * np.outer(x, steps[0] * su * np.arange(rows)))
    node_y = np.exp(2j * np.pi * np.outer(y, steps[1] * sv * np.arange(columns) - 1))
    cells = steps * np.array([su * (su > 1), sv * (sv > 1)])  # nothing lies between nodes of stride 1
    curvature = np.square(2 * np.pi * system.positions * cells).sum(axis=1) / 8
    fine_y = np.ascontiguousarray(grid.along_y.T.conj(), np.complex64)
    return SidelobeGrid(
        np.ascontiguousarray(grid.along_x[:, half:], np.complex64),
        np.stack([fine_y, 1j * fine_y], axis=1).view(np.float32),
        np.ascontiguousarray(region),
        (su, sv),
        node_x.astype(np.complex64),
        np.stack([node_y.real, node_y.imag], axis=1).astype(np.float32),
        padded[::su, ::sv].astype(np.float32).ravel(),
        near[::su, ::sv].astype(np.float32).ravel(),
        float(curvature[zone_ports(array)].max(axis=1) @ zone_quotas(array)),
    )


def peak_limit(target_db: float, active: int) -> float:
    """The largest |F|² that meets the target, with the margin."""
    return active**2 * 10 ** ((target_db - MARGIN_DB) / 10)


@kernel
def move_port(grid: SidelobeGrid, pattern: TrackedPattern, old: int, new: int) -> None:
    """Switch `old` off and `new` on. With `old` = −1, only the latter."""
    columns, off = len(grid.node_y), np.float32(old >= 0)
    (i, j), (i_old, j_old), y = divmod(new, columns), divmod(max(old, 0), columns), grid.node_y
    for u in range(len(pattern.sums)):
        pattern.sums[u, j] += grid.along_x[i, u]
        pattern.sums[u, j_old] -= off * grid.along_x[i_old, u]
    nodes, width = pattern.nodes, pattern.nodes.shape[2]
    for a in range(nodes.shape[1]):
        p, q = grid.node_x[i, a], off * grid.node_x[i_old, a]
        for b in range(width):
            nodes[0, a, b] += (
                p.real * y[j, 0, b] - p.imag * y[j, 1, b] - q.real * y[j_old, 0, b] + q.imag * y[j_old, 1, b]
            )
        for b in range(width):
            nodes[1, a, b] += (
                p.real * y[j, 1, b] + p.imag * y[j, 0, b] - q.real * y[j_old, 1, b] - q.imag * y[j_old, 0, b]
            )


@kernel
def tracked_pattern(grid: SidelobeGrid, ports: np.ndarray) -> TrackedPattern:
    nodes = np.zeros((2, grid.node_x.shape[1], grid.node_y.shape[2]), np.float32)
    pattern = TrackedPattern(
        np.zeros((len(grid.region), len(grid.node_y)), np.complex64), nodes, np.empty_like(grid.node_near)
    )
    for port in ports:
        move_port(grid, pattern, -1, port)
    return pattern


@kernel
def _peak_around(grid: SidelobeGrid, pattern: TrackedPattern, node: int) -> float:
    (su, sv), sums, peak = grid.strides, pattern.sums.view(np.float32), np.float32(0)
    u0, v0 = node // pattern.nodes.shape[2] * su, node % pattern.nodes.shape[2] * sv
    for u in range(max(u0 - su + 1, 0), min(u0 + su, grid.region.shape[0])):
        for v in range(max(v0 - sv + 1, 0), min(v0 + sv, grid.region.shape[1])):
            if grid.region[u, v]:
                re = im = np.float32(0)
                for j in range(sums.shape[1]):
                    re += sums[u, j] * grid.along_y[v, 0, j]
                    im += sums[u, j] * grid.along_y[v, 1, j]
                peak = max(peak, re * re + im * im)
    return np.float64(peak)


@kernel
def peak_power(grid: SidelobeGrid, pattern: TrackedPattern, floor: float, ceiling: float) -> float:
    """max |F|² over the whole sidelobe region, but at least `floor`. Above `ceiling`, any value above it."""
    re, im, powers = pattern.nodes[0].ravel(), pattern.nodes[1].ravel(), pattern.powers
    for node in range(len(powers)):
        powers[node] = (re[node] * re[node] + im[node] * im[node]) * grid.node_inside[node]
    # Non-negative floats order as their bits do, and only the integer maximum vectorises.
    bits, highest = powers.view(np.int32), np.int32(0)
    for node in range(len(bits)):
        highest = max(highest, bits[node])
    bits[0] = highest
    peak = max(np.float64(powers[0]), floor)
    if peak > ceiling:
        return peak
    for node in range(len(powers)):
        powers[node] = (re[node] * re[node] + im[node] * im[node]) * grid.node_near[node]
    suspect = np.float32(np.sqrt(peak) - grid.error)
    suspect *= abs(suspect)
    for node in range(len(powers)):
        if powers[node] > suspect:
            peak = max(peak, _peak_around(grid, pattern, node))
            if peak > ceiling:
                break
    return peak
