"""The report's drawing functions, behind arguments that are checked. They follow the user's rcParams."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from faa_lightning._errors import InputError
from faa_lightning._reporting.aperture_figures import LEVEL_AXIS, draw_mask, draw_pattern
from faa_lightning._reporting.columns import measure_of
from faa_lightning._reporting.conditions import binds_realized
from faa_lightning._reporting.distributions import draw_cdfs
from faa_lightning._reporting.ranking import ranking_of
from faa_lightning._reporting.rate_figures import draw_rate_against_psll
from faa_lightning._reporting.style import GUIDE, Look, looks, set_labels
from faa_lightning.evaluation._results import Results
from faa_lightning.physics._realized_level import radiation_of
from faa_lightning.physics._system import System


def mask(
    source: Results | System, selection: str | np.ndarray, channel: int = 0, *, ax: Axes | None = None
) -> Axes:
    """Draw the active ports on the aperture, with the idle ones in grey.

    Args:
        source: the results of a comparison, or a system.
        selection: with results, a selector's name. With a system, a bool mask [N].
        channel: which of the results' channels to show, counted from 0.
        ax: where to draw. The default is a new pyplot figure.
    """
    system, chosen, look = _chosen(source, selection, channel)
    fluid = source.system if isinstance(source, Results) else source
    ax = _axes(ax)
    draw_mask(ax, fluid, chosen, look, None if system is fluid else system)
    return ax


def pattern(
    source: Results | System,
    selection: str | np.ndarray,
    channel: int = 0,
    *,
    realized: bool = False,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a mask's pattern over the direction cosines u and v, in dB, with its PSLL in the title.

    Args:
        source, selection, channel, ax: as for `mask`.
        realized: include the idle ports' currents and the element patterns, in place of equal amplitudes.
        colorbar: whether to add one beside the axes. All patterns have the same scale.
    """
    system, chosen, look = _chosen(source, selection, channel)
    radiation = radiation_of(system) if realized else None
    ax = _axes(ax)
    image = draw_pattern(ax, system, chosen, look, radiation)
    if colorbar:
        ax.figure.colorbar(image, ax=ax, label=LEVEL_AXIS, extend="both" if realized else "min")
    return ax


def cdf(
    results: Results,
    names: Sequence[str] | None = None,
    *,
    metric: str = "objective_value",
    ax: Axes | None = None,
) -> Axes:
    """Draw the distribution of a figure over the channels, with a line for each selector.

    Args:
        names: the selectors to show. The default is all that have this figure.
        metric: an entry of `results[name]` with one number for each channel. The default is the objective.
        ax: where to draw. The default is a new pyplot figure.
    """
    styles = _looks(results, names)
    figures = {
        name: {key: x for key, x in results[name].items() if x.ndim == 1 and np.isfinite(x).all()}
        for name in styles
    }
    lacking = [name for name in styles if metric not in figures[name]]
    if lacking and (names is not None or len(lacking) == len(styles)):
        raise InputError(
            f"metric={metric!r} is not defined on every channel for {lacking[0]!r}. "
            f"Choose from: {', '.join(figures[lacking[0]])}."
        )
    values = {name: figures[name][metric] for name in styles if name not in lacking}
    ax = _axes(ax)
    _add_legend(ax, draw_cdfs(ax, values, styles, measure_of(results.summary, metric)))
    return ax


def rate_psll(results: Results, names: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each selector's mean rate against its mean PSLL, as at the top of the report.

    The rate is the one by which the report ranks, and the PSLL is of the kind that the target binds. A bar is
    the rate's 95% interval, and a thin line runs to the worst PSLL.

    Args:
        names: the selectors to show. The default is all that have a PSLL.
        ax: where to draw. The default is a new pyplot figure.
    """
    summary, styles = results.summary, _looks(results, names)
    rows, realized = {name: summary["selectors"][name] for name in styles}, binds_realized(summary)
    if all(row["psll_realized_db" if realized else "psll_db"] is None for row in rows.values()):
        raise InputError("None of these selectors has a PSLL on this array. Draw plots.cdf instead.")
    ax, measure = _axes(ax), ranking_of(summary).measure
    _add_legend(ax, draw_rate_against_psll(ax, rows, styles, summary["psll_target_db"], realized, measure))
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # which a notebook shows by itself

    return pyplot.subplots(figsize=(5.0, 3.6), layout="constrained")[1]


def _add_legend(ax: Axes, handles: list[Line2D]) -> None:
    set_labels(ax.legend(handles, [""] * len(handles), fontsize="small"), handles)


def _looks(results: Results, names: Sequence[str] | None) -> dict[str, Look]:
    """Taken among all selectors of the results, so that each looks the same in every figure."""
    if not isinstance(results, Results):
        raise InputError(f"A {type(results).__name__} is not Results. Use those of compare or Results.load.")
    styles = looks(results.names)
    chosen = results.names if names is None else [names] if isinstance(names, str) else list(names)
    if not chosen or not all(isinstance(name, str) and name in styles for name in chosen):
        raise InputError(f"These results have no selectors {chosen}. Choose from: {', '.join(styles)}.")
    return {name: styles[name] for name in chosen}


def _chosen(
    source: Results | System, selection: str | np.ndarray, channel: int
) -> tuple[System, np.ndarray, Look]:
    """The system whose ports the mask counts, the mask [N], and its look."""
    if isinstance(source, System):
        chosen, ports = np.asarray(selection), source.array.ports
        if chosen.shape != (ports,) or not np.isin(chosen, (0, 1)).all() or not chosen.any():
            raise InputError(f"With a system, give one bool mask [{ports}] that has an active port.")
        return source, chosen.astype(bool), Look("", GUIDE, "o")
    if not isinstance(selection, str):
        raise InputError(
            "With results, give a selector's name. For a mask, give results.system and the mask."
        )
    look, masks = _looks(source, selection)[selection], source[selection]["mask"]
    if not isinstance(channel, int | np.integer) or not -len(masks) <= channel < len(masks):
        raise InputError(f"channel={channel} is not in these results. Choose from 0 to {len(masks) - 1}.")
    return source.system_of(selection, channel), masks[channel], look
