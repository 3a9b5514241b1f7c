"""Zone-wise Gumbel top-m with a straight-through gradient."""

import torch
from torch import Tensor, nn

from faa_lightning.physics._geometry import zone_ports, zone_quotas
from faa_lightning.physics._settings import Array


class ZoneRelaxation(nn.Module):
    zones: Tensor  # [zones, ports per zone]
    quotas: Tensor  # m_b, [zones, 1]
    port_order: Tensor  # [N], from zone order back to port order

    def __init__(self, array: Array, tau: float) -> None:
        super().__init__()
        self.tau = tau
        zones = torch.from_numpy(zone_ports(array))
        self.register_buffer("zones", zones, persistent=False)
        self.register_buffer("quotas", torch.from_numpy(zone_quotas(array))[:, None], persistent=False)
        self.register_buffer("port_order", zones.flatten().argsort(), persistent=False)

    def forward(self, perturbed: Tensor) -> tuple[Tensor, Tensor]:
        """a_soft = clip(m_b·softmax((z + g)/τ), 0, 1) in each zone, and a_tr = a_hard + a_soft − sg(a_soft).

        Args:
            perturbed: z + g, [n, N].
        Returns:
            a_tr and a_soft, each [n, N]. The values of a_tr are exactly 0 and 1.
        """
        by_zone = perturbed.index_select(-1, self.zones.flatten()).unflatten(-1, self.zones.shape)
        soft = (self.quotas * (by_zone / self.tau).softmax(-1)).clamp(0, 1)
        in_top = torch.arange(by_zone.shape[-1], device=by_zone.device) < self.quotas
        ranking = by_zone.detach().argsort(dim=-1, descending=True, stable=True)
        hard = torch.zeros_like(soft).scatter(-1, ranking, in_top.to(soft).expand_as(soft))
        hard, soft = (mask.flatten(-2).index_select(-1, self.port_order) for mask in (hard, soft))
        return hard + (soft - soft.detach()), soft
