"""Figures of rates: their distribution, and what they cost in sidelobes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from faa_lightning._reporting.columns import SUM_RATE, Measure, capitalised
from faa_lightning._reporting.style import (
    COLUMN,
    GUIDE,
    RATE_AXIS,
    Look,
    add_legend,
    literal,
    looks,
    paper_style,
)

BOX_CAPTION = (
    "R_EM over the channels. A box spans the quartiles, with a line at the median and a marker at the mean. "
    "Whiskers reach the last value within 1.5 box lengths."
)
PSLL_CAPTION = (
    "Mean R_EM against mean equal-amplitude PSLL; up and left is better. Vertical bars are 95% intervals. "
    "A thin line runs to the worst PSLL on any channel."
)
REALIZED_CAPTION = (
    PSLL_CAPTION.replace("equal-amplitude", "realized") + " Masks with a null at broadside are left out."
)
# Dots that are closer than this share of the range of the values lie on each other in print.
_RESOLUTION = 1 / 2000


def about(measure: Measure, caption: str) -> str:
    """One of the captions above, for a figure of `measure`."""
    if measure == SUM_RATE:
        return caption
    return capitalised(caption.replace("Mean R_EM", f"Mean {measure.title}").replace("R_EM", measure.symbol))


def axis_label(measure: Measure, form: str = "{}") -> str:
    """`form` may put words around the measure's name. The user's names keep their spelling."""
    if (measure.title, form) == (SUM_RATE.title, "{}"):
        return RATE_AXIS
    name = form.format(measure.title)
    name = name if name == measure.heading else capitalised(name)
    return literal(f"{name} ({measure.unit})" if measure.unit else name)


def _told_apart(values: np.ndarray, span: float) -> np.ndarray:
    """One of the `values` for each place that a figure can show, so that a million make no heavy file."""
    return values[np.unique(np.round(values / (span * _RESOLUTION or 1)), return_index=True)[1]]


@paper_style()
def rate_box(rates: Mapping[str, np.ndarray], measure: Measure = SUM_RATE) -> Figure:
    styles = looks(rates)
    longest = max(len(look.label) for look in styles.values())
    figure = Figure(figsize=(COLUMN + 0.06 * max(0, longest - 12), 0.65 + 0.24 * len(rates)))
    axes = figure.subplots()
    for row, (name, look) in enumerate(styles.items()):
        values = rates[name]
        pen: dict[str, Any] = {"color": look.colour, "linewidth": 0.9}
        low, median, high = np.percentile(values, [25, 50, 75])
        inside = (values >= low - 1.5 * (high - low)) & (values <= high + 1.5 * (high - low))
        # Drawn by hand: boxplot's keyword for lying boxes differs between the matplotlibs that we support.
        whiskers = [min(values[inside].min(), low), high], [low, max(values[inside].max(), high)]
        axes.hlines([row, row], *whiskers, **pen)
        axes.barh(row, high - low, 0.62, low, fc=to_rgba(look.colour, 0.25), ec=look.colour, lw=0.9)
        axes.vlines(median, row - 0.31, row + 0.31, **pen)
        outliers = _told_apart(values[~inside], np.ptp(values))
        axes.plot(outliers, np.full(len(outliers), row), ".", color=look.colour, markersize=2)
        axes.plot(values.mean(), row, **look.points)
    axes.use_sticky_edges = False
    axes.set_yticks(range(len(styles)), [look.label for look in styles.values()])
    axes.set(xlabel=axis_label(measure), ylim=(len(styles) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    return figure


@paper_style()
def rate_against_psll(
    selectors: Mapping[str, Mapping[str, Any]],
    target_db: float | None,
    realized: bool = False,
    measure: Measure = SUM_RATE,
) -> Figure:
    figure = Figure(figsize=(COLUMN, 2.6))
    axes = figure.subplots()
    add_legend(
        figure, draw_rate_against_psll(axes, selectors, looks(selectors), target_db, realized, measure)
    )
    return figure


def draw_rate_against_psll(
    axes: Axes,
    selectors: Mapping[str, Mapping[str, Any]],
    styles: Mapping[str, Look],
    target_db: float | None,
    realized: bool,
    measure: Measure,
) -> list[Line2D]:
    """`selectors` as in summary.json, of which `measure` is the rate. Returns the legend's entries.

    Those without a PSLL are left out.
    """
    handles = []
    for name, row in selectors.items():
        if realized:
            row = {**row, "psll_db": row["psll_realized_db"], "psll_worst_db": row["psll_realized_worst_db"]}
        if row["psll_db"] is not None:
            draw_psll_point(axes, row, styles[name], measure.key)
            handles.append(styles[name].handle())
    if target_db is not None:
        handles.append(draw_target(axes, target_db))
    axes.set(xlabel=f"Mean {'realized ' if realized else ''}PSLL (dB)", ylabel=axis_label(measure))
    axes.locator_params("x", nbins=6)  # more labels with two decimals would touch
    return handles


def draw_psll_point(axes: Axes, values: Mapping[str, Any], look: Look, key: str = "rate_em") -> None:
    rate, psll = values[key], values["psll_db"]
    if (worst := values["psll_worst_db"]) is not None:
        axes.plot([psll, worst], [rate, rate], color=look.colour, linewidth=0.5, alpha=0.6)
    axes.errorbar(psll, rate, values[f"{key}_ci95"], elinewidth=0.9, zorder=3, **look.points)


def draw_target(axes: Axes, target_db: float, upright: bool = True) -> Line2D:
    label = f"Target {target_db:g} dB".replace("-", "−")
    draw = axes.axvline if upright else axes.axhline
    return draw(target_db, color=GUIDE, linestyle="--", linewidth=0.8, label=label, zorder=1)
