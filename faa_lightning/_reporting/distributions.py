"""How the rate is distributed over the channels: its CDF, its percentiles and its outage."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from faa_lightning._reporting.columns import SELECTOR, SUM_RATE, Measure, outage_measure
from faa_lightning._reporting.conditions import Summary
from faa_lightning._reporting.rate_figures import axis_label
from faa_lightning._reporting.style import COLUMN, GUIDE, Look, add_legend, looks, paper_style
from faa_lightning._reporting.table import Column, Table

Rates = Mapping[str, np.ndarray]

_PERCENTILES = (1, 5, 10, 25, 50, 75, 90, 95, 99)
# A line has this many steps at even shares, and as many at even ratios for the tail. More would not show.
_STEPS = 1000


def file_stem(measure: Measure) -> str:
    """How the names of a measure's files begin. A metric's cannot be taken for another table's."""
    if measure.key == measure.title:
        return f"metric_{measure.key}"
    return "rate" if measure == SUM_RATE else measure.key


def cdf_points(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending rates, and the share of `values` up to each. Of many values, only some are kept."""
    count = len(values)
    spread = np.r_[np.linspace(1, count, _STEPS), np.geomspace(1, count, _STEPS)]
    ranks = np.unique(spread.round().astype(np.int64))
    return np.sort(values)[ranks - 1], ranks / count


def percentile_table(rates: Rates, measure: Measure = SUM_RATE) -> Table:
    columns = [
        SELECTOR,
        *(Column(f"p{level}", f"{level}%", measure.unit, measure.style) for level in _PERCENTILES),
    ]
    rows = []
    for name, values in rates.items():
        found = np.percentile(values, _PERCENTILES, method="inverted_cdf").tolist()
        rows.append(dict(zip((column.key for column in columns), [name, *found], strict=True)))
    caption = f"The lowest value of {measure.symbol} at which the CDF reaches each share of the channels."
    return Table(f"{file_stem(measure)}_cdf", f"Percentiles of the {measure.title}", columns, rows, caption)


@paper_style()
def cdf_figure(rates: Rates, measure: Measure = SUM_RATE) -> Figure:
    figure = Figure(figsize=(COLUMN, 2.6))
    add_legend(figure, draw_cdfs(figure.subplots(), rates, looks(rates), measure))
    return figure


def draw_cdfs(axes: Axes, values: Rates, styles: Mapping[str, Look], measure: Measure) -> list[Line2D]:
    """A line for each selector's `values` [n] of `measure`. Returns the legend's entries."""
    lines = []
    for order, name in enumerate(values):
        # Each line has its markers at other heights, so that lines which coincide can all be seen.
        heights = (np.arange(3) + (order + 0.5) / len(values)) / 3
        lines.append(_draw_cdf(axes, values[name], styles[name], heights))
    axes.set(xlabel=axis_label(measure), ylabel="CDF", ylim=(0, 1.02))
    return lines


@paper_style()
def outage_figure(rates: Rates, summary: Summary) -> Figure:
    """The CDF of the `rates` that can be in outage, on a logarithmic axis, with the summary's intervals."""
    figure = Figure(figsize=(COLUMN, 2.6))
    axes, styles = figure.subplots(), looks(rates)
    bounds = {}
    for name, look in styles.items():
        _draw_cdf(axes, rates[name], look)
        for entry in summary["selectors"][name]["outage"]:
            threshold, probability = entry["threshold"], entry["probability"]
            if probability:
                axes.plot([threshold] * 2, entry["ci95"], color=look.colour, linewidth=0.7)
                axes.plot(threshold, probability, zorder=3, **look.points)
            else:  # all selectors have as many channels, and so the same bound
                bounds[threshold] = entry["ci95"][1]
    handles: list[Line2D] = [look.handle(look.dashes) for look in styles.values()]
    if bounds:
        label = "None seen: upper bound"
        handles += axes.plot(list(bounds), list(bounds.values()), "v", c=GUIDE, ms=4, mfc="none", label=label)
    axes.set(yscale="log", ylim=(0.5 / max(summary["channels"], 5), 1.3), ylabel="Outage probability")
    axes.set_xlabel(axis_label(outage_measure(summary), "threshold for the {}"))
    add_legend(figure, handles)
    return figure


def _draw_cdf(axes: Axes, values: np.ndarray, look: Look, marked: ArrayLike = ()) -> Line2D:
    """The line has markers where it reaches the shares in `marked`."""
    x, y = cdf_points(values)
    x, y = np.r_[x[0], x], np.r_[0, y]
    pen = {"linestyle": look.dashes, "markevery": np.searchsorted(y, marked).tolist(), **look.points}
    return axes.step(x, y, where="post", label=look.label, **pen)[0]
