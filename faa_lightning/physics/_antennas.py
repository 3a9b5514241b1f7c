"""Antennas at free positions in place of ports: their impedance and their link, differentiable in those."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.physics._impedance import SELF_IMPEDANCE, mutual_impedance, mutual_impedance_slope
from faa_lightning.physics._link import AntennaLink
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System, describe_system

# Wavelengths. Added to each distance in quadrature, so that antennas in one place have a gradient.
_SAME_PLACE = 1e-9
NO_SWITCHES = {"idle_load": None, "off_capacitance_pf": None, "frequency_hz": None, "switch_loss_db": 0.0}


def link_at(system: System, h: Tensor, positions: Tensor, noise: Tensor | np.ndarray) -> AntennaLink:
    """The link of antennas at `positions` [..., M, 2] that have the channel h [..., K, M] and N₀ [...]."""
    return AntennaLink(system, h, impedance_at(system, positions), positions, noise)


def impedance_at(system: System, positions: Tensor) -> Tensor:
    """`System.impedance` for antennas at `positions` [..., M, 2]: [..., M, M], or [M, M] without coupling."""
    check_dipoles(system, "A link at free positions")
    count, device = positions.shape[-2], positions.device
    alone = (SELF_IMPEDANCE + system.array.loss_resistance) * torch.eye(
        count, dtype=torch.complex128, device=device
    )
    if not system.array.coupling:
        return alone
    first, second = torch.triu_indices(count, count, 1, device=device)
    upper = alone.new_zeros(*positions.shape[:-1], count)
    upper[..., first, second] = _MutualImpedance.apply(distances(positions)[..., first, second])
    return alone + upper + upper.mT


def distances(positions: Tensor) -> Tensor:
    """Between all antennas, [..., M, M], for `positions` [..., M, 2]."""
    x, y = (along[..., :, None] - along[..., None, :] for along in positions.unbind(-1))
    return (x.square() + y.square() + _SAME_PLACE**2).sqrt()


def system_at(system: System, positions: np.ndarray) -> System:
    """The system whose ports are the antennas at `positions` [M, 2], with no switches.

    It keeps the aperture of `system`, and with it the region in which sidelobes count.
    """
    layout = {
        "positions": tuple(map(tuple, positions.tolist())),
        "shape": (len(positions), 1),
        "zones": (1, 1),
    }
    keys: dict[str, Any] = (
        dict(system.array) | NO_SWITCHES | layout | {"port_zones": None, "positions_file": None}
    )
    # Unchecked, since the checks would shrink the aperture to the antennas, and refuse two in one place.
    return System(_FreeArray.model_construct(**keys), system.backend)


class _FreeArray(Array):
    @property
    def is_grid(self) -> bool:
        """Never, since even evenly spaced antennas need not reach the edges of the aperture."""
        return False


def check_dipoles(system: System, subject: str) -> None:
    """Refuse an array that is known only at its ports."""
    if describe_system(system)[1] is not None:
        raise InputError(
            f"{subject} needs the coupling at any distance, and a given impedance matrix holds it only for "
            "the ports. Drop array.impedance_file to use the model's dipoles."
        )


class _MutualImpedance(torch.autograd.Function):
    """`mutual_impedance` with its derivative, since torch has no sine and cosine integrals."""

    @staticmethod
    def forward(context: Any, distance: Tensor) -> Tensor:
        context.save_for_backward(distance)
        return torch.from_numpy(mutual_impedance(distance.numpy(force=True))).to(distance.device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> Tensor:
        slope = mutual_impedance_slope(context.saved_tensors[0].numpy(force=True))
        return (gradient.conj() * torch.from_numpy(slope).to(gradient.device)).real
