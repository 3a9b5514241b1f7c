"""The array as its active ports see it, with the idle ports open or loaded."""

import torch
from torch import Tensor


class Circuit:
    """Z_eff = Z_SS − Z_SP·T and H_eff = H_S − H_P·T, where T = (Z_PP + Z_L·I)⁻¹ Z_PS on the idle set P.

    With Y ∝ (Z + Z_L·I)⁻¹ the stacked matrix [I; −T] is Y_{:,S}·Y_SS⁻¹, so a mask costs one M×M solve
    however many ports are idle.

    Args:
        impedance: Z [N, N], ohms.
        admittance: Y [N, N] at any scale, or None for open idle ports.
        ports: S, [..., M].
    """

    def __init__(self, impedance: Tensor, admittance: Tensor | None, ports: Tensor) -> None:
        self._ports = ports
        self._size = len(impedance)
        block = ports[..., :, None], ports[..., None, :]
        if admittance is None:
            self._spread = None
            self.impedance = impedance[block]
        else:
            self._spread = torch.linalg.solve(admittance[block], admittance[ports]).mT  # Y is symmetric
            self.impedance = impedance[ports] @ self._spread

    def channel(self, h: Tensor) -> Tensor:
        """H_eff [..., K, M] from H [..., K, N]."""
        if self._spread is not None:
            return h @ self._spread
        return h.gather(-1, self._ports[..., None, :].expand(*h.shape[:-1], -1))

    def all_currents(self, active: Tensor) -> Tensor:
        """The currents on all ports [..., N] when the active ports carry `active` [..., M]."""
        if self._spread is not None:
            return (self._spread @ active[..., None])[..., 0]
        currents = active.new_zeros(*active.shape[:-1], self._size)
        return currents.scatter(-1, self._ports.expand_as(active), active)
