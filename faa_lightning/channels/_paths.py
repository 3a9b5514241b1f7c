"""Propagation paths, which give a channel at any positions. Torch is loaded only once they are used."""

from typing import TYPE_CHECKING, Any

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError

if TYPE_CHECKING:
    from torch import Tensor

    from faa_lightning.physics._link import Link
    from faa_lightning.physics._system import System

# A direction that was rounded to single precision may lie just outside the unit disc.
_ROUNDING = 1e-5


class Paths:
    """The plane waves that reach each user. At a position p they give h_k(p) = Σ_ℓ α_kℓ · exp(j2π p·u_kℓ).

    Draw them with `channel_paths`, or give your own as NumPy arrays or tensors. `paths[rows]` takes some of
    the n realizations. Positions are in wavelengths, in the coordinates of `System.positions`.

    Args:
        gains: α, complex [n, K, L]. A user with fewer paths has zeros.
        directions: the direction cosines (u, v) along the array's x and y, [n, K, L, 2].

    Attributes:
        gains (Tensor): α in double precision.
        directions (Tensor): (u, v) in double precision.
    """

    def __init__(self, gains: Any, directions: Any) -> None:
        import torch

        gains, directions = _tensor(gains, "gains"), _tensor(directions, "directions")
        is_shaped = gains.ndim == 3 and gains.numel() and directions.shape == (*gains.shape, 2)
        if not is_shaped or directions.is_complex():
            raise InputError(
                f"Paths got gains {list(gains.shape)} and directions {list(directions.shape)}. Give complex "
                "[count, users, paths] and real [count, users, paths, 2]."
            )
        if (directions.square().sum(-1) > 1 + _ROUNDING).any():
            raise InputError(
                "Paths got a direction with u² + v² above 1. Give direction cosines, not angles: "
                "(u, v) = (sin azimuth · cos elevation, sin elevation)."
            )
        self.gains, self.directions = gains.to(torch.complex128), directions.to(gains.device, torch.float64)

    def __len__(self) -> int:
        return len(self.gains)

    def __getitem__(self, rows: Any) -> "Paths":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        return Paths(self.gains[rows], self.directions[rows])

    def channel(self, positions: Any) -> "Tensor":
        """The channels [n, K, M] at `positions` [n, M, 2], or at [M, 2] in all realizations.

        They are in double precision, on the device of `positions`, and differentiable in them.
        """
        import torch

        positions = self._checked(positions).expand(len(self), -1, -1)
        gains, directions = (values.to(positions.device) for values in (self.gains, self.directions))
        parts, found = torch.view_as_real(gains.resolve_conj()).mT, []
        for rows in chunks(len(self), gains[0].numel() * positions.shape[1]):
            phases = (2 * np.pi * directions[rows].flatten(1, 2)) @ positions[rows].mT
            phases = phases.unflatten(1, gains.shape[1:])
            # Real arrays throughout, because a sine and a cosine are far faster than a complex exponential.
            cosines, sines = (parts[rows] @ phases.cos()).unbind(2), (parts[rows] @ phases.sin()).unbind(2)
            found.append(torch.complex(cosines[0] - sines[1], cosines[1] + sines[0]))
        return torch.cat(found)

    def link(self, system: "System", positions: Any) -> "Link":
        """The `Link` of antennas at `positions` [n, M, 2] or [M, 2], differentiable in them.

        The antennas couple as the system's ports do, and have its precoder, limits and noise, but there are
        no idle ports. So on the places of a mask's ports they have that mask's rates, if idle ports are open.
        """
        from faa_lightning.physics._antennas import link_at
        from faa_lightning.physics._link import noise_power

        positions = self._checked(positions)
        ports = system.positions if system.backend.noise == "median" else system.positions[:1]
        noise = noise_power(system, self.channel(positions.new_tensor(ports)))
        return link_at(system, self.channel(positions), positions, noise)

    def _checked(self, positions: Any) -> "Tensor":
        positions = _tensor(positions, "positions")
        is_shaped = positions.ndim > 1 and positions.shape[:-2] in ((), (1,), (len(self),))
        if not is_shaped or positions.shape[-1] != 2 or not positions.numel() or positions.is_complex():
            raise InputError(
                f"positions has the shape {list(positions.shape)}. Give x and y in wavelengths, as real "
                f"[{len(self)}, M, 2], or as [M, 2] for all realizations."
            )
        return positions.double()


def _tensor(values: Any, name: str) -> "Tensor":
    import torch

    try:
        tensor = values if isinstance(values, torch.Tensor) else torch.from_numpy(np.array(values))
    except (TypeError, ValueError):
        raise InputError(f"{name} is no array of numbers. Give a NumPy array or a tensor.") from None
    if not tensor.isfinite().all():
        raise InputError(f"{name} holds NaN or Inf. Give finite numbers.")
    return tensor
