"""The report of one comparison."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._reporting.aperture_figures import mask_figure, pattern_figure
from faa_lightning._reporting.columns import (
    SUM_RATE,
    Measure,
    metric_measures,
    objective_measure,
    outage_measure,
)
from faa_lightning._reporting.conditions import Summary, binds_realized, conditions
from faa_lightning._reporting.distributions import cdf_figure, file_stem, outage_figure, percentile_table
from faa_lightning._reporting.page import Page
from faa_lightning._reporting.ranking import ranking_of
from faa_lightning._reporting.rate_figures import (
    BOX_CAPTION,
    PSLL_CAPTION,
    REALIZED_CAPTION,
    about,
    rate_against_psll,
    rate_box,
)
from faa_lightning._reporting.result_tables import difference_table, has_realized, result_tables
from faa_lightning._reporting.verdict import verdict
from faa_lightning.physics._realized_level import radiation_of
from faa_lightning.physics._system import System

# More pairs than this are shown only on a click.
_OPEN_PAIRS = 10

_SCAN_REMARK = (
    " The dotted circle is the horizon of the broadside beam, and steering brings in what lies beyond it."
)
_REALIZED_SCAN_REMARK = " A realized pattern shows the broadside beam, under the level of the scan's worst."


def write_evaluation_report(
    summary: Summary,
    metrics: Mapping[str, Mapping[str, np.ndarray]],
    system: System,
    apart: Mapping[str, System],
    folder: Path,
) -> None:
    """`metrics` holds each selector's arrays over the channels, as results.npz does.

    `apart` holds the systems of those that are arrays of their own, such as the conventional one.
    """
    page = Page(folder, "Selector comparison", conditions(summary), summary["notes"])
    ranking, realized = ranking_of(summary), binds_realized(summary)
    level = "psll_realized_db" if realized else "psll_db"
    masks = {name: metrics[name]["mask"][0] for name in metrics}
    # A single isotropic port radiates the same in all directions, so there is no pattern to show.
    has_patterns = has_realized(summary) or any(mask.sum() > 1 for mask in masks.values())
    has_levels = has_patterns and any(row[level] is not None for row in summary["selectors"].values())

    def add_picture(measure: Measure, against_psll: bool) -> None:
        if against_psll:
            figure = rate_against_psll(summary["selectors"], summary["psll_target_db"], realized, measure)
            caption = REALIZED_CAPTION if realized else PSLL_CAPTION
        else:
            figure, caption = rate_box(_values(metrics, measure), measure), BOX_CAPTION
        page.figure(
            f"{file_stem(measure)}_{'psll' if against_psll else 'box'}", figure, about(measure, caption)
        )

    add_picture(ranking.measure, has_levels)
    page.verdict(verdict(ranking))
    page.section("Results")
    for table in result_tables(summary):
        page.table(table)
    page.table(difference_table(summary), folded=len(summary["differences"]) > _OPEN_PAIRS)
    objective = objective_measure(summary)
    page.section("Rates" if objective == SUM_RATE else "Distributions")
    for against_psll in dict.fromkeys([False, has_levels]):
        if (ranking.key, has_levels) != (objective.key, against_psll):  # that one opens the page
            add_picture(objective, against_psll)
    _add_distributions(page, summary, metrics)
    page.section("Masks and patterns" if has_patterns else "Masks")
    add_apertures(page, system, masks, 0, apart=apart, with_patterns=has_patterns)
    add_settings(page, summary)
    page.write()


def _values(metrics: Mapping[str, Mapping[str, np.ndarray]], measure: Measure) -> dict[str, np.ndarray]:
    return {name: arrays[measure.key] for name, arrays in metrics.items()}


def _add_distributions(page: Page, summary: Summary, metrics: Mapping[str, Mapping[str, np.ndarray]]) -> None:
    for measure in (objective_measure(summary), *metric_measures(summary)):
        values = _values(metrics, measure)
        caption = f"The share of channels on which {measure.symbol} is at most a given value."
        page.figure(f"{file_stem(measure)}_cdf", cdf_figure(values, measure), caption)
        page.table(percentile_table(values, measure), folded=True)
    if summary["outage_thresholds"]:
        measure = outage_measure(summary)
        page.figure(
            "outage",
            outage_figure(_values(metrics, measure), summary),
            f"The outage of the {measure.title} at any threshold. Markers with 95% intervals stand at the "
            "thresholds of the table. A line ends at the lowest value that was seen.",
        )


def add_apertures(
    page: Page,
    system: System,
    masks: Mapping[str, np.ndarray],
    channel: int,
    prefix: str = "",
    apart: Mapping[str, System] | None = None,
    with_patterns: bool = True,
) -> None:
    """The masks that were chosen on one channel, and their patterns."""
    where = f"on channel {channel} (counted from 0)"
    page.figure(
        f"{prefix}masks", mask_figure(system, masks, apart), f"Active ports {where}. Grey dots are idle."
    )
    if not with_patterns:
        return
    radiation = None
    try:
        radiation = radiation_of(system)
    except InputError as error:  # stored results can outlive their pattern file
        page.text(f"The realized patterns are left out. {error}")
    if radiation and radiation.is_equal_amplitude:
        radiation = None
    kinds = "Equal-amplitude and realized patterns" if radiation else "Equal-amplitude array factors"
    page.figure(
        f"{prefix}patterns",
        pattern_figure(system, masks, radiation, apart),
        f"{kinds} {where}, over the direction cosines u and v"
        + (
            ", each with its PSLL. The dashed guard around the main lobe does not count towards it."
            if system.has_sidelobes
            else ". The main lobe leaves this array no sidelobe region, so its PSLL is not defined."
        )
        + (_SCAN_REMARK if any(system._grid.region.scan) else "")
        + (_REALIZED_SCAN_REMARK if radiation and any(system._grid.region.scan) else "")
        + (" A pattern with a null at broadside is drawn relative to its peak." if radiation else ""),
    )


def add_settings(page: Page, summary: Summary) -> None:
    page.section("Settings")
    if summary.get("overrides"):
        page.text(f"Overrides: {' '.join(summary['overrides'])}")
    if reading := summary.get("reading"):
        page.text(_reading_text(reading))
    plain = {key: summary[key] for key in ("seed", "psll_target_db", "psll_target_kind", "csi_error_db")}
    page.settings("All keys", summary["config"] or {**plain, **summary["system"]})
    page.settings("Versions", summary["versions"])


def _reading_text(reading: Mapping[str, Any]) -> str:
    """How the channel file was understood. A wrong guess of its axes would still give plausible rates."""
    variable = f"the variable {reading['variable']} of " if reading.get("variable") else ""
    axes = " × ".join(
        f"{size} ({role})" for size, role in zip(reading["shape"], reading["axes"], strict=False)
    )
    picks = "".join(
        f", {key} {reading[key]}" for key in ("subcarrier", "time") if reading.get(key) is not None
    )
    return (
        f"The channels were read from {variable}{reading['path']} as {axes}, with the port order "
        f"{reading['port_order']}{picks}."
    )
