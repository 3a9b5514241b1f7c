"""Zones: groups of ports, each of which supplies its quota of the active ones."""

import numpy as np

from faa_lightning.physics._geometry import zone_ports
from faa_lightning.physics._settings import Array


def port_zones(array: Array) -> np.ndarray:
    """The index of each port's zone, [N]."""
    if array.port_zones is not None:
        return np.array(array.port_zones, np.int64)
    zones = np.empty(array.ports, np.int64)
    for zone, ports in enumerate(zone_ports(array)):
        zones[ports] = zone
    return zones


def zone_members(array: Array) -> list[np.ndarray]:
    """The ports of each zone, ascending. Zones may differ in size."""
    zones = port_zones(array)
    return np.split(np.argsort(zones, kind="stable"), np.cumsum(np.bincount(zones))[:-1])
