"""The report of a multirun."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from faa_lightning._reporting.choice import Row
from faa_lightning._reporting.columns import PSLL, REALIZED_PSLL, SUM_RATE, Measure
from faa_lightning._reporting.curves import Curves, Labels
from faa_lightning._reporting.page import Page
from faa_lightning._reporting.rate_figures import axis_label, draw_target
from faa_lightning._reporting.runs import OBJECTIVE, VALIDATION
from faa_lightning._reporting.seeds import Study
from faa_lightning._reporting.style import GUIDE, add_legend, looks, paper_style

# More target lines than this would be a fence.
_MOST_TARGETS = 4


def write_study_report(
    study: Study, curves: Sequence[Curves], runs: Path, folder: Path, labels: Labels = (None, None)
) -> None:
    """`labels` are the user's, for the figures of the objective against the PSLL."""
    page = Page(folder, "Summary over seeds", f"{runs}: {study.lead}", study.notes)
    page.verdict(study.choices)
    names = [row["selector"] for row in study.rows]
    for found in curves:
        page.section(found.table.title)
        page.curves(
            dataclasses.replace(found, beside=names),
            "Each point is the mean over the seeds. Bars are the intervals of the table.",
        )
    for title, table, prefix in (
        ("Validation", study.validation(True), VALIDATION),
        ("Test", study.table(True), ""),
    ):
        if table.rows:
            page.section(title)
            page.table(table)
        if rows := [dict(row) for row in table.rows if row.get(prefix + row["level"]) is not None]:
            caption = (
                f"The mean {study.objective.title} against the mean PSLL, on the {title.lower()} channels; "
                "up and left is better. Bars are one standard deviation over seeds. Numbers are the settings "
                "of the table, and a line joins the rows that it puts on a front."
            )
            figure = front_figure(rows, study.objective, prefix, study.learns, labels, names)
            page.figure(f"{prefix}rate_psll", figure, caption)
    page.table(study.failed())
    page.section("Settings")
    page.settings("Keys that all runs share", study.shared)
    page.write()


@paper_style()
def front_figure(
    rows: Sequence[Row],
    objective: Measure = SUM_RATE,
    prefix: str = "",
    learns: bool = False,
    labels: Labels = (None, None),
    beside: Sequence[str] = (),
) -> Figure:
    """The figures whose keys start with `prefix`. If the study `learns`, its front is the validation's."""

    def point(row: Row, suffix: str = "") -> tuple[Any, Any]:
        return row[f"{prefix}{row['level']}{suffix}"], row[f"{prefix}{OBJECTIVE}{suffix}"]

    figure = Figure(figsize=(4.8, 3.2))
    axes, styles = figure.subplots(), looks((row["selector"] for row in rows), beside)
    marks, where = {}, " on validation" * learns
    for conditions in {row["conditions"] for row in rows}:
        if front := sorted(
            point(row) for row in rows if row.get("on_front") and row["conditions"] == conditions
        ):
            pen: dict[str, Any] = {"c": "#b0b0b0", "mfc": "w", "ms": 9, "zorder": 1, "label": f"Front{where}"}
            (marks["front"],) = axes.plot(*zip(*front, strict=True), "o-", **pen)
    if best := [point(row) for row in rows if row.get("is_best")]:
        pen = {"mec": "k", "mfc": "none", "ms": 11, "mew": 0.9, "label": f"Best{where}"}
        (marks["best"],) = axes.plot(*zip(*best, strict=True), "o", **pen)
    numbers: dict[tuple[float, float], list[int]] = {}
    for row in rows:
        (x, y), (across, up) = point(row), point(row, "_std")
        axes.errorbar(x, y, up, across, elinewidth=0.7, **styles[row["selector"]].points)
        numbers.setdefault((x, y), []).append(row["number"])
    targets = sorted({row["psll_target_db"] for row in rows} - {None})
    lines = [draw_target(axes, target) for target in targets] if len(targets) <= _MOST_TARGETS else []
    if len(lines) > 1:
        lines[0].set_label("Targets")
    axes.margins(0.1)
    titles = [
        column.title for column in (PSLL, REALIZED_PSLL) if any(row["level"] == column.key for row in rows)
    ]
    title = titles[0] if len(titles) == 1 else "Mean PSLL of each setting's psll_target_kind"
    axes.set(xlabel=labels[0] or f"{title} (dB)", ylabel=labels[1] or axis_label(objective))
    axes.set_title("Validation" * bool(prefix))
    if rows[-1]["number"] > 1:
        for (x, y), shared in _merged(numbers, axes.get_xlim(), axes.get_ylim()).items():
            text = ",".join(map(str, shared)) if len(shared) <= 6 else f"{len(shared)} settings"
            axes.annotate(text, (x, y), (6, 5), textcoords="offset points", fontsize=6.5, color=GUIDE)
    add_legend(figure, [*(look.handle() for look in styles.values()), *marks.values(), *lines[:1]])
    return figure


def _merged(
    numbers: dict[tuple[float, float], list[int]], across: tuple[float, float], up: tuple[float, float]
) -> dict[tuple[float, float], list[int]]:
    """Points too near for a label each share one."""
    near_x, near_y = 0.025 * (across[1] - across[0]), 0.03 * (up[1] - up[0])
    merged: dict[tuple[float, float], list[int]] = {}
    for (x, y), shared in numbers.items():
        home = next((p for p in merged if abs(p[0] - x) < near_x and abs(p[1] - y) < near_y), (x, y))
        merged[home] = sorted({*merged.get(home, []), *shared})
    return merged
