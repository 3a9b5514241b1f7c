"""The `Link` of a user's masks, and of soft masks, in which it is differentiable."""

from functools import cached_property

import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.physics._budgets import Budgets, Drive
from faa_lightning.physics._link import Link, noise_power, white_currents
from faa_lightning.physics._precoders import Precoder, Rzf
from faa_lightning.physics._precoding import squared_magnitude, user_rates
from faa_lightning.physics._soft_circuit import checked_soft_mask, port_matrices, soft_forms
from faa_lightning.physics._system import System


def link(system: System, h: Tensor, mask: Tensor) -> Link:
    """The channel, noise, currents and rates of a batch of masks, in double precision.

    A mask that needs a gradient, or has values between 0 and 1, is soft, as `sum_rate` describes. Its link
    keeps all ports, so M is N, and an idle port has neither a channel nor a current.

    Args:
        h: complex [n, K, N], normalised unless `backend.normalise` is off. They are taken as they are.
        mask: the active ports, bool or 0/1, [n, N] with the same number in each row, or [N] for all channels.
    """
    mask = _checked_mask(system, h, mask)
    if mask.requires_grad or ((mask != 0) & (mask != 1)).any():
        return soft_link(system, h.to(torch.complex128), mask, 1.0)
    counts = mask.sum(-1)
    if counts.min() != counts.max():
        raise InputError(
            f"The masks have between {counts.min():.0f} and {counts.max():.0f} active ports. Give the same "
            "number in each row, or make a link for each number."
        )
    return Link(system, h, mask.nonzero()[:, -1].reshape(*mask.shape[:-1], -1))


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
    mask = _checked_mask(system, h, mask)
    if not penalty > 0:
        raise InputError(f"penalty={penalty} is not allowed. Give a positive number.")
    h = h.to(torch.complex128)
    with torch.autocast(h.device.type, enabled=False):
        rates = soft_link(system, h, mask, penalty).rates.sum(-1)
    if isinstance(system.backend.precoder, str):
        return rates
    return _exact_where_binary(system, h, mask.expand(len(h), -1), rates)


def _checked_mask(system: System, h: Tensor, mask: Tensor) -> Tensor:
    """`mask` as a real tensor [n, N], or [N] if one serves all of the channels `h`."""
    mask, ports = checked_soft_mask(system, mask), system.array.ports
    if not isinstance(h, Tensor) or not h.is_complex() or h.ndim != 3 or h.shape[-1] != ports:
        raise InputError(
            f"h must be a complex torch tensor [n, K, {ports}]. Convert it with torch.as_tensor."
        )
    if mask.shape[:-1] not in ((), (1,), (len(h),)):
        raise InputError(
            f"mask has shape {list(mask.shape)}. Give [{len(h)}, {ports}], or [{ports}] for all."
        )
    return (mask.flatten() if mask.numel() == ports else mask).to(h.device)


def _exact_where_binary(system: System, h: Tensor, masks: Tensor, rates: Tensor) -> Tensor:
    """A user's precoder may treat N ports of which some have no channel differently from M ports."""
    exact = rates.detach().clone()
    for row, mask in enumerate(masks.detach()):
        if ((mask == 0) | (mask == 1)).all():
            exact[row] = Link(system, h[row : row + 1].detach(), mask.nonzero()[:, 0]).rates.sum()
    return exact + (rates - rates.detach())


def soft_link(
    system: System,
    h: Tensor,
    mask: Tensor,
    penalty: float,
    cutoff: float | None = None,
    precoder: Precoder | None = None,
    noise: Tensor | None = None,
) -> Link:
    """The link of soft masks [n, N], or of one [N], in the precision of the inputs.

    Args:
        cutoff: ports with a mask value up to this count as idle and get no gradient. The matrices then have
            only the other ports' rows, which is several times faster once a mask is nearly binary.
        precoder: one to use in place of the system's.
        noise: N₀ in place of that of each channel. With it, h may be [F, n, K, N], and the batch [F, n].
    """
    precoder = precoder or system.precoder
    kind = _SoftRzfLink if isinstance(precoder, Rzf) else _SoftLink
    return kind(system, h, mask, penalty, cutoff, precoder, noise)


