"""The steps in which a mask is built, and which ports each step may take."""

import numpy as np
import torch
from torch import Tensor

from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System


class Plan:
    """The zones are filled in order, one port at each step, so every mask meets the quotas.

    A further pass takes the same steps again. Each of them first frees the port that it chose before, and so
    chooses with all the other M − 1 ports in view.

    Attributes:
        candidates: for each of the M steps of a pass, the ports [C] of its zone.
        to_come: [M, N], the chance that a later step of the first pass takes each port, if it drew by lot.
        tags: [N] whole numbers. Their sum tells a mask from all others, in whatever order it was built.
    """

    def __init__(self, system: System, goal: Goal, passes: int, device: torch.device) -> None:
        zones, quotas = system.zones, system.quotas
        self.active, self.size, self.device = system.array.active, system.array.ports, device
        self.steps = passes * self.active
        zone_of_step = np.repeat(np.arange(len(quotas)), quotas)
        left = quotas - np.cumsum(zone_of_step[:, None] == np.arange(len(quotas)), axis=0)
        members = [
            torch.as_tensor(np.flatnonzero(zones == zone), device=device) for zone in range(len(quotas))
        ]
        self.candidates = [members[zone] for zone in zone_of_step]
        self.to_come = torch.as_tensor((left / np.bincount(zones))[:, zones], device=device)
        self.tags = torch.as_tensor(np.random.default_rng(0).integers(2**50, size=self.size), device=device)
        self.has_spacing = bool(goal.min_spacing)
        self._too_close = torch.as_tensor(goal.too_close(system), device=device) if goal.min_spacing else None

    def start(self, count: int) -> Tensor:
        """One empty mask for each channel, as its ports [n, 1, 0]."""
        return torch.zeros(count, 1, 0, dtype=torch.int64, device=self.device)

    def kept(self, ports: Tensor) -> Tensor:
        """The `ports` [n, B, m] that the next step adds to. A whole mask loses its oldest."""
        return ports[..., 1:] if ports.shape[-1] == self.active else ports

    def masks(self, ports: Tensor) -> Tensor:
        """Bool [..., N] from `ports` [..., m]."""
        empty = torch.zeros(*ports.shape[:-1], self.size, dtype=torch.bool, device=self.device)
        return empty.scatter_(-1, ports, True)

    def allowed(self, ports: Tensor, masks: Tensor, candidates: Tensor) -> Tensor:
        """Which `candidates` [C] may join `ports` [n, B, m], whose `masks` are given too. Bool [n, B, C].

        Where the spacing leaves none, any idle one may. That mask is finished, and then found to be crowded.
        """
        idle = ~masks.index_select(-1, candidates)
        if self._too_close is None:
            return idle
        spaced = idle & ~self._too_close[:, candidates][ports].any(-2)
        return torch.where(spaced.any(-1, keepdim=True), spaced, idle)

    def close_pairs(self, ports: Tensor) -> Tensor:
        """How many pairs of `ports` [..., m] are closer than `min_spacing`, [...]."""
        if self._too_close is None:
            return ports.new_zeros(ports.shape[:-1])
        return self._too_close[ports[..., None], ports[..., None, :]].sum((-2, -1)) // 2
