"""Figures of merit: functions from a `Link` to one value for each of its channels. Higher is better."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning._own_code import OwnCode
from faa_lightning.physics._link import FlatLink, Link
from faa_lightning.physics._precoding import identity_like, squared_magnitude

Figure = Callable[[Link], Tensor]


def sum_rate(link: Link) -> Tensor:
    """The sum of the users' rates, which is the paper's R_EM."""
    return link.rates.sum(-1)


def min_rate(link: Link) -> Tensor:
    """The weakest user's rate."""
    return link.rates.amin(-1)


def capacity(link: Link) -> Tensor:
    """The rate of one receiver whose antennas are the K rows: log₂ det(I + H·W·Wᴴ·Hᴴ / N₀).

    W = Ξ_μ^(−1/2), scaled to the tightest limit, so it needs no precoder.
    """
    gains = link.white_gains
    gram = (
        gains @ gains.mH if gains.shape[-2] <= gains.shape[-1] else gains.mH @ gains
    )  # the one of full rank
    return torch.linalg.slogdet(identity_like(gram) + gram / link.noise[..., None, None])[1] / math.log(2)


def fama(link: Link) -> Tensor:
    """A terminal's rate when row 0 is the wanted transmitter, and the other rows interfere.

    It is log₂(1 + g₀ᴴ(Σ_{k>0} g_k·g_kᴴ + I/ρ)⁻¹g₀), where g_k is row k of H. 1/ρ is the system's noise over
    the power of one port alone, so it follows `backend.noise` and includes the loss of a switch.
    """
    system, h = link.system, link.h
    if system.array.coupling:
        raise InputError(
            "objective=fama has no model of coupling between a terminal's ports. Set array.coupling=false, "
            "as +experiment=textbook does."
        )
    noise = link.noise * (system._self_resistance / (system.backend.max_power or 1.0))
    if h.shape[-1] == 1:  # the usual case, which needs no matrices
        powers = squared_magnitude(h[..., 0])
        return torch.log2(1 + powers[..., 0] / (powers[..., 1:].sum(-1) + noise))
    # RᴴR is the matrix to invert. Forming it would lose a small noise to rounding.
    stacked = torch.cat([h[..., 1:, :], noise.sqrt()[..., None, None] * identity_like(h)], dim=-2)
    whitened = torch.linalg.solve_triangular(
        torch.linalg.qr(stacked).R, h[..., :1, :], upper=True, left=False
    )
    return torch.log2(1 + squared_magnitude(whitened).sum((-2, -1)))


BUILT_IN: dict[str, Figure] = {figure.__name__: figure for figure in (sum_rate, min_rate, capacity, fama)}


class OwnFigure:
    """Calls the user's objective or metric on a flat batch, and refuses values that no table should show.

    Args:
        key: its setting, such as `objective` or `metrics.leakage`.
    """

    def __init__(self, own: OwnCode, key: str) -> None:
        if own.code is None:
            raise InputError(
                f"The function {own} is known here by name only, and a name in a file or a mapping is never "
                f"imported. Give the function itself in Python, or '{key}={{_target_:{own.name}}}' in a "
                "command."
            )
        self._name, self._code = f"{key}={own.name}", own.code

    def __call__(self, link: Link) -> Tensor:
        flat = FlatLink(link)
        try:
            result = self._code(flat)
        except Exception as error:
            error.add_note(f"Raised by {self._name}.")
            raise
        return self._checked(result, flat.batch_shape[0]).to(link.noise).reshape(link.batch_shape)

    def _checked(self, result: object, count: int) -> Tensor:
        wanted = f"Return a real tensor of shape [{count}], with one value for each channel of the link."
        if isinstance(result, np.ndarray) and result.dtype.kind in "biufc":
            result = torch.from_numpy(result.copy())
        if not isinstance(result, Tensor):
            raise InputError(f"{self._name} returned a {type(result).__name__}. {wanted}")
        if result.is_complex():
            raise InputError(f"{self._name} returned complex values. {wanted}")
        if result.shape != (count,):
            raise InputError(f"{self._name} returned the shape {list(result.shape)}. {wanted}")
        if not result.isfinite().all():
            raise InputError(
                f"{self._name} returned NaN or an infinite value. Look for a division by zero or the "
                "logarithm of zero in it."
            )
        return result


def figure_of(choice: str | OwnCode, key: str = "objective") -> Figure:
    """The function for a built-in name or for the user's code."""
    return BUILT_IN[choice] if isinstance(choice, str) else OwnFigure(choice, key)
