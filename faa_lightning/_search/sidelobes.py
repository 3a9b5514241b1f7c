"""The peak sidelobe of a mask on the full evaluation grid, followed through swaps.

Only a coarse subset of the grid, the nodes, is kept up to date. Between nodes the field F differs from its
bilinear interpolant by at most (h_u²·max|F_uu| + h_v²·max|F_vv|)/8. So a grid point can exceed a level
only next to a node within that bound of it, and only those few points are computed. `grids` makes
the grid. The plain definition is `System.psll_db`.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel_in_place
from faa_lightning._search.products import multiply, multiply_add

# Rows of directions are padded to a multiple of this many, which vector instructions take at once.
LANES = 16


class SidelobeGrid(NamedTuple):
    """The directions in which sidelobes are measured, with the ports' phase factors there.

    For equal amplitudes only the half u ≥ 0 of the grid [U, V] is kept, because the pattern of real weights
    is symmetric about broadside. The nodes [A, B] are a coarse subset of it.

    Nx and Ny count the distinct x and y of the ports, so on a free layout each may be as large as N.
    """

    places: np.ndarray  # [N, 2]: the index of each port's x and of its y
    along_x: np.ndarray  # complex64 [Nx, U]
    along_y: np.ndarray  # complex64 [Ny, V], and then as many zeros as `TrackedPattern.patch` is wide
    region: np.ndarray  # bool [U, V]
    strides: tuple[int, int]  # grid points from one node to the next
    node_x: np.ndarray  # complex64 [Nx, A]
    node_y: np.ndarray  # complex64 [Ny, B]
    node_inside: np.ndarray  # float32 [A, B]: 1 in the sidelobe region
    node_near: np.ndarray  # float32 [A, B]: 1 at the corners of cells that reach into it
    error: float  # the bound above, for equal amplitudes on any mask that keeps the quotas


class TrackedPattern(NamedTuple):
    """The field F = Σ_{n∈S} exp(j2π p_n·[u, v]) of one mask, in a form that a swap updates cheaply."""

    sums: np.ndarray  # complex64 [U, Ny]: F summed along x only
    nodes: np.ndarray  # complex64 [A, B]: F at the nodes
    powers: np.ndarray  # scratch [A, B]
    patch: np.ndarray  # scratch: F around one node

    def copy(self) -> "TrackedPattern":
        return TrackedPattern(
            self.sums.copy(), self.nodes.copy(), np.empty_like(self.powers), np.empty_like(self.patch)
        )


def patch_shape(strides: tuple[int, int]) -> tuple[int, int]:
    """The grid points of the four cells that meet at a node, with padding."""
    columns = 2 * strides[1] - 1
    return 2 * strides[0] - 1, columns + -columns % LANES


def tracked_pattern(grid: SidelobeGrid, ports: np.ndarray) -> TrackedPattern:
    """The pattern of equal currents on `ports`."""
    x, y = grid.places[ports].T
    currents = np.zeros((len(grid.along_x), len(grid.node_y)), np.complex64)
    np.add.at(currents, (x, y), 1)
    return TrackedPattern(
        grid.along_x.T @ currents,
        grid.node_x[x].T @ grid.node_y[y],
        np.empty_like(grid.node_near),
        np.empty(patch_shape(grid.strides), np.complex64),
    )


@kernel_in_place
def move_port(grid: SidelobeGrid, pattern: TrackedPattern, old: int, new: int) -> None:
    """Switch `old` off and `new` on."""
    for port, sign in ((old, -1.0), (new, 1.0)):
        i, j = grid.places[port, 0], grid.places[port, 1]
        for u in range(len(pattern.sums)):
            pattern.sums[u, j] += np.float32(sign) * grid.along_x[i, u]
        multiply_add(pattern.nodes, pattern.nodes, sign, grid.node_x[i : i + 1].T, grid.node_y[j:])


@kernel_in_place
def _peak_around(grid: SidelobeGrid, pattern: TrackedPattern, a: int, b: int) -> float:
    """max |F|² over the sidelobe directions in the four cells that meet at node (a, b)."""
    (su, sv), peak = grid.strides, np.float32(0)
    u0, v0 = max((a - 1) * su + 1, 0), max((b - 1) * sv + 1, 0)
    region = grid.region[u0 : (a + 1) * su, v0 : (b + 1) * sv]
    multiply(pattern.patch[: len(region)], pattern.sums[u0:], grid.along_y[:, v0:])
    for u in range(region.shape[0]):
        for v in range(region.shape[1]):
            if region[u, v]:
                field = pattern.patch[u, v]
                peak = max(peak, field.real * field.real + field.imag * field.imag)
    return np.float64(peak)


@kernel_in_place
def peak_power(
    grid: SidelobeGrid, pattern: TrackedPattern, error: float, floor: float, ceiling: float
) -> float:
    """max |F|² over the whole sidelobe region, where interpolation between nodes is off by `error` at most.

    The result is exact between `floor` and `ceiling`. A lower peak gives `floor`, and a higher one gives
    the first value above `ceiling` that is met.
    """
    nodes, powers, highest = pattern.nodes, pattern.powers, np.int32(0)
    for a in range(nodes.shape[0]):
        for b in range(nodes.shape[1]):
            field = nodes[a, b]
            power = field.real * field.real + field.imag * field.imag
            powers[a, b] = power * grid.node_near[a, b]
            # Non-negative floats order as their bits do, and only the integer maximum vectorises.
            highest = max(highest, np.float32(power * grid.node_inside[a, b]).view(np.int32))
    peak = max(np.float64(np.int32(highest).view(np.float32)), floor)
    if peak > ceiling:
        return peak
    suspect = np.float32(np.sqrt(peak) - error)
    suspect *= abs(suspect)
    for a in range(nodes.shape[0]):
        suspects = 0  # most rows have none, and counting vectorises
        for b in range(nodes.shape[1]):
            suspects += powers[a, b] > suspect
        for b in range(nodes.shape[1] if suspects else 0):
            if powers[a, b] > suspect:
                peak = max(peak, _peak_around(grid, pattern, a, b))
                if peak > ceiling:
                    return peak
    return peak
