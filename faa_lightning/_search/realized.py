"""The peak sidelobe of the pattern that is really radiated, followed through swaps.

In the terms of `model`, the broadside beam's excitation e solves D_SS·e = 1, where the symmetric D gives the
active ports' currents or their source voltages, whichever the drive holds equal. A swap replaces one row and
column of D_SS, so its inverse follows in O(M²). Every current changes with a swap, so the field is then
computed anew from e: one axis at a time for isotropic elements on a grid, and otherwise from a table.
`grids` makes the field. The plain definition is `physics._radiation.Radiation.psll_db`.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import copy_into, kernel
from faa_lightning._search.products import multiply
from faa_lightning._search.sidelobes import SidelobeGrid, TrackedPattern, peak_power

# Directions of a table that are summed at a time. A swap is dropped at the first tile that is too high.
TILE = 128


class RealizedField(NamedTuple):
    """What a unit of each port's excitation radiates. Either `table` or the last three entries are empty."""

    drive: np.ndarray  # D [N, N]
    broadside: np.ndarray  # [N, P], the field there in each of P polarisations
    table: np.ndarray  # float32 [tiles, N, 2, P·TILE]: Re and Im of the field in the sidelobe directions
    currents: np.ndarray  # complex64 [N, N]: row n holds the currents on all ports
    grid: SidelobeGrid  # all of it, as complex currents have no symmetry
    curvature: np.ndarray  # float32 [N]: what a unit current on the port adds to the interpolation error


class RealizedPattern(NamedTuple):
    """One mask's excitation, and that of the swap on trial. Without a trial, the two are equal."""

    inverse: np.ndarray  # D_SS⁻¹ [M, M]
    excitation: np.ndarray  # e [M]
    trial_ports: np.ndarray  # [M]
    trial_excitation: np.ndarray  # [M]
    update: np.ndarray  # [M]: its outer product is what the new port adds to the inverse
    tile_order: np.ndarray  # [tiles], those that last held a peak first
    scratch: TrackedPattern

    def copy(self) -> "RealizedPattern":
        return RealizedPattern(*(part.copy() for part in self))  # type: ignore[arg-type]


@kernel
def try_excitation(field: RealizedField, pattern: RealizedPattern, slot: int, old: int, new: int) -> None:
    """Take `old` out of the solution, and then border it with `new`."""
    ports, inverse, e, trial = (
        pattern.trial_ports,
        pattern.inverse,
        pattern.excitation,
        pattern.trial_excitation,
    )
    ports[slot] = new
    for i in range(len(ports)):
        trial[i] = field.drive[new, ports[i]] if i != slot else 0  # the border, until it is overwritten
    update = pattern.update
    np.dot(inverse, trial, update)
    through_old, removed = update[slot] / inverse[slot, slot], e[slot] / inverse[slot, slot]
    pivot, shortfall = field.drive[new, new], 1 + 0j
    for i in range(len(ports)):
        update[i] -= inverse[slot, i] * through_old
        kept = e[i] - inverse[slot, i] * removed
        pivot, shortfall = pivot - trial[i] * update[i], shortfall - trial[i] * kept
        trial[i] = kept
    update[slot] = -1
    added, root = shortfall / pivot, 1 / np.sqrt(pivot)
    for i in range(len(ports)):
        trial[i] -= update[i] * added
        update[i] *= root


@kernel
def settle_excitation(
    field: RealizedField, pattern: RealizedPattern, slot: int, old: int, new: int, keep: bool
) -> None:
    if not keep:
        pattern.trial_ports[slot] = old
        copy_into(pattern.trial_excitation, pattern.excitation)
        return
    inverse, update, leaving = pattern.inverse, pattern.update, pattern.inverse[slot].copy()
    for i in range(len(inverse)):
        share = leaving[i] / leaving[slot]
        for j in range(len(inverse)):
            inverse[i, j] += update[i] * update[j] - share * leaving[j]
    copy_into(pattern.excitation, pattern.trial_excitation)


@kernel
def _grid_peak(
    field: RealizedField, pattern: RealizedPattern, weights: np.ndarray, floor: float, ceiling: float
) -> float:
    grid, scratch, rows = field.grid, pattern.scratch, field.currents.view(np.float32)
    by_real, by_imaginary = np.zeros(rows.shape[1], np.float32), np.zeros(rows.shape[1], np.float32)
    for slot in range(len(weights)):
        port, re, im = pattern.trial_ports[slot], weights[slot].real, weights[slot].imag
        for i in range(rows.shape[1]):
            by_real[i] += re * rows[port, i]
            by_imaginary[i] += im * rows[port, i]
    currents, error = np.empty((len(grid.along_x), len(grid.node_y)), np.complex64), np.float32(0)
    parts = currents.view(np.float32).ravel()
    for n in range(len(rows)):
        re, im = by_real[2 * n] - by_imaginary[2 * n + 1], by_real[2 * n + 1] + by_imaginary[2 * n]
        parts[2 * n], parts[2 * n + 1] = re, im
        error += field.curvature[n] * np.sqrt(re * re + im * im)
    coarse = np.empty((len(scratch.nodes), len(grid.node_y)), np.complex64)
    multiply(scratch.sums, grid.along_x.T, currents)
    multiply(coarse, grid.node_x.T, currents)
    multiply(scratch.nodes, coarse, grid.node_y)
    return peak_power(grid, scratch, np.float64(error), floor, ceiling)


@kernel
def _table_peak(
    field: RealizedField, pattern: RealizedPattern, weights: np.ndarray, floor: float, ceiling: float
) -> float:
    table, order, width = field.table, pattern.tile_order, field.table.shape[3]
    real, imaginary, peak, highest = np.empty(width, np.float32), np.empty(width, np.float32), floor, 0
    for rank in range(len(order)):
        tile = order[rank]
        for d in range(width):
            real[d] = imaginary[d] = 0
        for slot in range(len(weights)):
            port, re, im = pattern.trial_ports[slot], weights[slot].real, weights[slot].imag
            for d in range(width):
                real[d] += re * table[tile, port, 0, d] - im * table[tile, port, 1, d]
                imaginary[d] += re * table[tile, port, 1, d] + im * table[tile, port, 0, d]
        for d in range(TILE):
            power = 0.0
            for i in range(d, width, TILE):
                power += real[i] * real[i] + imaginary[i] * imaginary[i]
            if power > peak:
                peak, highest = power, rank
        if peak > ceiling:
            break
    for rank in range(highest, 0, -1):
        order[rank], order[rank - 1] = order[rank - 1], order[rank]
    return peak


@kernel
def realized_peak(field: RealizedField, pattern: RealizedPattern, floor: float, ceiling: float) -> float:
    """`peak_power` of the swap on trial, scaled so that the broadside field is M, as for equal amplitudes."""
    e, power = pattern.trial_excitation, 0.0
    for polarisation in range(field.broadside.shape[1]):
        total = 0j
        for slot in range(len(e)):
            total += e[slot] * field.broadside[pattern.trial_ports[slot], polarisation]
        power += total.real**2 + total.imag**2
    if not 0 < power < np.inf:  # a null at broadside, or a resonance
        return np.inf
    weights, scale = np.empty(len(e), np.complex64), len(e) / np.sqrt(power)
    for slot in range(len(e)):
        weights[slot] = scale * e[slot]
    if len(field.table):
        return _table_peak(field, pattern, weights, floor, ceiling)
    return _grid_peak(field, pattern, weights, floor, ceiling)
