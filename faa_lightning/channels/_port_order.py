"""How other tools number the ports of a planar array."""

import numpy as np

from faa_lightning.channels._settings import PortOrder


def stored_ports(order: PortOrder, shape: tuple[int, int]) -> np.ndarray:
    """[N]: where our port n = i·Ny + j lies on a port axis in `order`.

    For Sionna and DeepMIMO, our x is the panel's horizontal axis (their y) and our y points up (their z).
    """
    (nx, ny), (i, j) = shape, np.indices(shape).reshape(2, -1)
    return {
        "y_fastest": i * ny + j,
        "x_fastest": i + j * nx,
        "deepmimo": i + j * nx,  # row by row, from the bottom
        "sionna": i * ny + (ny - 1 - j),  # column by column, from the top
    }[order]
