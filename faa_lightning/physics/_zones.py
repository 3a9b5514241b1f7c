"""Which zone each port belongs to."""

import numpy as np

from faa_lightning.physics._geometry import zone_ports
from faa_lightning.physics._settings import Array


def port_zones(array: Array) -> np.ndarray:
    """The index of each port's zone, [N]."""
    zones = np.empty(array.ports, np.int64)
    for zone, ports in enumerate(zone_ports(array)):
        zones[ports] = zone
    return zones
