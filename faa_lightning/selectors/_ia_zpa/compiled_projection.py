"""The compiled twin of the paper's projection."""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel
from faa_lightning.physics._geometry import port_parity, zone_ports, zone_quotas
from faa_lightning.physics._settings import check_parity_quota
from faa_lightning.physics._system import System
from faa_lightning.selectors._ia_zpa.settings import Projection


class Layout(NamedTuple):
    zones: np.ndarray  # [zones, ports per zone], in raster order
    quotas: np.ndarray  # m_b, [zones]
    lattices: np.ndarray  # bool [2, N], the two parities; or [1, N], all ports, without the checkerboard
    coupling: np.ndarray  # C, [N, N]
    omega: float  # 0 without the impedance stage


def layout_of(system: System, settings: Projection) -> Layout:
    array = system.array
    lattices = np.ones((1, array.ports), bool)
    if settings.checkerboard:
        check_parity_quota(array)
        lattices = port_parity(array) == np.arange(2)[:, None]
    omega = settings.omega if settings.impedance else 0.0
    return Layout(zone_ports(array), zone_quotas(array), lattices, system.coupling, omega)


@kernel
def compiled_projection(scores: np.ndarray, layout: Layout) -> np.ndarray:
    """`paper.project` for a batch: finite scores z [n, N] → bool masks [n, N]."""
    masks = np.zeros(scores.shape, np.bool_)
    chosen = np.empty((len(layout.lattices), layout.quotas.sum()), np.int64)
    standard = np.empty(layout.zones.shape)
    for index in range(len(scores)):
        _standardise_zones(scores[index], layout.zones, standard)
        best, highest = 0, -np.inf
        for lattice in range(len(chosen)):
            utility = _fill(standard, layout, layout.lattices[lattice], chosen[lattice])
            if utility > highest:
                best, highest = lattice, utility
        for port in chosen[best]:
            masks[index, port] = True
    return masks


@kernel
def _standardise_zones(scores: np.ndarray, zones: np.ndarray, out: np.ndarray) -> None:
    size = zones.shape[1]
    for b in range(len(zones)):
        total, squares = 0.0, 0.0
        for i in range(size):
            total += scores[zones[b, i]]
        for i in range(size):
            # Times the size, so that equal scores cancel exactly and 10⁻⁹ has no rounding to amplify.
            out[b, i] = np.float64(scores[zones[b, i]]) * size - total
            squares += out[b, i] * out[b, i]
        spread = np.sqrt(squares / size) + 1e-9 * size
        for i in range(size):
            out[b, i] /= spread


@kernel
def _fill(standard: np.ndarray, layout: Layout, allowed: np.ndarray, chosen: np.ndarray) -> float:
    """Write one lattice's M ports to `chosen`, and return its U."""
    zones, coupling, omega = layout.zones, layout.coupling, layout.omega
    size = zones.shape[1]
    penalty, free = np.empty(size), np.empty(size, np.bool_)
    taken, total, pairs = 0, 0.0, 0.0
    for b in range(len(zones)):
        for i in range(size):
            penalty[i], free[i] = 0.0, allowed[zones[b, i]]
        counted = 0  # how many of the chosen ports `penalty` holds
        for _ in range(layout.quotas[b]):
            best, highest = -1, 0.0
            for i in range(size):
                if free[i]:
                    port, added = zones[b, i], 0.0
                    for t in range(counted, taken):
                        added += coupling[port, chosen[t]]
                    penalty[i] += added
                    value = standard[b, i] - omega * penalty[i]
                    if best < 0 or value > highest:
                        best, highest = i, value
            chosen[taken], free[best] = zones[b, best], False
            counted, taken = taken, taken + 1
            total += highest
            pairs += penalty[best]
    # `pairs` holds each unordered pair once, so M·C̄ = 2·pairs/(M − 1).
    return total - omega * 2 * pairs / max(taken - 1, 1)
