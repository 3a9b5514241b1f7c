"""The built-in network of `policy`."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from faa_lightning.selectors._policy.settings import COUPLING_FEATURES, POLICY_FEATURES, SIDELOBE_FEATURES

# Scores must come to differ by several units, which small weights would take many steps to reach.
_OUTPUT_GAIN = 4.0


class PolicyNetwork(nn.Module):
    """Two layers that all ports share, with one mean over the allowed ports between them, and a linear path.

    Args:
        ports: N, to learn a vector for each port and a weight for each pair too. That ties it to the array.
    """

    def __init__(self, width: int, ports: int | None = None) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(len(POLICY_FEATURES), width), nn.Linear(width, width)
        self.pooled, self.last = nn.Linear(width, width, bias=False), nn.Linear(width, 1, bias=False)
        self.direct = nn.Linear(len(POLICY_FEATURES), 1, bias=False)
        # Some features are zero on some arrays. From zero, their weights then do no harm on any other array.
        absent = (*COUPLING_FEATURES, *SIDELOBE_FEATURES)
        with torch.no_grad():
            self.direct.weight.zero_()
            self.first.weight[:, [name.removeprefix("average_") in absent for name in POLICY_FEATURES]] = 0
        self.port_vectors = None if ports is None else nn.Parameter(torch.zeros(ports, width))
        self.pair_weights = None if ports is None else nn.Parameter(torch.zeros(ports, ports))

    def forward(self, features: Tensor, ports: Tensor, chosen: Tensor) -> Tensor:
        """Scores [n, C] from the `features` [n, C, D] of the `ports` [C], and the mask `chosen` [n, N]."""
        hidden, allowed = self.first(features), features[:, None, :, -1].contiguous()
        hidden = silu(hidden if self.port_vectors is None else hidden + self.port_vectors[ports])
        mean = allowed @ hidden / allowed.sum(-1, keepdim=True)
        hidden = silu(self.second(hidden) + self.pooled(mean))
        scores = _OUTPUT_GAIN * (self.last(hidden) + self.direct(features))[..., 0]
        if self.pair_weights is None:
            return scores
        return scores + chosen.to(features.dtype) @ self.pair_weights[:, ports]
