"""What a set of masks achieves, channel by channel, in double precision and bounded memory."""

from collections.abc import Mapping

import numpy as np
import torch

from faa_lightning._chunks import chunks
from faa_lightning.channels._bands import Bands, as_sequences
from faa_lightning.channels._paths import Paths
from faa_lightning.evaluation._settings import Metric
from faa_lightning.physics._antennas import link_at, system_at
from faa_lightning.physics._band_values import band_values
from faa_lightning.physics._geometry import minimum_spacing, ports_of
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._impedance import mean_coupling
from faa_lightning.physics._limits import SERVED_RATE
from faa_lightning.physics._link import Link
from faa_lightning.physics._main_lobe import beamwidths_deg
from faa_lightning.physics._objectives import Figure, figure_of, min_rate, sum_rate
from faa_lightning.physics._precoding import proxy_rates
from faa_lightning.physics._radiation import Radiation
from faa_lightning.physics._system import System

Metrics = dict[str, np.ndarray]


def _joined(parts: list[dict[str, torch.Tensor]]) -> Metrics:
    return {key: torch.cat([part[key] for part in parts]).numpy() for key in parts[0]}


def _jain_index(rates: torch.Tensor) -> torch.Tensor:
    """(Σr)² / (K·Σr²): 1 if all users have the same rate, 1/K if one has it all, and 0 if none has any."""
    return rates.mean(-1).square() / rates.square().mean(-1).clamp_min(torch.finfo(rates.dtype).tiny)


def figure_functions(goal: Goal, metrics: Mapping[str, Metric]) -> dict[str, Figure]:
    """The objective and the user's metrics, under their names in the results."""
    further = {name: figure_of(choice, f"metrics.{name}") for name, choice in metrics.items()}
    return {"objective_value": goal.function, **further}


