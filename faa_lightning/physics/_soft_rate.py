"""The sum rate as a differentiable function of the port mask."""

import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.physics._budgets import Budgets
from faa_lightning.physics._link import link
from faa_lightning.physics._precoders import Precoder, Rzf
from faa_lightning.physics._precoding import squared_magnitude, user_rates
from faa_lightning.physics._soft_circuit import checked_soft_mask, port_matrices, soft_forms
from faa_lightning.physics._system import System


def sum_rate(system: System, h: Tensor, mask: Tensor, *, penalty: float = 1.0) -> Tensor:
    """The sum rate under the drive limits, differentiable in the mask.

    On a 0/1 mask this is the paper's R_EM, under the system's precoder, idle load and limits. A value a in
    between acts as a resistor in series with the port, c·(1 − a)/a times the port's own resistance. So an
    idle port has a gradient too, which tells what switching it on would bring.

    Args:
        h: complex [n, K, N], normalised unless `backend.normalise` is off. They are taken as they are.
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
    h, shared = h.to(torch.complex128), mask.numel() == ports
    with torch.autocast(h.device.type, enabled=False):
        rates = soft_user_rates(system, h, mask.flatten() if shared else mask, penalty).sum(-1)
    if isinstance(system.backend.precoder, str):
        return rates
    return _exact_where_binary(system, h, mask.expand(len(h), ports), rates)


def _exact_where_binary(system: System, h: Tensor, masks: Tensor, rates: Tensor) -> Tensor:
    """A user's precoder may treat N ports of which some have no channel differently from M ports."""
    exact = rates.detach().clone()
    for row, mask in enumerate(masks.detach()):
        if ((mask == 0) | (mask == 1)).all():
            exact[row] = link(system, h[row : row + 1].detach(), mask.nonzero()[:, 0])[0].sum()
    return exact + (rates - rates.detach())


def soft_user_rates(
    system: System,
    h: Tensor,
    mask: Tensor,
    penalty: float,
    cutoff: float | None = None,
    precoder: Precoder | None = None,
    noise: Tensor | None = None,
) -> Tensor:
    """Each user's rate [n, K], for masks [n, N] or one mask [N], in the precision of the inputs.

    The excitations are written as √a·x. In terms of x the channel is H·√a, and each budget's matrix B is
    √a·B·√a, plus c·(1 − a) times its mean diagonal. That is an ordinary precoding problem.

    Args:
        cutoff: ports with a mask value up to this count as idle and get no gradient. The matrices then have
            only the other ports' rows, which is several times faster once a mask is nearly binary.
        precoder: one to use in place of the system's.
        noise: N₀ in place of each channel's own. With it, h may be [F, n, K, N], and the rates [F, n, K].
    """
    backend, matrices = system.backend, port_matrices(system, mask)
    noise = _noise_power(system, h) if noise is None else noise
    if matrices.current is not None:
        h = h @ matrices.current
    if cutoff is not None:
        kept = mask.detach().topk(int((mask > cutoff).sum(-1).max()), sorted=False).indices
        mask, matrices = (mask * (mask > cutoff)).gather(-1, kept), matrices.among(kept)
        h = h.gather(-1, kept[..., None, :].expand(*h.shape[:-1], -1))
    forms = soft_forms(system, matrices, mask)
    # The offset is far below rounding. It gives √a a finite slope at zero, which the products then cancel.
    root = (mask.clamp_min(0) + torch.finfo(mask.dtype).eps ** 2).sqrt()
    root, series = root.to(h), penalty * (1 - mask)
    scale = root[..., None] * root[..., None, :]
    limits = backend._limits
    budgets = Budgets((forms.power, forms.current, forms.voltage), limits)
    diagonals = forms.mean_resistance, torch.ones_like(forms.mean_loop), forms.mean_loop
    h, precoder = h * root[..., None, :], precoder or system.precoder

    def penalised(matrix: Tensor, diagonal: Tensor) -> Tensor:
        return scale * matrix + torch.diag_embed((series * diagonal[..., None]).to(matrix))

    if not isinstance(precoder, Rzf):
        power, current, voltage = map(penalised, budgets.matrices, diagonals)
        return user_rates(
            h @ precoder._drive(h, noise, Budgets((power, current, voltage), limits)).currents, noise
        )
    # RZF's r̄ and q̄ must be those of the active ports. It needs only Ξ with the penalty in it.
    unscaled = precoder.with_metric(h, penalised(forms.rzf_metric(backend), diagonals[1]))
    wasted = (series * squared_magnitude(unscaled).sum(-1)).sum(-1, keepdim=True)
    demand = budgets.usage(root[..., None] * unscaled) + wasted * torch.stack(
        diagonals, -1
    ) / mask.new_tensor(limits)
    return user_rates(h @ unscaled, noise * demand.amax(-1).clamp_min(1))


def _noise_power(system: System, h: Tensor) -> Tensor:
    """`System.noise_power` on the device of h [n, K, N], and differentiable in it."""
    if system.backend.noise == "fixed":
        return torch.full_like(h.real[..., 0, 0], system._unit_noise)
    if h.device.type == "cpu" and not h.requires_grad:  # where the compiled median is several times faster
        return torch.from_numpy(system.noise_power(h.numpy(force=True))).to(h.real)
    powers = squared_magnitude(h).flatten(-2)
    median = (powers.median(-1).values - (-powers).median(-1).values) / 2  # torch's median is the lower one
    return median * system._unit_noise
