"""The report of a multirun."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from faa_lightning._reporting.columns import PSLL, REALIZED_PSLL
from faa_lightning._reporting.curves import Curves
from faa_lightning._reporting.page import Page
from faa_lightning._reporting.rate_figures import draw_target
from faa_lightning._reporting.seeds import Row, Study
from faa_lightning._reporting.style import GUIDE, RATE_AXIS, add_legend, looks, paper_style

# More target lines than this would be a fence.
_MOST_TARGETS = 4


def write_study_report(study: Study, curves: Sequence[Curves], runs: Path, folder: Path) -> None:
    page = Page(folder, "Summary over seeds", f"{runs}: {study.lead}", study.notes)
    for found in curves:
        page.section(found.table.title)
        page.curves(found, "Each point is the mean over the seeds. Bars are the intervals of the table.")
    page.section("Results")
    page.table(study.table(wide=True))
    page.table(study.failed())
    caption = (
        "Mean R_EM against mean PSLL; up and left is better. Bars are one standard deviation over seeds. "
        "Numbers are the settings of the table, and a line joins the rows of a front. These are test "
        "figures: to choose a setting, use its validation figures instead."
    )
    if with_psll := [row for row in study.rows if "on_front" in row]:
        page.section("Rate against PSLL")
        page.figure("rate_psll", front_figure(with_psll), caption)
    page.section("Settings")
    page.settings("Keys that all runs share", study.shared)
    page.write()


@paper_style()
def front_figure(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(4.8, 3.2))
    axes, styles = figure.subplots(), looks(dict.fromkeys(row["selector"] for row in rows))
    for conditions in {row["conditions"] for row in rows}:
        front = [row for row in rows if row["on_front"] and row["conditions"] == conditions]
        points = sorted((row[row["level"]], row["rate_em"]) for row in front)
        (line,) = axes.plot(
            *zip(*points, strict=True), "o-", c="#b0b0b0", mfc="w", ms=9, label="Front", zorder=1
        )
    numbers: dict[tuple[float, float], list[int]] = {}
    for row in rows:
        point, look = (row[row["level"]], row["rate_em"]), styles[row["selector"]]
        axes.errorbar(*point, row["rate_em_std"], row[f"{row['level']}_std"], elinewidth=0.7, **look.points)
        numbers.setdefault(point, []).append(row["number"])
    targets = sorted({row["psll_target_db"] for row in rows} - {None})
    lines = [draw_target(axes, target) for target in targets] if len(targets) <= _MOST_TARGETS else []
    if len(lines) > 1:
        lines[0].set_label("Targets")
    axes.margins(0.1)
    titles = [
        column.title for column in (PSLL, REALIZED_PSLL) if any(row["level"] == column.key for row in rows)
    ]
    title = titles[0] if len(titles) == 1 else "Mean PSLL of each setting's psll_target_kind"
    axes.set(xlabel=f"{title} (dB)", ylabel=RATE_AXIS)
    if rows[-1]["number"] > 1:
        for (x, y), shared in _merged(numbers, axes.get_xlim(), axes.get_ylim()).items():
            text = ",".join(map(str, shared)) if len(shared) <= 6 else f"{len(shared)} settings"
            axes.annotate(text, (x, y), (5, 4), textcoords="offset points", fontsize=6.5, color=GUIDE)
    add_legend(figure, [*(look.handle() for look in styles.values()), line, *lines[:1]])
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
