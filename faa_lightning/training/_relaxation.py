"""Zone-wise Gumbel top-m with a straight-through gradient."""

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning.physics._geometry import zone_members, zone_quotas
from faa_lightning.physics._settings import Array

# Halvings of the interval in which a zone's threshold lies. A Newton step then finishes it.
_BISECTIONS = 16


class ZoneRelaxation(nn.Module):
    """Turns scores into a mask that keeps the zone quotas, and that a gradient can pass through.

    Args:
        array: whose zones and quotas to keep.
        tau: the temperature τ. A low one makes the soft mask nearly binary.
        keep_quota: the paper clips the soft mask at 1, so in a zone with several active ports it sums to less
            than the quota. With this set it is σ((z − t)/τ) there, with the threshold t that fills the quota.
    """

    def __init__(self, array: Array, tau: float = 0.6, *, keep_quota: bool = False) -> None:
        super().__init__()
        self.tau, self._thresholded = tau, keep_quota and zone_quotas(array).max() > 1
        members = zone_members(array)
        sizes = np.array([len(ports) for ports in members])
        zones = torch.tensor(
            np.array([np.pad(ports, (0, sizes.max() - len(ports)), "edge") for ports in members])
        )
        padding = torch.from_numpy(np.arange(sizes.max()) >= sizes[:, None])
        places = torch.arange(zones.numel())[~padding.flatten()]
        # They are no buffers, which weight averaging would take for numbers to average.
        self._constants = (
            zones,  # [zones, P], the ports of each; a smaller zone repeats its last one
            padding,  # bool [zones, P], true at those repeats
            torch.from_numpy(zone_quotas(array))[:, None],  # m_b
            places[zones[~padding].argsort()],  # [N], from zone order back to port order
        )

    def forward(self, perturbed: Tensor) -> tuple[Tensor, Tensor]:
        """a_soft = clip(m_b·softmax((z + g)/τ), 0, 1) in each zone, and a_tr = a_hard + a_soft − sg(a_soft).

        Args:
            perturbed: the scores plus any noise, z + g, [n, N].
        Returns:
            a_tr and a_soft, each [n, N]. The values of a_tr are exactly 0 and 1.
        """
        zones, padding, quotas, port_order = (values.to(perturbed.device) for values in self._constants)
        by_zone = perturbed.index_select(-1, zones.flatten()).unflatten(-1, zones.shape)
        by_zone = by_zone.masked_fill(padding, -torch.inf)
        if self._thresholded:
            soft = _filled_to_quota(by_zone / self.tau, quotas)
        else:
            soft = (quotas * (by_zone / self.tau).softmax(-1)).clamp(0, 1)
        in_top = torch.arange(by_zone.shape[-1], device=by_zone.device) < quotas
        ranking = by_zone.detach().argsort(dim=-1, descending=True, stable=True)
        hard = torch.zeros_like(soft).scatter(-1, ranking, in_top.to(soft).expand_as(soft))
        hard, soft = (mask.flatten(-2).index_select(-1, port_order) for mask in (hard, soft))
        return hard + (soft - soft.detach()), soft


def _filled_to_quota(logits: Tensor, quotas: Tensor) -> Tensor:
    """σ(logits − t) with a t for each zone that makes it sum to the quota. [..., zones, P] → the same."""
    with torch.no_grad():
        low = logits.nan_to_num(neginf=torch.inf).amin(-1, keepdim=True) - 20  # past the padding
        high = logits.amax(-1, keepdim=True) + 20
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_many = (logits - middle).sigmoid().sum(-1, keepdim=True) > quotas
            low, high = torch.where(too_many, middle, low), torch.where(too_many, high, middle)
        near = (logits - middle).sigmoid()
        slope = (near * (1 - near)).sum(-1, keepdim=True).clamp_min(1e-4)
    # The Newton step is taken with gradients, and so carries the threshold's dependence on the logits.
    threshold = middle + ((logits - middle).sigmoid().sum(-1, keepdim=True) - quotas) / slope
    return (logits - threshold).sigmoid()
