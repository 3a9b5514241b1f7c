"""The tables and figures that go beyond the paper."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, NullFormatter, ScalarFormatter

from faa_lightning._paper.findings import Findings
from faa_lightning._paper.pooled import Pooled
from faa_lightning._reporting.columns import DECISION, PASSES, RATE, RATE_UNIT, SELECTOR, WORST_PSLL
from faa_lightning._reporting.curve_figure import draw_curves
from faa_lightning._reporting.curves import Curves
from faa_lightning._reporting.point_labels import label_points
from faa_lightning._reporting.rate_figures import draw_psll_point, draw_target
from faa_lightning._reporting.style import (
    COLUMN,
    GUIDE,
    PAGE,
    RATE_AXIS,
    Look,
    add_legend,
    looks,
    paper_style,
)
from faa_lightning._reporting.table import Column, Table, counted
from faa_lightning._reporting.titles import titles

_FIXED_LINES = ("conventional", "designed", "uniform")

DESIGNS = ("search", "adaptive", "designed")
# What an engineer would build without any search.
BUILT = ("conventional", "triangular")
# Gain-based lies so far below that it would squeeze the others into one band.
_SHOWN = (*DESIGNS, *BUILT, "ia_zpa", "greedy", "uniform", "psll_cga", "psll_iga", "random", "full")

_RIVALS = ("designed", "greedy", "ia_zpa")
PAIRED = "± is half a 95% interval over channels, paired for a difference."


def over(name: str) -> Column:
    return Column(f"over_{name}", f"Over {titles([name])[name]}", RATE_UNIT, "+.2f", f"over_{name}_ci95")


def design_tables(findings: Findings) -> list[Table]:
    """Search has a table of its own if it ran on fewer channels: means over other channels do not compare."""
    main, searched = findings.main, findings.searched
    if searched is None:
        return []

    def table(name: str, title: str, results: Pooled) -> Table:
        names = [name for name in (*DESIGNS, *BUILT, "greedy", "ia_zpa") if name in results.methods]
        columns = [SELECTOR, RATE, *map(over, _RIVALS), WORST_PSLL, PASSES, DECISION]
        rows = [{"selector": name, **row} for name, row in results.compared(names, _RIVALS).items()]
        return Table(name, title, columns, rows, f"{PAIRED} Greedy's time is that of our tuned Greedy.")

    everything = searched.count == main.count
    title = f"Our selectors on {counted(main.count, 'test channel')}"
    tables = [table("own_selectors", title, searched if everything else main)]
    if not everything:
        tables.append(table("search", f"With search, on the first {searched.count} of them", searched))
    return tables


def plotted_rows(findings: Findings) -> dict[str, dict[str, Any]]:
    """Search stands at Adaptive's mean plus their difference: a mean over fewer channels would mislead."""
    main, searched = findings.main, findings.searched
    rows = dict(main.rows)
    if searched is not None:
        rate = rows["adaptive"]["rate_em"] + searched.difference("search", "adaptive")[0]
        rows["search"] = {**searched.rows["search"], "rate_em": rate}
    return {name: {**rows[name], "rate_em_ci95": None} for name in _SHOWN if name in rows}


def search_remark(findings: Findings) -> str:
    main, searched = findings.main, findings.searched
    if searched is None or searched.count == main.count:
        return ""
    return (
        f" Search ran on {searched.count} of the {main.count} channels. Its point is an estimate: Adaptive's "
        "mean over all, plus their paired difference on those."
    )


def _looks(findings: Findings, names: Mapping[str, Any]) -> dict[str, Look]:
    styles = looks(names)
    if "search" in styles and search_remark(findings):
        styles["search"] = dataclasses.replace(styles["search"], label="Search (estimate)")
    return styles


