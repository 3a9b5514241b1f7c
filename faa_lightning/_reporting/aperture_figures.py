"""Figures of masks and of the patterns that they radiate."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle, Rectangle
from scipy.spatial import KDTree

from faa_lightning._reporting.style import PAGE, Look, looks, paper_style
from faa_lightning.physics._geometry import array_centre, ports_of
from faa_lightning.physics._limits import BROADSIDE_NULL_DB
from faa_lightning.physics._main_lobe import FirstNulls
from faa_lightning.physics._pattern import pattern_db
from faa_lightning.physics._radiation import Radiation
from faa_lightning.physics._region import SidelobeRegion
from faa_lightning.physics._system import System

FLOOR_DB = -40.0
LEVEL_AXIS = "Level to broadside (dB)"
_COLUMNS = 4
_PIXELS = 601
_PANEL = (PAGE - 0.9) / _COLUMNS  # inches


def equal_amplitude_db(system: System, mask: np.ndarray) -> np.ndarray:
    """[U, V] on the grid of the PSLL."""
    return pattern_db(torch.from_numpy(mask.astype(float)), system._grid).numpy()


@paper_style()
def mask_figure(
    system: System, masks: Mapping[str, np.ndarray], apart: Mapping[str, System] | None = None
) -> Figure:
    """One bool [N] for each selector. Those in `apart` are arrays of their own, with no idle ports."""
    apart = apart or {}
    span = _span(system, apart.values())
    figure, panels = _panels(len(masks), (_PANEL - 0.1) * _box_ratio(span) + 0.35)
    for axes, (name, look) in zip(panels, looks(masks).items(), strict=True):
        draw_mask(axes, system, masks[name], look, apart.get(name), span, _PANEL - 0.15)
    _label_edges(panels)
    return figure


def draw_mask(
    axes: Axes,
    system: System,
    mask: np.ndarray,
    look: Look,
    apart: System | None = None,
    span: np.ndarray | None = None,
    width: float | None = None,
) -> None:
    """A bool `mask` [N] on the aperture of `system`.

    Args:
        apart: the array whose ports `mask` counts, if that is another. It has no idle ports.
        span: the extent [2] to show, in wavelengths.
        width: of the axes, in inches, if the layout is yet to change it.
    """
    pitch, centre = _pitch(system), array_centre(system.array)
    span = _span(system, [apart] if apart else []) if span is None else span
    (left, bottom), (right, top), ratio = centre - span / 2, centre + span / 2, _box_ratio(span)
    width = width or min(axes.bbox.width, axes.bbox.height / ratio) / axes.figure.dpi
    room = 72 * width * np.array([1, ratio]) * np.where(pitch > 0, pitch, np.inf) / span
    # In points. A few active ports on a dense array stay visible, though they then hide their neighbours.
    size = float(np.clip(0.95 * room.min(), min(4.0, 12 / system.array.active**0.5), 3.5 + width))
    # A conventional array is a grid about the origin, and movable antennas have the array's coordinates.
    x, y = (apart.positions + centre * apart.array.is_grid if apart else system.positions).T
    if not apart:
        axes.scatter(x[~mask], y[~mask], (0.4 * size) ** 2, "#c4c4c4", linewidths=0)
    axes.scatter(x[mask], y[mask], size**2, look.colour, linewidths=0)
    axes.set(xlim=(left, right), ylim=(bottom, top), box_aspect=ratio, xlabel="x (λ)", ylabel="y (λ)")
    axes.set_title(_wrapped(look.label))
    aperture = np.maximum(system.array.aperture, (apart or system).array.aperture)
    for axis, length, middle in zip((axes.xaxis, axes.yaxis), aperture, centre, strict=True):
        if not length:
            axis.set_ticks([middle])


def _span(system: System, apart: Iterable[System]) -> np.ndarray:
    """The extent [2] that holds all these arrays, with a margin."""
    pitch, aperture = _pitch(system), np.max([one.array.aperture for one in (system, *apart)], axis=0)
    span = aperture + 1.5 * np.where(pitch > 0, pitch, pitch.max() or 1.0)
    # The closest ports of a free layout may be very close.
    return span if system.array.is_grid else np.maximum(span, aperture + 0.08 * aperture.max())


def _box_ratio(span: np.ndarray) -> float:
    """To scale, unless that leaves a sliver."""
    return float(np.clip(span[1] / span[0], 0.25, 1.5))


def _pitch(system: System) -> np.ndarray:
    """The usual distance [2] between neighbours along x and y, and 0 along an axis with no extent."""
    array, positions = system.array, system.positions
    if array.is_grid:
        return np.array(array.aperture) / np.maximum(np.array(array.shape) - 1, 1)
    return np.median(KDTree(positions).query(positions, 2)[0][:, 1]) * np.sign(array.aperture)


@paper_style()
def pattern_figure(
    system: System,
    masks: Mapping[str, np.ndarray],
    radiation: Radiation | None,
    apart: Mapping[str, System] | None = None,
) -> Figure:
    """Each mask's equal-amplitude pattern, and with `radiation` the realized one beside it."""
    figure, panels = _panels(len(masks) * (2 if radiation else 1), _PANEL + 0.2)
    free = iter(panels)
    for name, look in looks(masks).items():
        mask, radiator = masks[name], (apart or {}).get(name, system)
        kind = "equal amplitude" if radiation else "PSLL"
        image = draw_pattern(next(free), radiator, mask, look, kind=kind)
        if radiation:
            draw_pattern(
                next(free), radiator, mask, look, radiation if radiator is system else Radiation(radiator)
            )
    for axes in panels:
        axes.title.set_fontsize(7)
    _label_edges(panels)
    rows = -(-len(panels) // _COLUMNS)
    # Realized currents can squint the beam, so that some direction exceeds broadside.
    extend = "both" if radiation else "min"
    figure.colorbar(image, ax=panels, label=LEVEL_AXIS, shrink=min(0.9, 1.4 / rows), aspect=25, extend=extend)
    figure.set_figwidth(figure.get_figwidth() + (0.5 if len(panels) < _COLUMNS else 0))
    return figure


def _decibels(level: float) -> str:
    return "not defined" if np.isnan(level) else f"{level:z.2f} dB".replace("-", "−")


def _realized(radiation: Radiation, mask: np.ndarray) -> tuple[str, np.ndarray]:
    """The subtitle and levels [D] of a realized pattern. With no beam, they are relative to its peak."""
    ports = ports_of(mask)
    level, psll = radiation.pattern_db(ports), float(radiation.psll_db(ports))
    if psll > BROADSIDE_NULL_DB:
        return "realized: null at broadside", level - level.max()
    return f"realized {_decibels(psll)}", level


def _panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    columns, rows = min(count, _COLUMNS), -(-count // _COLUMNS)
    figure = Figure(figsize=(0.9 + _PANEL * columns, 0.35 + height * rows))
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in panels:
        axes.grid(False)
        axes.spines[:].set_visible(True)
    return figure, panels


def _label_edges(panels: Sequence[Axes]) -> None:
    """Only the panels at the left and at the bottom keep their labels."""
    for index, axes in enumerate(panels):
        left, bottom = index % _COLUMNS == 0, index + _COLUMNS >= len(panels)
        axes.tick_params(labelleft=left, labelbottom=bottom, length=2)
        axes.set(xlabel=axes.get_xlabel() * bottom, ylabel=axes.get_ylabel() * left)


def _wrapped(label: str) -> str:
    return textwrap.fill(label, 20, break_long_words="$" not in label)


def draw_pattern(
    axes: Axes,
    system: System,
    mask: np.ndarray,
    look: Look,
    radiation: Radiation | None = None,
    kind: str = "PSLL",
) -> AxesImage:
    """The realized pattern of `radiation`, or else that of equal amplitudes, whose PSLL is titled `kind`."""
    grid = radiation.grid if radiation else system._grid
    cosines, rows, columns = grid.pixels(_PIXELS)
    if radiation:
        subtitle, level = _realized(radiation, mask)
    else:
        subtitle, level = f"{kind} {_decibels(float(system.psll_db(mask)))}", equal_amplitude_db(system, mask)
    if radiation and radiation.fields is not None:
        level = _nearest(radiation, level, cosines)
    else:
        level = level.reshape(len(grid.u), len(grid.v))[np.ix_(rows, columns)]
    axes.set_title(f"{_wrapped(look.label)}\n{subtitle}".strip())
    shown, extent = np.where(grid.region.within_reach(cosines[:, None], cosines), level, np.nan), cosines[-1]
    image = axes.imshow(
        shown.T, "viridis", origin="lower", extent=(-extent, extent) * 2, vmin=FLOOR_DB, vmax=0
    )
    if system.has_sidelobes:
        weights = radiation.currents(ports_of(mask)).numpy() if radiation else mask
        _outline(axes, system, grid.region, weights, cosines)
    axes.set(xlim=(-extent, extent), ylim=(-extent, extent))
    axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1], xlabel="u", ylabel="v")
    return image