class _SoftLink(Link):
    """With the excitations written as √a·x, a soft mask a is an ordinary precoding problem in x.

    Its channel is H·√a, and each budget's matrix B is √a·B·√a, plus c·(1 − a) times its mean diagonal.
    `budgets` and `drive` are in terms of x. On a 0/1 mask, the public attributes are those of `Link`, with
    zeros for the idle ports.
    """

    def __init__(
        self,
        system: System,
        h: Tensor,
        mask: Tensor,
        penalty: float,
        cutoff: float | None,
        precoder: Precoder,
        noise: Tensor | None,
    ) -> None:
        self.system, self.batch_shape, self._precoder = system, tuple(h.shape[:-2]), precoder
        self.noise = (noise_power(system, h) if noise is None else noise).expand(self.batch_shape)
        matrices = port_matrices(system, mask)
        self._admittance = matrices.current
        if matrices.current is not None:
            h = h @ matrices.current
        self._ports = torch.arange(mask.shape[-1], device=mask.device)
        if cutoff is not None:
            kept = self._ports = mask.detach().topk(int((mask > cutoff).sum(-1).max()), sorted=False).indices
            mask, matrices = (mask * (mask > cutoff)).gather(-1, kept), matrices.among(kept)
            h = h.gather(-1, kept[..., None, :].expand(*h.shape[:-1], -1))
        self._mask, self._matrices = mask, matrices
        self._forms = forms = soft_forms(system, matrices, mask)
        # The offset is far below rounding. It gives √a a finite slope at zero, which products then cancel.
        self._root = (mask.clamp_min(0) + torch.finfo(mask.dtype).eps ** 2).sqrt().to(h)
        self._series = penalty * (1 - mask)
        self._scale = self._root[..., None] * self._root[..., None, :]
        self._unpenalised = Budgets((forms.power, forms.current, forms.voltage), system.backend._limits)
        self._diagonals = forms.mean_resistance, torch.ones_like(forms.mean_loop), forms.mean_loop
        self._channel = h * self._root[..., None, :]

    @cached_property
    def h(self) -> Tensor:
        if self._to_currents is None:
            return self._channel
        return self._channel @ torch.linalg.inv(self._to_currents)

    @cached_property
    def positions(self) -> Tensor:
        return super().positions.to(self._mask)

    @cached_property
    def currents(self) -> Tensor:
        return self.drive.currents if self._to_currents is None else self._to_currents @ self.drive.currents

    @cached_property
    def all_currents(self) -> Tensor:
        excited = self._root[..., None] * self.drive.currents
        every = excited.new_zeros(*self.batch_shape, self.system.array.ports, excited.shape[-1])
        every = every.scatter(-2, self._ports[..., None].expand_as(excited), excited)
        return every if self._admittance is None else self._admittance @ every

    @cached_property
    def rates(self) -> Tensor:
        return user_rates(self._channel @ self.drive.currents, self.noise)

    @cached_property
    def budgets(self) -> Budgets:
        power, current, voltage = map(self._penalised, self._unpenalised.matrices, self._diagonals)
        return Budgets((power, current, voltage), self._unpenalised.limits)

    @cached_property
    def drive(self) -> Drive:
        return self._precoder._drive(self._channel, self.noise, self.budgets)

    @cached_property
    def white_gains(self) -> Tensor:
        # The streams of idle ports reach nobody, so they must not count against the limits.
        white = white_currents(self.budgets)
        gamma = self._unpenalised._scaled(self._root[..., None] * white).gamma
        return self._channel @ (gamma[..., None, None] * white)

    @cached_property
    def _to_currents(self) -> Tensor | None:
        """From x to the currents of the active ports. With open idle ports they are the same."""
        if (admittance := self._matrices.current) is None:
            return None
        return self._scale * admittance + torch.diag_embed(1 - self._mask)

    def _penalised(self, matrix: Tensor, diagonal: Tensor) -> Tensor:
        return self._scale * matrix + torch.diag_embed((self._series * diagonal[..., None]).to(matrix))


class _SoftRzfLink(_SoftLink):
    """RZF's r̄ and q̄ must be those of the active ports. It needs only Ξ with the penalty in it."""

    _precoder: Rzf

    @cached_property
    def rates(self) -> Tensor:
        return user_rates(self._channel @ self._unscaled, self.noise * self._demand.amax(-1).clamp_min(1))

    @cached_property
    def drive(self) -> Drive:
        return Drive.scaled(self._unscaled, self._demand, amplify=False)

    @cached_property
    def _unscaled(self) -> Tensor:
        metric = self._penalised(self._forms.rzf_metric(self.system.backend), self._diagonals[1])
        return self._precoder.with_metric(self._channel, metric)

    @cached_property
    def _demand(self) -> Tensor:
        """The share [..., 3] of each budget that the unscaled currents would use."""
        wasted = (self._series * squared_magnitude(self._unscaled).sum(-1)).sum(-1, keepdim=True)
        used = self._unpenalised.usage(self._root[..., None] * self._unscaled)
        limits = self._mask.new_tensor(self._unpenalised.limits)
        return used + wasted * torch.stack(self._diagonals, -1) / limits
