"""The peak sidelobe of a mask on the full evaluation grid, followed through swaps.

Only a coarse subset of the grid, the nodes, is kept up to date. Between nodes the field F differs from its
bilinear interpolant by at most (h_u²·max|F_uu| + h_v²·max|F_vv|)/8. So a grid point can exceed a level
only next to a node within that bound of it, and only those few points are computed. `grids` makes
the grid. The plain definition is `System.psll_db`.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel


class SidelobeGrid(NamedTuple):
    """The directions in which sidelobes are measured, with the ports' phase factors there.

    For equal amplitudes only the half u ≥ 0 of the grid [U, V] is kept, because the pattern of real weights
    is symmetric about broadside. The nodes [A, B] are a coarse subset of it.

    Nx and Ny count the distinct x and y of the ports, so on a free layout each may be as large as N.
    """

    places: np.ndarray  # [N, 2]: the index of each port's x and of its y
    along_x: np.ndarray  # complex64 [Nx, U]
    along_y: np.ndarray  # float32 [V, 2, 2·Ny]: times a row of `TrackedPattern.sums`, they give Re F and Im F
    region: np.ndarray  # bool [U, V]
    strides: tuple[int, int]  # grid points from one node to the next
    node_x: np.ndarray  # complex64 [Nx, A]
    node_y: np.ndarray  # float32 [Ny, 2, B]: real and imaginary parts
    node_inside: np.ndarray  # float32 [A·B]: 1 in the sidelobe region
    node_near: np.ndarray  # float32 [A·B]: 1 at the corners of cells that reach into it
    error: float  # the bound above, for equal amplitudes on any mask that keeps the quotas


class TrackedPattern(NamedTuple):
    """The field F = Σ_{n∈S} exp(j2π p_n·[u, v]) of one mask, in a form that a swap updates cheaply."""

    sums: np.ndarray  # complex64 [U, Ny]: F summed along x only
    nodes: np.ndarray  # float32 [2, A, B]: F at the nodes
    powers: np.ndarray  # scratch [A·B]

    def copy(self) -> "TrackedPattern":
        return TrackedPattern(self.sums.copy(), self.nodes.copy(), self.powers.copy())


@kernel
def move_port(grid: SidelobeGrid, pattern: TrackedPattern, old: int, new: int) -> None:
    """Switch `old` off and `new` on. With `old` = −1, only the latter."""
    off, y = np.float32(old >= 0), grid.node_y
    i, j = grid.places[new, 0], grid.places[new, 1]
    i_old, j_old = grid.places[max(old, 0), 0], grid.places[max(old, 0), 1]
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
    """The pattern of equal currents on `ports`."""
    nodes = np.zeros((2, grid.node_x.shape[1], grid.node_y.shape[2]), np.float32)
    pattern = TrackedPattern(
        np.zeros((len(grid.region), len(grid.node_y)), np.complex64), nodes, np.empty_like(grid.node_near)
    )
    for port in ports:
        move_port(grid, pattern, -1, port)
    return pattern


@kernel
def _peak_around(grid: SidelobeGrid, pattern: TrackedPattern, node: int) -> float:
    """max |F|² over the sidelobe directions in the four cells that meet at `node`."""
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
def peak_power(
    grid: SidelobeGrid, pattern: TrackedPattern, error: float, floor: float, ceiling: float
) -> float:
    """max |F|² over the whole sidelobe region, where interpolation between nodes is off by `error` at most.

    The result is exact between `floor` and `ceiling`. A lower peak gives `floor`, and a higher one gives
    the first value above `ceiling` that is met.
    """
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
    suspect = np.float32(np.sqrt(peak) - error)
    suspect *= abs(suspect)
    for node in range(len(powers)):
        if powers[node] > suspect:
            peak = max(peak, _peak_around(grid, pattern, node))
            if peak > ceiling:
                break
    return peak
