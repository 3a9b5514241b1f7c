"""The figure of `Curves`: a panel for each metric, and in it a line for each selector and setting."""

import dataclasses
import itertools
import statistics
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from faa_lightning._reporting.columns import RATE
from faa_lightning._reporting.curves import Curves, interval
from faa_lightning._reporting.rate_figures import draw_target
from faa_lightning._reporting.style import (
    COLUMN,
    DASHES,
    GUIDE,
    PAGE,
    RATE_AXIS,
    Look,
    add_legend,
    literal,
    looks,
    paper_style,
)
from faa_lightning._reporting.table import Column

_DASHES = DASHES[:4]  # for settings, of which more would be hard to follow
_MARKERS = "osD^v><ph"
_LONGEST_SETTING = 52  # characters that fit across a column
_LONGEST_UPRIGHT = 36  # and along a panel's height
_MOST_TICKS = 10


@paper_style()
def curve_figure(curves: Curves, wide: bool = False) -> Figure:
    """The panels stand above each other in one column of a page, or side by side if `wide`."""
    rows = curves.table.rows
    settings = _settings(curves)
    # Colours stand for selectors. Where the dashes would run out, each setting gets its own panel.
    apart = len(settings) > len(_DASHES) and len({row["selector"] for row in rows}) > 1
    panels = list(itertools.product(curves.metrics, settings if apart else [None]))
    across = min(len(panels), 3) if wide or apart else 1
    down = -(-len(panels) // across)
    figure = Figure(
        figsize=(
            PAGE if across > 1 else COLUMN,
            0.7 + (2.2 if len(settings) > 1 and not apart else 1.9) * down,
        )
    )
    grid = figure.subplots(down, across, sharex=across == 1 or apart, sharey=apart, squeeze=False).ravel()
    handles: dict[str, Line2D] = {}
    for index, (axes, (metric, number)) in enumerate(zip(grid, panels, strict=False)):
        drawn = draw_curves(axes, curves, metric, number)
        handles |= {str(handle.get_label()): handle for handle in drawn}
        if number is not None:
            axes.set_title(textwrap.fill(settings[number], 34), fontsize=7)
            axes.set_ylabel("" if index % across else axes.get_ylabel())
        if index + across < len(panels):
            axes.set_xlabel("")
        else:
            axes.tick_params(labelbottom=True)
    for axes in grid[len(panels) :]:
        axes.remove()
    figure.align_ylabels()
    add_legend(figure, list(handles.values()))
    return figure


def draw_curves(axes: Axes, curves: Curves, metric: Column, setting: int | None = None) -> list[Line2D]:
    """Draw `metric`, for all settings or the one with that number. Returns the legend's entries."""
    place = _lay_out_x(axes, curves.x, [row.get(curves.x.key) for row in curves.table.rows])
    rows = [row for row in curves.table.rows if setting in (None, row.get("number"))]
    defined = [row for row in curves.table.rows if row.get(metric.key) is not None]
    styles = looks((row["selector"] for row in defined), curves.beside)
    zero = styles.pop(curves.reference, None) if curves.reference else None
    pens, handles = _pens(styles, _settings(curves) if setting is None else {setting: ""})
    if zero:
        handles.insert(
            len(handles) if len(styles) == 1 else len(styles),
            axes.axhline(0, color=zero.colour, linewidth=0.8, label=zero.label),
        )
    if len(styles) == 1 < len(pens):  # the legend then names only the settings
        axes.set_title(next(iter(styles.values())).label)
    bounds: Counter[float] = Counter()
    for order, ((name, number), (look, dashes)) in enumerate(pens.items()):
        line = [row for row in rows if (row["selector"], row.get("number", 1)) == (name, number)]
        # Among categories, the lines stand a little apart, so that their intervals can be seen.
        shift = 0.0 if curves.x.style else 0.3 * ((order + 0.5) / len(pens) - 0.5)
        points = sorted(((place[row.get(curves.x.key)] + shift, row) for row in line), key=lambda p: p[0])
        _draw_line(axes, curves, metric, points, look, dashes)
        for position, row in points:
            if curves.logarithmic and row.get(metric.key) == 0:
                axes.plot(position, interval(row, metric)[1], **_bound_marker(look.colour, bounds[position]))
                bounds[position] += 1
    axes.set_xlabel(curves.labels[0] or _axis_title(curves.x))
    axes.set_ylabel(
        curves.labels[1]
        or (RATE_AXIS if metric.title == RATE.title else _axis_title(metric, _LONGEST_UPRIGHT))
    )
    if curves.logarithmic:
        axes.set_yscale("log")
        levels = [row[metric.key] or interval(row, metric)[1] for row in defined]
        top = max(interval(row, metric)[1] for row in defined)
        axes.set_ylim(min(min(levels) / 2.5, top / 12), 1.3 * top)
        if any(row[metric.key] == 0 for row in defined):
            handles.append(Line2D([], [], ls="none", label="None seen: upper bound", **_bound_marker(GUIDE)))
    if (
        curves.target_db is not None
        and metric.key.removeprefix("val_").startswith("psll")
        and metric.unit == "dB"
    ):
        handles.append(draw_target(axes, curves.target_db, upright=False))
    return handles


def _draw_line(
    axes: Axes,
    curves: Curves,
    metric: Column,
    points: Sequence[tuple[float, Mapping[str, Any]]],
    look: Look,
    dashes: Any,
) -> None:
    """A figure that is not defined leaves a gap, and so does a zero on a logarithmic axis."""
    scale = 100 if metric.unit == "%" else 1
    x = np.array([position for position, _ in points])
    y = scale * np.array([row.get(metric.key) for _, row in points], float)
    if curves.logarithmic:
        y[y == 0] = np.nan
    for (position, row), value in zip(points, y, strict=True):
        if not np.isnan(value):
            ends = [scale * end for end in interval(row, metric)]
            axes.plot([position] * 2, ends, color=look.colour, linewidth=0.7)
    is_null = np.array([row.get(curves.x.key) is None for _, row in points], bool)
    axes.plot(x[~is_null], y[~is_null], linestyle=dashes, zorder=3, **look.points)
    if is_null.any():  # it is at one end, and no distance along the axis leads there
        pair = slice(0, 2) if is_null[0] else slice(-2, None)
        axes.plot(x[pair], y[pair], linestyle=":", zorder=3, **look.points)


def _bound_marker(colour: str, earlier: int = 0) -> dict[str, Any]:
    """Lines with as many channels share their bound, so each marker encloses the `earlier` ones there."""
    return {"marker": "v", "markersize": 4 + 3.5 * earlier, "color": colour, "fillstyle": "none", "mew": 0.8}


def _settings(curves: Curves) -> dict[int, str]:
    """The label of each setting. If one is too long, all go by their numbers in the table."""
    rows = [row for row in curves.table.rows if row["selector"] != curves.reference] or curves.table.rows
    found = {row.get("number", 1): row.get("label") or row.get("setting") or "" for row in rows}
    fits = all(len(text) <= _LONGEST_SETTING for text in found.values())
    return {number: literal(found[number]) if fits else f"Setting {number}" for number in sorted(found)}


def _pens(
    styles: Mapping[str, Look], settings: Mapping[int, str]
) -> tuple[dict[tuple[str, int], tuple[Look, Any]], list[Line2D]]:
    """The look and dashes of each selector in each setting, and the legend's entries."""
    if len(settings) == 1:
        (number,) = settings
        pens = {(name, number): (look, look.dashes) for name, look in styles.items()}
        return pens, [look.handle(dashes) for look, dashes in pens.values()]
    if len(styles) == 1:  # the colours are free to stand for the settings
        ((name, look),) = styles.items()
        colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(settings)))
        pens = {
            (name, number): (
                dataclasses.replace(look, label=label, colour=to_hex(colour), marker=marker),
                "-",
            )
            for (number, label), colour, marker in zip(settings.items(), colours, itertools.cycle(_MARKERS))
        }
        return pens, [look.handle("-") for look, _ in pens.values()]
    dashed = dict(zip(settings, itertools.cycle(_DASHES)))
    pens = {(name, number): (look, dashed[number]) for name, look in styles.items() for number in settings}
    keys = [Line2D([], [], color=GUIDE, linestyle=dashed[n], label=label) for n, label in settings.items()]
    return pens, [*(look.handle() for look in styles.values()), *keys]


