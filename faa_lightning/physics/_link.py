"""The one plain definition of what a mask achieves. Every fast path is tested against it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from faa_lightning.physics._budgets import Budgets, Drive
from faa_lightning.physics._circuit import Circuit
from faa_lightning.physics._precoders import metric_factor
from faa_lightning.physics._precoding import identity_like, squared_magnitude, user_rates
from faa_lightning.physics._system import System

if not TYPE_CHECKING:
    from faa_lightning._lazy import lock_free_property as cached_property
else:  # type checkers and the manual know only this one
    from functools import cached_property


class Link:
    """What the active ports of a batch of masks achieve. An objective or a metric is a function of it.

    Get one from `link`: the constructor is private. It computes an attribute when that is first read, so a
    function that reads only `h` runs no precoder. All tensors are on the channel's device, with gradients.

    Attributes:
        system (System): the array and its backend.
    """

    def __init__(
        self,
        system: System,
        h: Tensor,
        ports: Tensor | np.ndarray,
        noise: Tensor | np.ndarray | None = None,
        estimates: Tensor | None = None,
    ) -> None:
        # Inside the package, the n of all shapes may be any axes: those of the true channels `h` [..., K, N]
        # broadcast against those of the active `ports` [..., M]. The precoder takes `h` to be `estimates`.
        self.system, self._all_h, self._estimates, self._noise = system, h, estimates, noise
        self._ports = torch.as_tensor(ports, dtype=torch.int64, device=h.device)
        self.batch_shape = np.broadcast_shapes(h.shape[:-2], self._ports.shape[:-1])

    @cached_property
    def h(self) -> Tensor:
        """H, the true channel from the active ports, complex [n, K, M]. It includes loaded idle ports."""
        return self._from_active_ports(self._all_h)

    @cached_property
    def noise(self) -> Tensor:
        """N₀, the noise power at each user, [n]. User k receives (H·W·s)_k plus this noise."""
        h = self._all_h
        noise = noise_power(self.system, h.to(torch.complex128)) if self._noise is None else self._noise
        return torch.as_tensor(noise, dtype=torch.float64, device=h.device).expand(self.batch_shape)

    @cached_property
    def positions(self) -> Tensor:
        """x and y of the active ports, [n, M, 2] in wavelengths."""
        positions = torch.as_tensor(self.system.positions, device=self._ports.device)
        return positions[self._ports].expand(*self.batch_shape, -1, -1)

    @cached_property
    def currents(self) -> Tensor:
        """W, the precoder's currents after scaling to the drive limits, complex [n, M, K] in amperes RMS."""
        return self.drive.currents

    @cached_property
    def all_currents(self) -> Tensor:
        """The currents on all ports, complex [n, N, K]. An idle port carries some only if it is loaded."""
        return self._circuit.all_currents(self.currents.movedim(-1, 0)).movedim(0, -1)

    @cached_property
    def power(self) -> Tensor:
        """The power that the array accepts from `currents`, tr(Wᴴ·R_acc·W), [n] in watts."""
        currents = self.drive.currents
        return (currents.conj() * (self.budgets.matrices[0] @ currents)).real.sum((-2, -1))

    @cached_property
    def rates(self) -> Tensor:
        """Each user's rate log₂(1 + SINR), [n, K] in bit/s/Hz. Their sum is the paper's R_EM."""
        return user_rates(self.h @ self.currents, self.noise)

    # The rest serves the package, and is no part of the public interface.

    @cached_property
    def budgets(self) -> Budgets:
        return Budgets.of(self._circuit.impedance, self.system.backend)

    @cached_property
    def drive(self) -> Drive:
        known = self.h if self._estimates is None else self._from_active_ports(self._estimates)
        precoder, batch = self.system.precoder, self.batch_shape
        if len(batch) == 1 or precoder._shares_matrices:
            return precoder._drive(known, self.noise, self.budgets)
        # Any other precoder, such as the user's, gets one flat batch as it does in an evaluation.
        flat = precoder._drive(_flat(known, batch, 2), self.noise.flatten(), _flat_budgets(self))
        return Drive(*(values.reshape((*batch, *values.shape[1:])) for values in flat))

    @cached_property
    def white_gains(self) -> Tensor:
        # H·W [..., K, M] for M streams that ignore the channel: WWᴴ ∝ Ξ_μ⁻¹, at the tightest limit.
        return self.h @ self.budgets._scaled(white_currents(self.budgets)).currents

    @cached_property
    def _circuit(self) -> Circuit:
        return self.system._circuit(self._ports)

    def _from_active_ports(self, h: Tensor) -> Tensor:
        return self._circuit.channel(h.to(torch.complex128).expand(*self.batch_shape, -1, -1))