@paper_style()
def headline_figure(findings: Findings) -> Figure:
    rows, target = plotted_rows(findings), findings.plan.common.goal.psll_target_db
    figure, styles = Figure(figsize=(PAGE, 3.0)), _looks(findings, rows)
    left, right = figure.subplots(1, 2, sharey=True)
    for name, look in styles.items():
        draw_psll_point(left, rows[name], look)
    if target is not None:
        draw_target(left, target)
    for axes in (left, right):
        axes.margins(0.07, 0.09)
    low, high = left.get_xlim()
    shaded = ""
    if target is not None:
        left.axvspan(low, target, color=GUIDE, alpha=0.07, linewidth=0)
        shaded = f" (shaded: meets {target:g} dB)".replace("-", "−")
    left.set(xlim=(low, high), xlabel="PSLL (dB): mean, with a line to the worst", ylabel=RATE_AXIS)
    left.set_title(f"Rate against sidelobes{shaded}", loc="left")
    _draw_times(right, findings, rows, styles)
    right.set_title("Rate against decision time", loc="left")
    figure.draw_without_rendering()
    for axes, key in ((left, "psll_db"), (right, "decision_ms")):
        _label(axes, rows, styles, key)
    return figure


def _label(axes: Axes, rows: Mapping[str, Any], styles: Mapping[str, Look], key: str) -> None:
    shown = [name for name in styles if rows[name][key] is not None]
    label_points(axes, [(rows[name][key], rows[name]["rate_em"], styles[name]) for name in shown])


@paper_style()
def time_figure(findings: Findings) -> Figure:
    rows = {
        name: row for name, row in plotted_rows(findings).items() if name in (*DESIGNS, "ia_zpa", "greedy")
    }
    figure, styles = Figure(figsize=(COLUMN, 2.6)), _looks(findings, rows)
    axes = figure.subplots()
    _draw_times(axes, findings, rows, styles)
    axes.margins(y=0.1)
    axes.set_ylabel(RATE_AXIS)
    figure.draw_without_rendering()
    _label(axes, rows, styles, "decision_ms")
    return figure


def _draw_times(axes: Axes, findings: Findings, rows: Mapping[str, Any], styles: Mapping[str, Look]) -> None:
    for name, look in styles.items():
        rate, time = rows[name]["rate_em"], rows[name]["decision_ms"]
        if time is not None:
            axes.plot(time, rate, zorder=3, **look.points)
        elif name in _FIXED_LINES:
            axes.axhline(rate, color=look.colour, linewidth=0.8, linestyle=":")
            place: dict[str, Any] = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points"}
            text = f"{look.label}: fixed mask"
            axes.annotate(text, (1, rate), (-2, -2), ha="right", va="top", color=look.colour, size=7, **place)
    if findings.trials:
        curve = [found.rows["adaptive"] for found in findings.trials.values()]
        times, rates = ([row[key] for row in curve] for key in ("decision_ms", "rate_em"))
        axes.plot(times, rates, ".-", color=styles["adaptive"].colour, linewidth=0.8, markersize=3)
    axes.set(xscale="log", xlabel="Decision time (ms), one thread")
    axes.margins(x=0.07)
    low, high = axes.get_xlim()
    axes.set_xlim(low, max(high, 10 * low))  # or it might hold no tick
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 3), numticks=12))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


@paper_style()
def front_figure(findings: Findings, front: Curves) -> Figure:
    figure = Figure(figsize=(COLUMN, 2.7))
    axes, styles = figure.subplots(), looks(("ia_zpa", "greedy", "uniform", "psll_cga", "psll_iga"))
    designs = [row for row in front.table.rows if "rate_em" in row]
    front = dataclasses.replace(front, table=dataclasses.replace(front.table, rows=designs))
    handles = draw_curves(axes, front, front.metrics[0]) if designs else []
    for name, look in styles.items():
        draw_psll_point(axes, findings.main.rows[name], look)
        handles.append(look.handle())
    axes.margins(0.07)
    axes.set(xlabel="PSLL (dB)", ylabel=RATE_AXIS)
    axes.xaxis.set(major_locator=AutoLocator(), major_formatter=ScalarFormatter())  # also for the others
    if (target := findings.plan.common.goal.psll_target_db) is not None:
        handles.append(draw_target(axes, target))
    add_legend(figure, handles)
    return figure
