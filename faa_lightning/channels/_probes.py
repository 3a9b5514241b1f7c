"""The ports that pilots observe before a selector has chosen."""

import numpy as np
from scipy.spatial.distance import cdist

from faa_lightning.physics._geometry import zone_quotas
from faa_lightning.physics._system import System
from faa_lightning.physics._zones import port_zones

# A port is taken to tell about its neighbours up to about this distance, in wavelengths.
_REACH = 0.25


def probe_masks(system: System, rounds: int, first: np.ndarray | None = None) -> np.ndarray:
    """Bool [rounds, N], starting with the mask `first` if it is given. Each fills the zones' quotas.

    Ports that have been observed least go first, so enough rounds cover the array. Among those, the one
    that is furthest from the observed ones is taken.
    """
    positions, zones, quotas = system.positions, port_zones(system.array), zone_quotas(system.array)
    masks, crowding = np.zeros((rounds, len(zones)), bool), np.zeros(len(zones))

    def observe(mask: np.ndarray, port: int) -> None:
        mask[port] = True
        crowding[:] += 1 / (1 + (cdist(positions[port, None], positions)[0] / _REACH) ** 4)

    for index, mask in enumerate(masks):
        if index == 0 and first is not None:
            for port in np.flatnonzero(first).tolist():
                observe(mask, port)
            continue
        counts, room = masks.sum(axis=0), quotas.copy()
        for _ in range(system.array.active):
            free = np.flatnonzero(~mask & (room[zones] > 0))
            port = free[np.lexsort((crowding[free].round(9), counts[free]))[0]]
            observe(mask, port)
            room[zones[port]] -= 1
    return masks
