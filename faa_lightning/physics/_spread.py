"""An evenly spread mask for ports that hold no lattice."""

import numpy as np
from scipy.spatial.distance import cdist

from faa_lightning.physics._geometry import mask_of

# Above the dimension of the plane, so that the ports fill an area and do not all go to its rim.
_EXPONENT = 4


def spread_mask(positions: np.ndarray, count: int) -> np.ndarray:
    """`count` of the ports at `positions` [N, 2], as far from each other as single moves get them. Bool [N].

    Ports are added where they are repelled least, and then moved for as long as that lowers Σ 1/d⁴ over all
    pairs. On a ring they end at equal angles. A single port is the one nearest the middle.
    """
    from_middle = np.linalg.norm(positions - positions.mean(axis=0), axis=1).round(9)
    if count == 1:
        return mask_of(from_middle.argmin()[None], len(positions))
    ports = np.full(count, from_middle.argmax())
    repulsion = np.zeros((count, len(positions)))  # of each chosen port on every place; infinite on its own

    def place(slot: int, port: int) -> None:
        ports[slot] = port
        with np.errstate(divide="ignore"):
            repulsion[slot] = cdist(positions[port, None], positions)[0] ** -_EXPONENT

    place(0, ports[0])
    for slot in range(1, count):
        place(slot, _lowest(repulsion.sum(axis=0)))
    moved = True
    while moved:
        moved = False
        for slot in range(count):
            others = repulsion[:slot].sum(axis=0) + repulsion[slot + 1 :].sum(axis=0)
            if others[best := _lowest(others)] < others[ports[slot]] * (1 - 1e-9):
                place(slot, best)
                moved = True
    return mask_of(ports, len(positions))


def _lowest(values: np.ndarray) -> int:
    """The first of the lowest values, where those that differ by rounding count as equal."""
    return int(np.argmax(values <= values.min() * (1 + 1e-10)))
