"""`policy` as it is deployed."""

from collections.abc import Callable

import numpy as np
import torch
from torch import nn

from faa_lightning._chunks import chunks
from faa_lightning.channels._bands import Bands
from faa_lightning.physics._geometry import mask_of
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector, Traits
from faa_lightning.selectors._policy.decoding import beam_search
from faa_lightning.selectors._policy.policy import Policy

# Under a spacing or a target, a beam finishes this many times its width, as the first masks may break a rule.
_SPARE = 4
# Where all of them do, the channel gets a second search that is this many times as wide.
_WIDER = 8


class PolicySelector(Selector):
    """The policy's most probable mask that keeps all rules, or with a `beam` the best of so many.

    Args:
        network: called as `policy` asks, on the CPU.
        repair: from a bool mask [N] that breaks a rule to the ports [M] of a near one that keeps all. It is
            None if the quotas are the only rule.
    """

    traits = Traits(keeps_zones=True, tuned_to_model=True)

    def __init__(
        self,
        system: System,
        goal: Goal,
        policy: Policy,
        network: nn.Module,
        beam: int,
        repair: Callable[[np.ndarray], np.ndarray] | None,
    ) -> None:
        super().__init__(system)
        # A stored selector may be measured on another system, and still chooses on this one.
        self._chosen_on, self._goal, self._policy, self._network = system, goal, policy, network
        self._beam, self._repair = beam, repair

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        with torch.inference_mode(), torch.autocast("cpu", enabled=False):
            ports = self._ports(Bands.of(self._chosen_on, bands), self._beam)
        return mask_of(ports, bands.shape[-1])

    def _ports(self, bands: Bands, width: int) -> np.ndarray:
        """The active ports [n, M], from a search that keeps `width` masks at each step."""
        plan, found = self._policy.plan, []
        for part in (
            bands[rows] for rows in chunks(len(bands), width * self._policy.entries(*bands.h.shape[1:3]))
        ):
            chooser = self._policy.chooser(self._network, torch.tensor(part.h), torch.tensor(part.noise))
            finished = width if self._repair is None else _SPARE * width
            ports = np.sort(beam_search(plan, chooser, len(part), width, finished).numpy())
            if self._repair is not None:
                ports = self._within_the_rules(part, ports, width)
            found.append(self._best(part, ports))
        return np.concatenate(found)

    def _within_the_rules(self, bands: Bands, ports: np.ndarray, width: int) -> np.ndarray:
        """The first `beam` masks in each row of `ports` [n, B, M] that keep all rules. The first fills up."""
        assert self._repair is not None
        masks, kept = mask_of(ports, bands.h.shape[-1]), np.zeros(ports.shape[:2], bool)
        for first in range(
            0, ports.shape[1], self._beam
        ):  # a PSLL is dear, so no more are judged than needed
            rows, block = kept.sum(axis=1) < self._beam, slice(first, first + self._beam)
            if rows.any():
                kept[rows, block] = self._goal.feasible(self._chosen_on, masks[rows, block])
        order = np.argsort(~kept, axis=1, kind="stable")[:, : self._beam]
        order = np.where(np.take_along_axis(kept, order, axis=1), order, order[:, :1])
        ports = np.take_along_axis(ports, order[..., None], axis=1)
        if len(failed := np.flatnonzero(~kept.any(axis=1))):
            if width == self._beam:
                ports[failed] = self._ports(bands[failed], _WIDER * width)[:, None]
            else:
                ports[failed] = np.sort([self._repair(mask) for mask in masks[failed, 0]])[:, None]
        return ports

    def _best(self, bands: Bands, ports: np.ndarray) -> np.ndarray:
        """Of the masks `ports` [n, B, M], the one with the highest objective on the known channel."""
        if ports.shape[1] == 1:
            return ports[:, 0]
        values = self._goal.values(self._chosen_on, torch.tensor(bands.h), bands.noise, ports)
        return ports[np.arange(len(ports)), values.argmax(1).numpy()]
