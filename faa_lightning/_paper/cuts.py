"""The u and v cuts of the array factor, on the channel that the paper's rule picks."""

import dataclasses
from typing import Any

import numpy as np

from faa_lightning._paper import paper
from faa_lightning._paper.pooled import Pooled
from faa_lightning._reporting.aperture_figures import equal_amplitude_db


@dataclasses.dataclass(frozen=True)
class Cut:
    cosines: np.ndarray
    sidelobe: np.ndarray  # bool, outside the guard
    levels_db: dict[str, np.ndarray]


def shown_channel(results: Pooled) -> int:
    """Of the channels where IA-ZPA's rate is above its median, the one whose PSLL is nearest its mean.

    Only the first checkpoint counts, because one mask has to be drawn.
    """
    rate, psll = results.values("ia_zpa")[0], results.values("ia_zpa", "psll_db")[0]
    above = rate > np.median(rate)
    candidates = np.flatnonzero(above) if above.any() else np.arange(len(rate))
    return int(candidates[np.abs(psll[candidates] - psll.mean()).argmin()])


def shown_masks(results: Pooled, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    channel = shown_channel(results)
    return {name: results[results.methods[name][0]]["mask"][channel] for name in names}


def axis_cuts(results: Pooled) -> dict[str, Cut]:
    """Along u at v = 0, and along v at u = 0. An axis with no sidelobe region has no cut."""
    system, grid = results.system, results.system._grid
    patterns = {
        name: equal_amplitude_db(system, mask) for name, mask in shown_masks(results, paper.SELECTORS).items()
    }
    lines: dict[str, Any] = {
        "u": (grid.u, np.s_[:, len(grid.v) // 2]),
        "v": (grid.v, np.s_[len(grid.u) // 2, :]),
    }
    return {
        axis: Cut(cosines, grid.sidelobe[line], {name: level[line] for name, level in patterns.items()})
        for axis, (cosines, line) in lines.items()
        if grid.sidelobe[line].any()
    }
