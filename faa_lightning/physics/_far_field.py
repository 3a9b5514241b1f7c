"""The far field of any currents, for the user's metrics and losses."""

from typing import Any

import torch
from torch import Tensor

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning.physics._realized_level import radiation_of
from faa_lightning.physics._system import System


def pattern(system: System, currents: Any, u: Any, v: Any) -> Tensor:
    """The complex far field of currents on the ports, differentiable in the currents and the directions.

    It is Σ_n i_n f_n(u, v), and is not normalised. An isotropic element at (x, y) of `System.positions` has
    f = exp(j2π(x·u + y·v)). With `array.pattern_file`, f is the file's pattern in the nearest of its
    directions, with the exact phase of the port's position, and is 0 where u² + v² > 1.

    Args:
        currents: on all ports, real or complex [..., N]. A mask gives the equal-amplitude broadside beam,
            and `link.all_currents.mT` gives each user's precoded beam.
        u, v: direction cosines along x and y. They are numbers or arrays that broadcast to a shape S.
    Returns:
        Complex [..., *S], in double precision and on the device of `currents`. A pattern file with two
        polarisations gives [..., 2, *S].
    """
    currents, ports = torch.as_tensor(currents).to(torch.complex128), system.array.ports
    if currents.shape[-1:] != (ports,):
        raise InputError(
            f"currents has shape {list(currents.shape)}. Give [..., {ports}], with 0 on a port that carries "
            "none. For a link's beams, that is link.all_currents.mT."
        )
    u, v = (torch.as_tensor(axis, dtype=torch.float64, device=currents.device) for axis in (u, v))
    try:
        directions = torch.stack(torch.broadcast_tensors(u, v))
    except RuntimeError:
        raise InputError(
            f"u {list(u.shape)} and v {list(v.shape)} do not broadcast. For a grid, give u[:, None] and v."
        ) from None
    radiation, flat = radiation_of(system), directions.reshape(2, directions[0].numel())
    parts = [
        torch.einsum("...n,pnd->...pd", currents, radiation.fields_at(flat[:, part]))
        for part in chunks(max(flat.shape[1], 1), ports)
    ]
    field = torch.cat(parts, dim=-1).squeeze(-2)
    return field.reshape((*field.shape[:-1], *directions.shape[1:]))
