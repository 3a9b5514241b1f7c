"""The paper's figure of the two cuts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from faa_lightning._paper import paper
from faa_lightning._paper.cuts import Cut
from faa_lightning._reporting.aperture_figures import FLOOR_DB
from faa_lightning._reporting.rate_figures import draw_target
from faa_lightning._reporting.style import GUIDE, PAGE, add_legend, looks, paper_style

# Fixed masks are dashed, so that lines which lie on each other can still be told apart.
_DASHES: dict[str, Any] = {
    "uniform": "--",
    "psll_cga": "-.",
    "psll_iga": (0, (4, 1, 1, 1, 1, 1)),
    "full": ":",
}


def _pen(name: str) -> dict[str, Any]:
    ours = name == "ia_zpa"
    return {"linestyle": _DASHES.get(name, "-"), "linewidth": 1.6 if ours else 0.9, "zorder": 2 + ours}


@paper_style()
def cut_figure(cuts: Mapping[str, Cut], target_db: float | None) -> Figure:
    figure, styles = Figure(figsize=(PAGE, 2.1 * len(cuts))), looks(paper.SELECTORS)
    for axes, (axis, cut) in zip(figure.subplots(len(cuts), squeeze=False)[:, 0], cuts.items(), strict=True):
        for name, look in styles.items():
            level = cut.levels_db[name]
            # A cut is symmetric. Its marker sits on the highest sidelobe of each side.
            peak = int(np.where(cut.sidelobe, level, -np.inf).argmax())
            axes.plot(
                cut.cosines, level, markevery=[peak, len(level) - 1 - peak], **look.points, **_pen(name)
            )
        guard = cut.cosines[~cut.sidelobe]
        axes.axvspan(guard.min(), guard.max(), color=GUIDE, alpha=0.08, linewidth=0)
        lines = [] if target_db is None else [draw_target(axes, target_db, upright=False)]
        other = "v" if axis == "u" else "u"
        axes.set(xlim=cut.cosines[[0, -1]], ylim=(FLOOR_DB, 2), ylabel="Array factor (dB)")
        axes.set_xlabel(f"Direction cosine {axis}, at {other} = 0")
    add_legend(figure, [*(look.handle(_pen(name)["linestyle"]) for name, look in styles.items()), *lines])
    return figure
