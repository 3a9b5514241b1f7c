"""Figures of masks and of the patterns that they radiate."""

import textwrap
from collections.abc import Mapping

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from scipy.spatial import KDTree

from faa_lightning._reporting.style import PAGE, looks, paper_style
from faa_lightning.physics._geometry import array_centre, ports_of
from faa_lightning.physics._limits import BROADSIDE_NULL_DB
from faa_lightning.physics._pattern import pattern_db
from faa_lightning.physics._radiation import Radiation
from faa_lightning.physics._system import System

FLOOR_DB = -40.0
_COLUMNS = 4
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
    pitch, centre = _pitch(system), array_centre(system.array)
    aperture = np.max([one.array.aperture for one in (system, *apart.values())], axis=0)
    span = aperture + 1.5 * np.where(pitch > 0, pitch, pitch.max() or 1.0)
    if not system.array.is_grid:  # its closest ports may be very close
        span = np.maximum(span, aperture + 0.08 * aperture.max())
    (left, bottom), (right, top) = centre - span / 2, centre + span / 2
    # To scale, unless that leaves a sliver.
    ratio = float(np.clip(span[1] / span[0], 0.25, 1.5))
    figure, panels = _panels(len(masks), (_PANEL - 0.1) * ratio + 0.35, "x (λ)", "y (λ)")
    room = 72 * (_PANEL - 0.15) * np.array([1, ratio]) * np.where(pitch > 0, pitch, np.inf) / span
    # In points. A few active ports on a dense array stay visible, though they then hide their neighbours.
    size = float(np.clip(0.95 * room.min(), min(4.0, 12 / system.array.active**0.5), 5.0))
    for axes, (name, look) in zip(panels, looks(masks).items(), strict=True):
        mask, (x, y) = masks[name], (apart[name].positions + centre if name in apart else system.positions).T
        if name not in apart:
            axes.scatter(x[~mask], y[~mask], (0.4 * size) ** 2, "#c4c4c4", linewidths=0)
        axes.scatter(x[mask], y[mask], size**2, look.colour, linewidths=0)
        axes.set(xlim=(left, right), ylim=(bottom, top), box_aspect=ratio)
        axes.set_title(_wrapped(look.label))
        for axis, length, middle in zip((axes.xaxis, axes.yaxis), aperture, centre, strict=True):
            if not length:
                axis.set_ticks([middle])
    return figure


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
    shown = []
    for name, look in looks(masks).items():
        mask, own = masks[name], (apart or {}).get(name, system)
        kind = "equal amplitude" if radiation else "PSLL"
        shown.append(
            (own, look, f"{kind} {_decibels(float(own.psll_db(mask)))}", equal_amplitude_db(own, mask))
        )
        if radiation:
            shown.append((own, look, *_realized(own, radiation if own is system else Radiation(own), mask)))
    figure, panels = _panels(len(shown), _PANEL + 0.2, "u", "v")
    for axes, (own, look, subtitle, level) in zip(panels, shown, strict=True):
        image = _draw_pattern(axes, own, level)
        axes.set_title(f"{_wrapped(look.label)}\n{subtitle}", fontsize=7)
    rows = -(-len(shown) // _COLUMNS)
    # Realized currents can squint the beam, so that some direction exceeds broadside.
    extend = "both" if radiation else "min"
    label = "Level to broadside (dB)"
    figure.colorbar(image, ax=panels, label=label, shrink=min(0.9, 1.4 / rows), aspect=25, extend=extend)
    figure.set_figwidth(figure.get_figwidth() + (0.5 if len(shown) < _COLUMNS else 0))
    return figure


def _decibels(level: float) -> str:
    return "not defined" if np.isnan(level) else f"{level:.2f} dB".replace("-", "−")


def _realized(system: System, radiation: Radiation, mask: np.ndarray) -> tuple[str, np.ndarray]:
    """The subtitle and levels [U, V] of a realized pattern. With no beam, they are relative to its peak."""
    ports = ports_of(mask)
    level, psll = radiation.pattern_db(ports), float(radiation.psll_db(ports))
    if psll > BROADSIDE_NULL_DB:
        return "realized: null at broadside", _on_grid(system, radiation, level - psll)
    return f"realized {_decibels(psll)}", _on_grid(system, radiation, level)


def _panels(count: int, height: float, x_label: str, y_label: str) -> tuple[Figure, list[Axes]]:
    columns, rows = min(count, _COLUMNS), -(-count // _COLUMNS)
    figure = Figure(figsize=(0.9 + _PANEL * columns, 0.35 + height * rows))
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for index, axes in enumerate(panels):
        axes.grid(False)
        axes.spines[:].set_visible(True)
        left, bottom = index % columns == 0, index + columns >= count
        axes.tick_params(labelleft=left, labelbottom=bottom, length=2)
        axes.set(xlabel=x_label if bottom else "", ylabel=y_label if left else "")
    return figure, panels


def _wrapped(label: str) -> str:
    return textwrap.fill(label, 20, break_long_words="$" not in label)


def _draw_pattern(axes: Axes, system: System, level: np.ndarray) -> AxesImage:
    grid = system._grid
    visible = np.where(np.hypot(grid.u[:, None], grid.v) <= 1, level, np.nan)
    image = axes.imshow(visible.T, "viridis", origin="lower", extent=(-1, 1, -1, 1), vmin=FLOOR_DB, vmax=0)
    u, v = (1 / max(length, 1) for length in system.array.aperture)
    if system.has_sidelobes:
        axes.add_patch(Rectangle((-u, -v), 2 * u, 2 * v, fill=False, edgecolor="white", lw=0.6, ls="--"))
    axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    return image


def _on_grid(system: System, radiation: Radiation, level: np.ndarray) -> np.ndarray:
    """A pattern file has its own directions: take the nearest, and leave blank what it does not cover."""
    grid = system._grid
    if not system.array.pattern_file:
        return level.reshape(len(grid.u), len(grid.v))
    directions, first = np.unique(np.c_[radiation.u, radiation.v].round(9), axis=0, return_index=True)
    tree = KDTree(directions)
    reach = 2 * tree.query(directions, 2)[0][:, 1].max()
    distance, nearest = tree.query(np.stack(np.meshgrid(grid.u, grid.v, indexing="ij"), axis=-1))
    return np.where(distance <= reach, level[first][nearest], np.nan)
