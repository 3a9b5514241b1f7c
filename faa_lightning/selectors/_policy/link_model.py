"""A cheap model of the link, which gives its figures with each of many ports added to a mask.

The precoder is taken to be W = Ξ⁻¹Hᴴ(G + λI)⁻¹ with G = HΞ⁻¹Hᴴ, where the real matrix Ξ prices currents as
the configured precoder does. In the textbook setting that is `mmse` exactly. Elsewhere it is near enough for
a network to learn from, and no reported figure comes from it.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from faa_lightning.physics._system import System

# λ is at least this share of the channel's mean power, which double precision can carry.
_LEAST_LOADING = 1e-6
# Keeps the logarithms finite for ports that add nothing.
TINY = 1e-12


class Scaled(NamedTuple):
    """Bands in the units in which λ = 1."""

    h: Tensor  # [n, 1, F, K, N]
    noise: Tensor  # [n, 1, 1, 1]


class Addition(NamedTuple):
    """What each of C ports adds to B masks. With coupling, J = HΞ⁻²Hᴴ gives the currents' norm."""

    gram: Tensor  # G, [n, B, F, K, K]
    added: Tensor  # a, [n, B, F, K, C]: the port makes G + aaᴴ of G
    novelty: Tensor | None = None  # [n, B, 1, C], the Schur complement of Ξ
    current_gram: Tensor | None = None  # J, like G. The port makes J + caᴴ + acᴴ + βaaᴴ of it.
    current_cross: Tensor | None = None  # c, like a
    current_cost: Tensor | None = None  # β, like `novelty`


class Outcome(NamedTuple):
    """The link with each port added, [..., C] or for each user [..., K, C]."""

    gain: Tensor  # aᴴEa with E = (G + I)⁻¹: det(G + I) grows by the factor 1 + gain
    error_drop: Tensor  # of tr E
    errors: Tensor  # each user's mean squared error, E_kk
    rates: Tensor  # each user's, in nats
    drive: Tensor  # the noise after the currents are scaled to the tightest limit
    current_share: Tensor | None  # the use of the current limit over that of the power limit


