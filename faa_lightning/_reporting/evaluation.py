"""The report of one comparison."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._reporting.aperture_figures import mask_figure, pattern_figure
from faa_lightning._reporting.page import Page
from faa_lightning._reporting.rate_figures import BOX_CAPTION, PSLL_CAPTION, rate_against_psll, rate_box
from faa_lightning._reporting.result_tables import Summary, conditions, difference_table, result_tables
from faa_lightning.physics._radiation import Radiation
from faa_lightning.physics._system import System

# More pairs than this are shown only on a click.
_OPEN_PAIRS = 10


def write_evaluation_report(
    summary: Summary, metrics: Mapping[str, Mapping[str, np.ndarray]], system: System, folder: Path
) -> None:
    """`metrics` holds each selector's arrays over the channels, as results.npz does."""
    page = Page(folder, "Selector comparison", conditions(summary), summary["notes"])
    page.section("Results")
    for table in result_tables(summary):
        page.table(table)
    page.table(difference_table(summary), folded=len(summary["differences"]) > _OPEN_PAIRS)
    page.section("Rates")
    page.figure("rate_box", rate_box({name: metrics[name]["rate_em"] for name in metrics}), BOX_CAPTION)
    page.figure("rate_psll", rate_against_psll(summary["selectors"], summary["psll_target_db"]), PSLL_CAPTION)
    page.section("Masks and patterns")
    add_apertures(page, system, {name: metrics[name]["mask"][0] for name in metrics}, 0)
    add_settings(page, summary)
    page.write()


def add_apertures(
    page: Page, system: System, masks: Mapping[str, np.ndarray], channel: int, prefix: str = ""
) -> None:
    """The masks that were chosen on one channel, and their patterns."""
    where = f"on channel {channel} (counted from 0)"
    page.figure(f"{prefix}masks", mask_figure(system, masks), f"Active ports {where}. Grey dots are idle.")
    radiation = None
    try:
        radiation = Radiation(system)
    except InputError as error:  # stored results can outlive their pattern file
        page.text(f"The realized patterns are left out. {error}")
    if radiation and radiation.is_equal_amplitude:
        radiation = None
    kinds = "Equal-amplitude and realized patterns" if radiation else "Equal-amplitude array factors"
    page.figure(
        f"{prefix}patterns",
        pattern_figure(system, masks, radiation),
        f"{kinds} {where}, over the direction cosines u and v, each with its PSLL. The dashed guard around "
        "the main lobe does not count towards it.",
    )


def add_settings(page: Page, summary: Summary) -> None:
    page.section("Settings")
    if summary.get("overrides"):
        page.text(f"Overrides: {' '.join(summary['overrides'])}")
    plain = {key: summary[key] for key in ("seed", "psll_target_db", "csi_error_db")}
    page.settings("All keys", summary["config"] or {**plain, **summary["system"]})
    page.settings("Versions", summary["versions"])