@torch.no_grad()
def check_figures(system: System, goal: Goal, metrics: Mapping[str, Metric], channels: np.ndarray) -> None:
    """Try the objective and the metrics on a few `channels`, so that a fault shows before any long work."""
    sequences, array = as_sequences(channels), system.array
    # With as many entries as users or active ports, a sum over the wrong axis would have the right shape.
    count = min({3, 4, 5} - {sequences.shape[-2], array.active})
    bands = Bands.from_raw(system, sequences[np.arange(count) % len(sequences), 0])
    ports = np.sort(np.random.default_rng(0).random((count, 1, array.ports)).argsort()[..., : array.active])
    for figure in figure_functions(goal, metrics).values():
        if figure not in (sum_rate, min_rate):
            band_values(figure, system, bands.h[:, [bands.h.shape[1] // 2]], bands.noise, ports)


def link_figures(link: Link, figures: Mapping[str, Figure]) -> dict[str, torch.Tensor]:
    """What the results hold of a link, each [n, ...]: the rates and the drive, and the further `figures`."""
    rates, drive = link.rates, link.drive
    return {
        "rate_em": rates.sum(-1),
        "min_user_rate": rates.amin(-1),
        "served_users": (rates >= SERVED_RATE).sum(-1),
        "jain_index": _jain_index(rates),
        "gamma": drive.gamma,
        "binding_limit": drive.binding,
        "budget_usage": drive.usage,
        **{name: figure(link) for name, figure in figures.items()},
    }


@torch.no_grad()
def link_metrics(
    system: System,
    channels: np.ndarray,
    masks: np.ndarray,
    estimates: np.ndarray | None = None,
    *,
    noise: np.ndarray | None = None,
    figures: Mapping[str, Figure] | None = None,
) -> Metrics:
    """The `link_figures` on normalised `channels` [n, K, N] with `masks` [n, N] of equal count.

    The precoder is built on `estimates` if given. The rate always comes from `channels`, and so does the
    `noise` [n] unless it is given.
    """
    count, users, size = channels.shape
    is_fixed, active = (masks == masks[0]).all(), int(masks[0].sum())
    # A fixed mask shares its M×M matrices among the channels, unless the precoder makes its own for each.
    is_shared = is_fixed and system.precoder._shares_matrices
    parts = []
    for part in chunks(count, size * (users if is_shared else max(users, active))):
        link = Link(
            system,
            torch.from_numpy(channels[part].astype(complex)),
            ports_of(masks[0] if is_fixed else masks[part]),
            noise=None if noise is None else noise[part],
            estimates=None if estimates is None else torch.from_numpy(estimates[part].astype(complex)),
        )
        parts.append(link_figures(link, figures or {}))
    return _joined(parts)


@torch.no_grad()
def antenna_metrics(
    system: System, paths: Paths, positions: np.ndarray, noise: np.ndarray, figures: Mapping[str, Figure]
) -> Metrics:
    """`link_metrics` for antennas at `positions` [n, M, 2]."""
    parts = []
    for part in chunks(len(paths), max(positions.shape[1], paths.gains.shape[1]) ** 2):
        places = torch.from_numpy(positions[part])
        parts.append(link_figures(link_at(system, paths[part].channel(places), places, noise[part]), figures))
    return _joined(parts)


def proxy_metrics(system: System, channels: np.ndarray, masks: np.ndarray) -> Metrics:
    """R_sel at 10 dB and its weakest user. The proxy knows nothing of impedance or idle ports."""
    parts = []
    for part in chunks(len(channels), channels[0].size):
        h = np.take_along_axis(channels[part], ports_of(masks[part])[:, None], axis=-1)
        rates = proxy_rates(torch.from_numpy(h.astype(complex)), system.backend.lambda_rzf)
        parts.append({"rate_proxy": rates.sum(-1), "min_user_rate_proxy": rates.amin(-1)})
    return _joined(parts)


def aperture_metrics(system: System, masks: np.ndarray, radiation: Radiation | None = None) -> Metrics:
    """What depends on the masks alone. Each distinct mask is measured once."""
    first, back = distinct_masks(masks)
    ports = ports_of(masks[first])
    metrics = {
        "psll_db": system.psll_db(masks[first]),
        "mean_coupling": np.array([mean_coupling(system.coupling, active) for active in ports]),
        "min_spacing": np.array([minimum_spacing(system.positions[active]) for active in ports]),
    }
    if system.array.main_lobe == "first_null":  # which a wide beam would otherwise flatter unseen
        metrics["beamwidth_x_deg"], metrics["beamwidth_y_deg"] = beamwidths_deg(system.array, masks[first]).T
    if radiation is not None:
        entries = max(len(radiation.u), ports.shape[1] * masks.shape[1])
        metrics["psll_realized_db"] = (
            metrics["psll_db"]
            if radiation.is_equal_amplitude
            else np.concatenate([radiation.psll_db(ports[part]) for part in chunks(len(ports), entries)])
        )
    return {key: values[back] for key, values in metrics.items()}


def position_metrics(system: System, positions: np.ndarray) -> Metrics:
    """`aperture_metrics` for antennas at `positions` [n, M, 2]. Each is a port, and all are active."""
    masks, rows = np.ones(positions.shape[:2], bool), []
    for places in positions:
        antennas = system_at(system, places)
        rows.append(aperture_metrics(antennas, masks[:1], Radiation(antennas)))
    found = {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}
    return {"mask": masks, "positions": positions, **found}


def distinct_masks(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of one of each distinct mask, and for every mask its place among those.

    Sorting whole 64-bit words is many times faster than `np.unique` over rows.
    """
    packed = np.packbits(masks, axis=1)
    words = np.ascontiguousarray(np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8)))).view(np.uint64)
    order = np.lexsort(words.T)
    words = words[order]
    is_new = np.r_[True, (words[1:] != words[:-1]).any(axis=1)]
    back = np.empty(len(masks), np.int64)
    back[order] = is_new.cumsum() - 1
    return order[is_new], back
