"""A figure of merit for many masks on many bands, in bounded memory."""

import numpy as np
import torch
from torch import Tensor

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning.physics._link import Link
from faa_lightning.physics._objectives import Figure, OwnFigure
from faa_lightning.physics._system import System

# Blocks are this many times smaller than the usual chunk, so that a precoder's arrays stay in the cache.
_CACHE_FACTOR = 4
# Zero forcing on a channel whose singular values span more than this loses 90 dB, and gives no rate.
_INSEPARABLE = 10**4.5


def band_values(
    figure: Figure,
    system: System,
    h: Tensor | np.ndarray,
    noise: Tensor | np.ndarray,
    ports: Tensor | np.ndarray,
    estimates: Tensor | np.ndarray | None = None,
) -> Tensor:
    """`Goal.values` for any `figure`."""
    h = torch.as_tensor(h)
    noise, ports = (torch.as_tensor(values, device=h.device) for values in (noise, ports))
    count, subcarriers, users, size = h.shape
    # Complex numbers that one mask needs on one band. Loaded idle ports bring in all N ports.
    side = max(users, ports.shape[-1])
    entries = _CACHE_FACTOR * subcarriers * side * (side if system._idle_impedance is None else size)
    values = torch.empty(count, ports.shape[-2], dtype=torch.float64, device=h.device)
    for part in chunks(count, max(entries, subcarriers * users * size)):
        # The axes are [n, F, B], so that a mask's matrices serve all the channels that it is tried on.
        true = h[part, :, None].to(torch.complex128)
        known = None if estimates is None else torch.as_tensor(estimates)[part, :, None].to(true)
        for block in chunks(values.shape[1], len(true) * entries):
            tried = ports[block] if ports.ndim == 2 else ports[part, None, block]
            tried = (
                tried[0] if tried.shape[:-1] == (1,) else tried
            )  # then any precoder may share its matrices
            values[part, block] = _values(figure, system, true, noise[part, None, None], tried, known).mean(1)
    return values


def _values(
    figure: Figure, system: System, h: Tensor, noise: Tensor, ports: Tensor, estimates: Tensor | None
) -> Tensor:
    try:
        return figure(Link(system, h, ports, noise, estimates))
    except InputError:
        if system.backend.precoder != "zf":
            raise
    system.precoder._check_size(h.shape[-2], ports.shape[-1])
    # Zero forcing refuses a mask that cannot separate the users on some subcarrier. Such a mask is merely a
    # bad one, so the others are rated without it.
    known = Link(system, h if estimates is None else estimates, ports)
    batch, singular = known.batch_shape, torch.linalg.svdvals(known.h.detach())
    kept = (singular[..., 0] < _INSEPARABLE * singular[..., -1]).all(1, keepdim=True).expand(batch)
    values = torch.full_like(singular[..., 0], -torch.inf if isinstance(figure, OwnFigure) else 0.0)
    if kept.any():
        true, guessed = (None if x is None else x.expand(*batch, -1, -1)[kept] for x in (h, estimates))
        assert true is not None
        active = ports.expand(*batch, -1)[kept]
        values[kept] = figure(Link(system, true, active, noise.expand(batch)[kept], guessed))
    return values
