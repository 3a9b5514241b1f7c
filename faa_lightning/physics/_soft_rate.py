"""The sum rate as a differentiable function of the port mask."""

import numpy as np
import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.physics._precoding import user_rates
from faa_lightning.physics._soft_circuit import checked_soft_mask, driven, port_matrices
from faa_lightning.physics._system import System


def sum_rate(system: System, h: Tensor, mask: Tensor, *, penalty: float = 1.0) -> Tensor:
    """The sum rate under the drive limits, differentiable in the mask.

    On a 0/1 mask this is the paper's R_EM, under the system's impedance, idle load and limits. A value a in
    between acts as a resistor in series with the port, c·(1 − a)/a times the port's own resistance. So an
    idle port has a gradient too, which tells what switching it on would bring.

    Args:
        h: normalised channels, complex [n, K, N].
        mask: how far each port is switched on, [n, N] in [0, 1]. One mask [N] serves all channels, and
            costs one N×N solve instead of n.
        penalty: c. A low value makes a half-open port nearly as good as an active one.
    Returns:
        [n] in bit/s/Hz, on the device of the inputs. It is computed and returned in double precision.
    """
    mask, ports = checked_soft_mask(system, mask), system.array.ports
    if not isinstance(h, Tensor) or not h.is_complex() or h.ndim != 3 or h.shape[-1] != ports:
        raise InputError(
            f"h must be a complex torch tensor [n, K, {ports}]. Convert it with torch.as_tensor."
        )
    if mask.shape[:-1] not in ((), (1,), (len(h),)):
        raise InputError(
            f"mask has shape {list(mask.shape)}. Give [{len(h)}, {ports}], or [{ports}] for all."
        )
    if not penalty > 0:
        raise InputError(f"penalty={penalty} is not allowed. Give a positive number.")
    with torch.autocast(h.device.type, enabled=False):
        return soft_user_rates(system, h.to(torch.complex128), mask.reshape(-1, ports), penalty).sum(-1)


def soft_user_rates(
    system: System, h: Tensor, mask: Tensor, penalty: float, cutoff: float | None = None
) -> Tensor:
    """Each user's rate [n, K], for masks [n, N] or [1, N], in the precision of the inputs.

    Args:
        cutoff: ports with a mask value up to this count as idle and get no gradient. The matrices then have
            only the other ports' rows, which is several times faster once a mask is nearly binary.
    """
    backend, matrices, noise = system.backend, port_matrices(system, mask), _noise_power(system, h)
    if matrices.current is not None:
        h = h @ matrices.current
    if cutoff is not None:
        kept = mask.detach().topk(int((mask > cutoff).sum(-1).max()), sorted=False).indices
        mask, matrices = (mask * (mask > cutoff)).gather(-1, kept), matrices.among(kept)
        h = h.gather(-1, kept[:, None].expand(*h.shape[:-1], -1))
    count, identity = mask.sum(-1), torch.eye(mask.shape[-1], dtype=h.dtype, device=h.device)

    # The three budgets as Hermitian forms of the excitation, and r̄ and q̄ of the array that the sources see.
    voltage = matrices.source.mH @ (mask[..., None] * matrices.source)
    if matrices.current is None:
        power, current, impedance, loop = matrices.power, identity, matrices.voltage, matrices.source
    else:
        through_active = matrices.current.mH @ (mask[..., None] * matrices.current)
        power = matrices.power - np.real(system._idle_impedance or 0) * through_active
        current = through_active + torch.diag_embed(1 - mask)
        impedance = torch.linalg.solve(driven(matrices.current, mask), matrices.voltage, left=False)
        loop = impedance + backend.source_resistance * identity
    mean_resistance = (mask * impedance.diagonal(dim1=-2, dim2=-1).real).sum(-1) / count
    mean_loop = (mask[:, None] @ _squared(loop) @ mask[..., None]).flatten() / count

    metric = (
        power / mean_resistance[:, None, None]
        + backend.eta_current * current
        + voltage * (backend.eta_voltage / mean_loop)[:, None, None]
    )
    basis = _solve(metric * mask[:, None] + penalty * torch.diag_embed(1 - mask), h.mH)
    gram = (h * mask[:, None]) @ basis
    users = torch.eye(h.shape[-2], dtype=h.dtype, device=h.device)
    inverse = torch.linalg.inv_ex(gram + backend.lambda_rzf * users).inverse
    unscaled = basis @ inverse
    excitation = mask[..., None] * unscaled
    wasted = penalty * (mask * (1 - mask) * _squared(unscaled).sum(-1)).sum(-1)

    def spent(form: Tensor) -> Tensor:
        product = excitation if form is identity else _times(form, excitation)
        return (excitation.conj() * product).real.sum((-2, -1))

    demands = (
        torch.ones_like(wasted),
        (spent(power) + mean_resistance * wasted) / backend.max_power,
        (spent(current) + wasted) / backend.max_current_sq,
        (spent(voltage) + mean_loop * wasted) / backend.max_voltage_sq,
    )
    return user_rates(gram @ inverse, noise * torch.stack(demands).amax(0))


def _squared(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()


def _side_by_side(columns: Tensor) -> Tensor:
    """[n, P, K] → [P, n·K], so that a matrix that all channels share is factorised or read only once."""
    return columns.transpose(0, 1).flatten(1)


def _solve(matrix: Tensor, columns: Tensor) -> Tensor:
    # The `_ex` form lets a NaN reach the caller's own check.
    if len(matrix) > 1:
        return torch.linalg.solve_ex(matrix, columns).result
    solved = torch.linalg.solve_ex(matrix[0], _side_by_side(columns)).result
    return solved.unflatten(1, (len(columns), -1)).transpose(0, 1)


def _times(matrix: Tensor, columns: Tensor) -> Tensor:
    if matrix.ndim == 3 and len(matrix) > 1:
        return matrix @ columns
    product = matrix.reshape(matrix.shape[-2:]) @ _side_by_side(columns)
    return product.unflatten(1, (len(columns), -1)).transpose(0, 1)


def _noise_power(system: System, h: Tensor) -> Tensor:
    """`System._noise_power` on the device of h [n, K, N], and differentiable in it."""
    powers = _squared(h).flatten(-2)
    median = (powers.median(-1).values - (-powers).median(-1).values) / 2  # torch's median is the lower one
    return median * float(system._noise_power(np.ones((1, 1))))