class AntennaLink(Link):
    """The link of M antennas that need not be ports of the array. Of `system`, it uses the backend.

    Args:
        h: the channel from the antennas, complex [..., K, M].
        impedance: theirs, complex [..., M, M] in ohms. Its leading axes broadcast against those of `h`.
        positions: [..., M, 2] in wavelengths.
        noise: N₀ [...].
    """

    def __init__(
        self, system: System, h: Tensor, impedance: Tensor, positions: Tensor, noise: Tensor | np.ndarray
    ) -> None:
        self.system, self._estimates = system, None
        self.batch_shape = np.broadcast_shapes(h.shape[:-2], impedance.shape[:-2])
        self.h = h.to(torch.complex128).expand(*self.batch_shape, -1, -1)
        self.noise = torch.as_tensor(noise, dtype=torch.float64, device=h.device).expand(self.batch_shape)
        self.positions = positions.expand(*self.batch_shape, -1, -1)
        self.budgets = Budgets.of(impedance.to(torch.complex128), system.backend)

    @cached_property
    def all_currents(self) -> Tensor:
        return self.currents


class FlatLink(Link):
    """Another link as a user's function gets it: one batch axis, and copies that it may write to."""

    def __init__(self, inner: Link) -> None:
        self.system, self._inner = inner.system, inner
        self.batch_shape = (int(np.prod(inner.batch_shape)),)

    def _copy(self, name: str, axes: int) -> Tensor:
        return _flat(getattr(self._inner, name), self._inner.batch_shape, axes).clone()

    h = cached_property(lambda self: self._copy("h", 2))
    noise = cached_property(lambda self: self._copy("noise", 0))
    positions = cached_property(lambda self: self._copy("positions", 2))
    currents = cached_property(lambda self: self._copy("currents", 2))
    all_currents = cached_property(lambda self: self._copy("all_currents", 2))
    power = cached_property(lambda self: self._copy("power", 0))
    rates = cached_property(lambda self: self._copy("rates", 1))


def noise_power(system: System, h: Tensor) -> Tensor:
    """`System.noise_power` on the device of h [..., K, N], and differentiable in it."""
    if system.backend.noise == "fixed":
        return torch.full_like(h.real[..., 0, 0], system._unit_noise)
    if h.device.type == "cpu" and not h.requires_grad:  # where the compiled median is several times faster
        return torch.from_numpy(system.noise_power(h.numpy(force=True))).to(h.real)
    # Sorted, because torch's median is the lower one, and raises on CUDA in deterministic mode.
    powers = squared_magnitude(h).flatten(-2).sort().values
    size = powers.shape[-1]
    return (powers[..., (size - 1) // 2] + powers[..., size // 2]) / 2 * system._unit_noise


def white_currents(budgets: Budgets) -> Tensor:
    """W₀ [..., M, M] with W₀W₀ᴴ = Ξ_μ⁻¹."""
    factor = metric_factor(budgets.metric())
    return torch.linalg.solve_triangular(factor, identity_like(factor).expand_as(factor), upper=False).mT


def _flat(values: Tensor, batch: Sequence[int], axes: int) -> Tensor:
    """`values` for each entry of `batch`, along one axis. Its last `axes` axes stay as they are."""
    kept = values.shape[values.ndim - axes :]
    return values.expand((*batch, *kept)).reshape(-1, *kept)


def _flat_budgets(link: Link) -> Budgets:
    power, current, voltage = link.budgets.matrices
    if power.ndim == 2:
        return link.budgets
    batch = link.batch_shape
    return Budgets((_flat(power, batch, 2), current, _flat(voltage, batch, 2)), link.budgets.limits)
