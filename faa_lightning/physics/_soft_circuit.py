"""The array's circuit when each port is only partly switched on, as learning needs it.

Loaded idle ports carry currents, so the ports are described by excitations e rather than by currents. With
Y ∝ (Z + Z_L·I)⁻¹, the currents are Y·e and the voltages Z·Y·e, and a port is idle exactly when its excitation
is zero. With open idle ports Y is the identity, and the excitations are the currents themselves.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.physics._precoding import squared_magnitude
from faa_lightning.physics._settings import Backend
from faa_lightning.physics._system import System


class PortMatrices(NamedTuple):
    """What an excitation causes at the ports. Each is [N, N], or [..., P, P] for P of the ports."""

    current: Tensor | None  # Y, or None for open idle ports
    voltage: Tensor  # Z·Y
    source: Tensor  # (Z + R_s)·Y, the voltage behind the source resistance
    power: Tensor  # the Hermitian form of the power that antennas and idle loads take, with every port idle

    def among(self, ports: Tensor) -> "PortMatrices":
        """The rows and columns of `ports` [..., P]."""
        block = ports[..., :, None], ports[..., None, :]
        current = None if self.current is None else self.current[block]
        return PortMatrices(current, self.voltage[block], self.source[block], self.power[block])


_KEPT: WeakKeyDictionary[System, dict[tuple[torch.dtype, torch.device], PortMatrices]] = WeakKeyDictionary()


def port_matrices(system: System, like: Tensor) -> PortMatrices:
    """The matrices of `system`, in the precision of the real tensor `like` and on its device."""
    kept, key = _KEPT.setdefault(system, {}), (like.dtype.to_complex(), like.device)
    if key not in kept:
        impedance, admittance = system.impedance, system._admittance
        if admittance is None:
            current, voltage, power = np.eye(len(impedance)), impedance, impedance.real
        else:
            current, voltage = admittance, impedance @ admittance
            loads = np.real(system._idle_impedance or 0) * np.eye(len(impedance))
            power = admittance.conj().T @ (impedance.real + loads) @ admittance
        matrices = current, voltage, voltage + system.backend.source_resistance * current, power
        with torch.inference_mode(False):  # or a first call during validation would spoil later gradients
            tensors = [torch.tensor(matrix, dtype=key[0], device=key[1]) for matrix in matrices]
        kept[key] = PortMatrices(None if admittance is None else tensors[0], *tensors[1:])
    return kept[key]


def driven(matrix: Tensor, mask: Tensor) -> Tensor:
    """A·`matrix` + I − A, where A = diag(`mask`): the rows of active ports, and unit rows for idle ones."""
    return mask[..., None] * matrix + torch.diag_embed(1 - mask)


class SoftForms(NamedTuple):
    """The three budgets as Hermitian forms of the excitation, each [..., P, P], for one soft mask."""

    power: Tensor
    current: Tensor
    voltage: Tensor
    mean_resistance: Tensor  # r̄ [...], of the array that the sources see
    mean_loop: Tensor  # q̄ [...]

    def rzf_metric(self, backend: Backend) -> Tensor:
        """The paper's Ξ = R_acc/r̄ + η_I·I + η_V·Q_v/q̄."""
        return (
            self.power / self.mean_resistance[..., None, None]
            + backend.eta_current * self.current
            + self.voltage * (backend.eta_voltage / self.mean_loop)[..., None, None]
        )


def soft_forms(system: System, matrices: PortMatrices, mask: Tensor) -> SoftForms:
    """The budgets for `mask` [..., P]. A port's current and voltage count as far as it is switched on."""
    identity = torch.eye(mask.shape[-1], dtype=matrices.source.dtype, device=mask.device)
    voltage = matrices.source.mH @ (mask[..., None] * matrices.source)
    if matrices.current is None:
        power, current, impedance, loop = matrices.power, identity, matrices.voltage, matrices.source
    else:
        through_active = matrices.current.mH @ (mask[..., None] * matrices.current)
        power = matrices.power - np.real(system._idle_impedance or 0) * through_active
        current = through_active + torch.diag_embed(1 - mask)
        # Expanded, or torch takes one matrix beside a batch of N for a batch of vectors.
        voltages = matrices.voltage.expand_as(through_active)
        impedance = torch.linalg.solve(driven(matrices.current, mask), voltages, left=False)
        loop = impedance + system.backend.source_resistance * identity
    count = mask.sum(-1)
    mean_resistance = (mask * impedance.diagonal(dim1=-2, dim2=-1).real).sum(-1) / count
    mean_loop = (mask[..., None, :] @ squared_magnitude(loop) @ mask[..., None])[..., 0, 0] / count
    return SoftForms(power, current, voltage, mean_resistance, mean_loop)


def checked_soft_mask(system: System, mask: Tensor) -> Tensor:
    """`mask` as a real tensor, after the checks that the public functions share."""
    ports = system.array.ports
    if not isinstance(mask, Tensor) or mask.is_complex() or mask.shape[-1:] != (ports,):
        shown = (
            f"a {mask.dtype} tensor {list(mask.shape)}" if isinstance(mask, Tensor) else type(mask).__name__
        )
        raise InputError(f"mask must be a real torch tensor [n, {ports}], and it is {shown}.")
    # The margin is for the rounding of a straight-through mask, and for numerical gradient checks.
    if ((mask < -1e-4) | (mask > 1 + 1e-4)).any() or not mask.any(-1).all():
        raise InputError(
            "mask must lie in [0, 1], with some port switched on in each row. Clamp or rescale it."
        )
    return mask.double()