class LinkModel:
    """The model for one `system`, on `device` and in double precision."""

    def __init__(self, system: System, device: torch.device) -> None:
        backend, impedance = system.backend, system.impedance
        resistance = impedance.diagonal().real.mean()
        power, current, voltage = (1 / limit for limit in backend._limits)
        # The voltage limit has no such form, and is priced as if the ports were apart.
        as_current = voltage * np.abs(impedance.diagonal() + backend.source_resistance).mean() ** 2
        if backend.precoder == "rzf":
            self._weights = 1.0, backend.eta_current + backend.eta_voltage
            self._loading, self._per_noise = backend.lambda_rzf, 0.0
        else:
            costs = power * resistance, current + as_current
            self._weights = costs[0] / sum(costs), costs[1] / sum(costs)
            self._loading, self._per_noise = 0.0, sum(costs) / np.count_nonzero([power, current, voltage])
        self._is_coupled = system.array.coupling
        self._prices = power * resistance, current or as_current
        if not self._is_coupled:
            self._prices = max(power * resistance, current, as_current) / sum(self._weights), 0.0
        metric, mixing = _metric(system, *self._weights)
        self._metric = torch.as_tensor(metric, device=device)
        self._mixing = None if mixing is None else torch.as_tensor(mixing, device=device)

    def scaled(self, bands: Tensor, noise: Tensor) -> Scaled:
        """From `bands` [n, F, K, N] and their N₀ [n]."""
        h = bands.to(torch.complex128)
        h = h if self._mixing is None else h @ self._mixing
        least = _LEAST_LOADING * squared(h).mean((1, 2, 3))
        loading = torch.maximum(self._loading + self._per_noise * h.shape[-2] * noise, least)
        noise = noise / loading
        if not self._is_coupled:  # Ξ is a multiple of I, which is left out from here on
            loading = loading * sum(self._weights)
        return Scaled((h * loading.rsqrt()[:, None, None, None])[:, None], noise[:, None, None, None])

    def addition(self, h: Tensor, ports: Tensor, candidates: Tensor) -> Addition:
        """For `Scaled.h`, the masks `ports` [n, B, m] and the `candidates` [C]."""
        shape, count = (*ports.shape[:2], *h.shape[2:4]), len(candidates)
        chosen = h.expand(*shape, -1).gather(-1, ports[:, :, None, None].expand(*shape, -1))
        new = h if count == h.shape[-1] else h[..., candidates]
        if not self._is_coupled:
            return Addition(chosen @ chosen.mH, new)
        # One real solve with Ξ_SS gives both Ξ_SS⁻¹Ξ_Sn and the matched beams Ξ_SS⁻¹H_Sᴴ.
        cross, rows = self._metric[:, candidates][ports], chosen.flatten(2, 3)
        known = torch.cat([cross, rows.real.mT, -rows.imag.mT], dim=-1)
        solved = torch.linalg.solve_ex(self._metric[ports[..., None], ports[..., None, :]], known).result
        overlap, real, imaginary = solved.split([count, rows.shape[2], rows.shape[2]], dim=-1)
        beams = torch.complex(real, imaginary).unflatten(-1, shape[2:]).transpose(2, 3)
        novelty = (self._metric.diagonal()[candidates] - (cross * overlap).sum(-2)).clamp_min(1e-6)[
            :, :, None
        ]
        cost = (1 + overlap.square().sum(-2)[:, :, None]) / novelty
        overlap, scale = overlap[:, :, None].to(h.dtype), novelty.rsqrt()[..., None, :]
        added, current_cross = (new - chosen @ overlap) * scale, beams.mH @ overlap * -scale
        return Addition(chosen @ beams, added, novelty, beams.mH @ beams, current_cross, cost)

    def outcome(self, addition: Addition, rest: Tensor, noise: Tensor) -> Outcome:
        """The link after `addition`, if further ports add `rest` [..., K, K] to G.

        With E = (G + I)⁻¹ the users receive I − E, and a port turns E into E − uuᴴ, where
        u = Ea / √(1 + aᴴEa). So no matrix is formed for any port.
        """
        identity = torch.eye(rest.shape[-1], dtype=torch.float64, device=rest.device)
        error = torch.linalg.inv_ex(addition.gram + (rest + identity)).inverse
        u = error @ addition.added
        gain = dot(addition.added, u).clamp_min(0)
        shrink = (1 + gain).rsqrt()
        u = u * shrink[..., None, :]
        error_u, drops = error @ u, squared(u)
        drop = drops.sum(-2)
        errors = (error.diagonal(dim1=-2, dim2=-1).real[..., None] - drops).clamp(TINY, 1)
        # The diagonal of E², which holds each user's interference.
        leaks = (
            squared(error).sum(-1, keepdim=True) - 2 * (u.conj() * error_u).real + drops * drop[..., None, :]
        )
        cost = (errors - leaks).sum(-2).clamp_min(TINY)  # tr(WᴴΞW)
        if addition.current_gram is None:
            use, share = cost * self._prices[0], None
        else:
            gram, cross = addition.current_gram + rest, addition.current_cross
            assert cross is not None and addition.current_cost is not None
            gram_u = gram @ u
            current = (  # ‖W‖² = tr(JE²)
                dot(gram @ error, error).sum(-1, keepdim=True)
                + dot(drop[..., None, :] * u - 2 * error_u, gram_u)
                + 2 * shrink * dot(cross, error_u - drop[..., None, :] * u)
                + addition.current_cost * drop * shrink.square()
            ).clamp_min(TINY)
            power = (cost - self._weights[1] * current).clamp_min(TINY) / max(self._weights[0], TINY)
            power, current = power * self._prices[0], current * self._prices[1]
            use = torch.maximum(power, current)
            share = current / power if min(self._prices) else None
        drive = noise * use
        interference = (leaks - errors.square()).clamp_min(0)
        rates = torch.log1p((1 - errors).square() / (interference + drive[..., None, :]))
        return Outcome(gain, drop, errors, rates, drive, share)


def squared(values: Tensor) -> Tensor:
    return torch.addcmul(values.real.square(), values.imag, values.imag)


def dot(first: Tensor, second: Tensor) -> Tensor:
    """The real part of the inner product of each pair of columns. [..., K, C] → [..., C]."""
    return (first.conj() * second).real.sum(-2)


def _metric(
    system: System, power_weight: float, current_weight: float
) -> tuple[np.ndarray, np.ndarray | None]:
    """Ξ [N, N], and with loaded idle ports the matrix Y by which the channel is multiplied.

    The currents on all ports are then Y times a vector that is zero on the idle ones. In terms of that vector
    a mask is again a choice of rows and columns, if all other ports count as loads for each active one.
    """
    impedance, admittance, load = system.impedance, system._admittance, system._idle_impedance
    resistance, identity = impedance.diagonal().real.mean(), np.eye(len(impedance))
    if admittance is None or load is None or not system.array.coupling:
        return power_weight * impedance.real / resistance + (current_weight + 1e-9) * identity, None
    mixing = admittance / admittance.diagonal()
    on_loads = mixing - identity
    power = mixing.conj().T @ impedance.real @ mixing + load.real * on_loads.conj().T @ on_loads
    return power_weight * power.real / resistance + (current_weight + 1e-9) * identity, mixing
