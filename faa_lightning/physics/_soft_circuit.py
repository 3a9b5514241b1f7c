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