def _lay_out_x(axes: Axes, x: Column, given: Sequence[Any]) -> dict[Any, float]:
    """Set the axis up, and return where each value stands on it."""
    values = list(dict.fromkeys(given))
    if not x.style:
        labels = [literal(value if len(value) <= 28 else f"{value[:9]}…{value[-18:]}") for value in values]
        crowded = len(labels) * max(map(len, labels)) > 44
        slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axes.set_xticks(range(len(values)), labels, **slant)
        return {value: float(index) for index, value in enumerate(values)}
    numbers = sorted(value for value in values if value is not None)
    low, high = numbers[0], numbers[-1]
    is_geometric = len(numbers) > 2 and 0 < 30 * low <= high and statistics.median(numbers) < 0.3 * high
    is_geometric |= len(numbers) > 3 and all(0 < 2 * a == b for a, b in itertools.pairwise(numbers))
    steps = np.log(numbers) if is_geometric else np.array(numbers, float)
    span = steps[-1] - steps[0]
    place: dict[Any, float] = {value: value for value in numbers}
    if is_geometric:
        axes.set_xscale("log")
    has_room = len(numbers) <= _MOST_TICKS and all(np.diff(steps) >= 0.07 * span)
    if has_room and all(len(f"{value:g}") <= 6 for value in numbers):
        ticks = numbers
    elif None in values:
        ticks = [low, high]
    else:
        if not is_geometric and all(isinstance(value, int) for value in numbers):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        return place
    labels = [f"{value:g}".replace("-", "−") for value in ticks]
    if None in values:
        # No target is looser than any target. No error, or no load, comes before any.
        apart = steps[-1] + (span / 4 or 1) if "target" in x.key else steps[0] - (span / 4 or 1)
        place[None] = float(np.exp(apart) if is_geometric else apart)
        ticks, labels = [*ticks, place[None]], [*labels, "none"]
    axes.set_xticks(ticks, labels)
    axes.set_xticks([], minor=True)
    return place


def _axis_title(column: Column, width: int = _LONGEST_SETTING) -> str:
    title = literal(textwrap.fill(f"{column.title} ({column.unit})" if column.unit else column.title, width))
    return title.replace(RATE.title, r"$R_{\mathrm{EM}}$")