def _outline(
    axes: Axes, system: System, region: SidelobeRegion, weights: np.ndarray, cosines: np.ndarray
) -> None:
    """The main lobe, dashed, and under a scan the horizon of the broadside beam, dotted."""
    line: dict[str, Any] = {"fill": False, "edgecolor": "white", "lw": 0.6}
    du, dv = region.half_widths
    if region.follows_mask:
        beyond = FirstNulls(system.array, cosines[:, None], cosines).beyond(weights)
        if beyond.any():
            axes.contour(cosines, cosines, beyond.T, [0.5], colors="white", linewidths=0.6, linestyles="--")
    elif region.is_round:
        axes.add_patch(Circle((0, 0), du, ls="--", **line))
    else:
        axes.add_patch(Rectangle((-du, -dv), 2 * du, 2 * dv, ls="--", **line))
    if any(region.scan):
        axes.add_patch(Circle((0, 0), 1, ls=":", **line))


def _nearest(radiation: Radiation, level: np.ndarray, cosines: np.ndarray) -> np.ndarray:
    """A pattern file has its own directions: take the nearest, and leave blank what it does not cover."""
    directions, first = np.unique(np.c_[radiation.u, radiation.v].round(9), axis=0, return_index=True)
    tree = KDTree(directions)
    reach = 2 * tree.query(directions, 2)[0][:, 1].max()
    distance, nearest = tree.query(np.stack(np.meshgrid(cosines, cosines, indexing="ij"), axis=-1))
    return np.where(distance <= reach, level[first][nearest], np.nan)
