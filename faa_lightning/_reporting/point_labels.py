"""Names written next to their points, in place of a legend."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from faa_lightning._reporting.style import Look

# Offset in points, and the alignment that goes with it. The first that is free wins.
_PLACES = (
    ((-6, 0), "right", "center"),
    ((6, 0), "left", "center"),
    ((0, 5), "center", "bottom"),
    ((0, -5), "center", "top"),
    ((3, 4), "left", "bottom"),
    ((3, -4), "left", "top"),
    ((-3, 4), "right", "bottom"),
    ((-3, -4), "right", "top"),
    ((12, 0), "left", "center"),
    ((0, 10), "center", "bottom"),
    ((0, -10), "center", "top"),
)
_SAMPLES = 80  # along each stretch of a line


def label_points(axes: Axes, points: Sequence[tuple[float, float, Look]]) -> None:
    """Each label goes where it covers the least, and is nearest its own point. Call it after the layout."""
    ink = _ink(axes)
    taken = [text.get_window_extent() for text in axes.texts]
    margin = 3 * axes.figure.dpi / 72

    spots = axes.transData.transform(np.reshape([point[:2] for point in points], (-1, 2)))

    def cost(box: Bbox, own: int) -> float:
        inside = all(axes.bbox.contains(*corner) for corner in box.corners())
        ends = np.array([(x, box.intervaly.mean()) for x in (box.x0, box.intervalx.mean(), box.x1)])
        misleads = np.linalg.norm(spots[:, None] - ends, axis=-1).min(axis=1).argmin() != own
        covered = box.padded(margin).count_contains(ink)
        return covered + _SAMPLES * misleads + 1000 * (box.count_overlaps(taken) + (not inside))

    for index, (x, y, look) in enumerate(points):
        options = [
            axes.annotate(look.label, (x, y), offset, textcoords="offset points", ha=across, va=up, size=7)
            for offset, across, up in _PLACES
        ]
        best = min(options, key=lambda text: cost(text.get_window_extent(), index))
        for text in options:
            if text is not best:
                text.remove()
        best.set(color=look.colour, in_layout=False)
        taken.append(best.get_window_extent())


def _ink(axes: Axes) -> np.ndarray:
    """Pixels [n, 2] on all lines. A marker counts as much as a whole stretch."""
    pixels = [np.empty((0, 2))]
    for line in axes.lines:
        corners = line.get_transform().transform(line.get_xydata())
        ends = corners if len(corners) == 1 else corners[1:]
        pixels.append(np.linspace(corners[: len(ends)], ends, _SAMPLES).reshape(-1, 2))
    return np.concatenate(pixels)
