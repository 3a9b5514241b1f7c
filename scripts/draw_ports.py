"""Draw the README's picture: the default array's ports and zones, and a mask for one channel.

python scripts/draw_ports.py docs/figures/ports.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import faa_lightning as faa


def draw(path: str) -> None:
    system = faa.System()
    array = system.array
    mask = faa.make_selector("search", system, moves=4096)(faa.synthetic_channels(1)[0])
    x, y = (system.positions - system.positions.min(axis=0)).T

    figure = Figure(figsize=(4.2, 2.5), layout="constrained")
    axes = figure.subplots()
    assert array.zones
    pitch = np.divide(array.aperture, np.subtract(array.shape, 1))
    along_x, along_y = (
        np.linspace(-step / 2, length + step / 2, count + 1)
        for step, length, count in zip(pitch, array.aperture, array.zones, strict=True)
    )
    axes.vlines(along_x, along_y[0], along_y[-1], color="#d4d4d4", linewidth=0.6, label="zones")
    axes.hlines(along_y, along_x[0], along_x[-1], color="#d4d4d4", linewidth=0.6)
    axes.plot(x[~mask], y[~mask], "o", color="#8c8c8c", markersize=2, label=f"{(~mask).sum()} idle ports")
    axes.plot(x[mask], y[mask], "o", color="#332288", markersize=5, label=f"{mask.sum()} active ports")
    width, height = array.aperture
    axes.set_xticks([0, width], ["0", f"{width:g}λ"])
    axes.set_yticks([0, height], ["0", f"{height:g}λ"])
    axes.set(aspect="equal", frame_on=False, xmargin=0.005, ymargin=0.01)
    axes.tick_params(length=0, labelsize=8)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=8, reverse=True)
    figure.savefig(path, dpi=200)


if __name__ == "__main__":
    draw(sys.argv[1])
