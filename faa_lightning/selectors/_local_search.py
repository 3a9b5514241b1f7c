"""`local_search`: greedy on the objective itself, and then swaps until none helps."""

from functools import partial
from typing import Any

import numpy as np
import torch

from faa_lightning._chunks import chunks
from faa_lightning.channels._bands import Bands
from faa_lightning.physics._geometry import mask_of
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector, Traits
from faa_lightning.selectors._logdet import log_dets
from faa_lightning.selectors._stepwise import Steps, true_indices

# Relative to the objective. Rounding alone must not keep a climb going.
_LEAST_GAIN = 1e-9


class LocalSearch(Selector):
    """A mask that keeps all rules, and that no single swap within them improves.

    It adds the port that most raises the objective until it has M. If that mask misses the PSLL target, it
    takes the swap with the lowest PSLL until the target is met. Then it takes the best swap until none gains.

    Attributes:
        goal: its objective and its rules.
        steps: the steps that those allow.
    """

    traits = Traits(keeps_zones=True, tuned_to_model=True)

    def __init__(self, system: System, goal: Goal) -> None:
        super().__init__(system)
        self.goal = goal.for_system(system)
        self.traits = self.traits.but(objective=self.goal.objective)
        self.steps = Steps(system, self.goal)
        _ = self.steps.reference  # rules that no mask keeps are refused now
        swaps = int(np.bincount(system.zones) @ system.quotas)
        self._entries = max(swaps, system.array.ports) * system.array.active  # that one mask's swaps take

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        return mask_of(self.ports(Bands.of(self.system, bands)), bands.shape[-1])

    @torch.no_grad()
    def ports(self, bands: Bands) -> np.ndarray:
        """The active ports [n, M] for each of the `bands`."""
        self.system.precoder._check_size(bands.h.shape[-2], self.system.array.active)
        found = []
        for part in (bands[rows] for rows in chunks(len(bands), self._entries)):
            greedy = self.steps.grow(partial(self._values_with_each_port, part), len(part))[:, 0]
            found.append(self._climbed(part, self.on_target(greedy)))
        return np.concatenate(found)

    def on_target(self, ports: np.ndarray) -> np.ndarray:
        """The masks `ports` [n, M], each swapped down to the PSLL target.

        One that ends in a local minimum above the target gives way to a fixed mask that meets it.
        """
        if (target := self.goal.psll_target_db) is None:
            return ports
        ports, level = ports.copy(), self._levels(ports)
        for part in chunks(len(ports), self._entries):
            rows = np.arange(len(ports))[part]
            while len(rows := rows[level[rows] > target]):
                tried = self.steps.neighbours(ports[rows])
                levels = self._levels(tried)
                is_lower = levels.min(axis=1) < level[rows] - _LEAST_GAIN
                lowest = tried[np.arange(len(rows)), levels.argmin(axis=1)]
                ports[rows] = np.where(is_lower[:, None], lowest, self.steps.reference)
                level[rows] = np.where(is_lower, levels.min(axis=1), target)
        return ports

    def _climbed(self, bands: Bands, ports: np.ndarray) -> np.ndarray:
        rows, value = np.arange(len(ports)), self._values(bands, ports[:, None])[:, 0]
        while len(rows):
            tried = self.steps.neighbours(ports[rows])
            values = self._values(bands[rows], tried)
            gains = values - _LEAST_GAIN * np.nan_to_num(abs(values)) > value[rows, None]
            if self.goal.psll_target_db is not None and gains.any():
                gains[gains] = self._levels(tried[gains]) <= self.goal.psll_target_db
            moves = np.flatnonzero(gains.any(axis=1))
            rows, best = rows[moves], np.where(gains, values, -np.inf)[moves].argmax(axis=1)
            ports[rows], value[rows] = tried[moves, best], values[moves, best]
        return ports

    def _values_with_each_port(
        self, bands: Bands, rows: np.ndarray, ports: np.ndarray, allowed: np.ndarray
    ) -> np.ndarray:
        """A `Scorer` for a beam of one. The log-determinant stands in while the objective has no value."""
        new, is_real = true_indices(allowed[:, 0])
        idle = (~mask_of(ports[:, 0], allowed.shape[-1])).argmax(axis=1)
        new_or_idle = np.where(is_real, new, idle[:, None])
        tried = np.concatenate([ports.repeat(new.shape[1], axis=1), new_or_idle[..., None]], axis=-1)
        try:
            values = self._values(bands[rows], np.sort(tried, axis=-1))
        except Exception:
            # zf needs a port for each user, and the user's code may count on all M. A fault in that code
            # shows itself on whole masks.
            if tried.shape[-1] == self.system.array.active:
                raise
            return log_dets(self.system, bands, rows, ports)
        worth = np.zeros(allowed[:, 0].shape)
        np.put_along_axis(worth, new, values, axis=1)
        return worth[:, None]

    def _values(self, bands: Bands, ports: np.ndarray) -> np.ndarray:
        return self.goal.values(self.system, bands.h, bands.noise, ports).numpy()

    def _levels(self, ports: np.ndarray) -> np.ndarray:
        flat, size = ports.reshape(-1, ports.shape[-1]), self.system.array.ports
        levels = [
            self.goal.level_db(self.system, mask_of(flat[part], size)) for part in chunks(len(flat), size)
        ]
        return np.concatenate(levels).reshape(ports.shape[:-1])


def make_local_search(system: System, **goal: Any) -> LocalSearch:
    """`goal` may hold `objective`, `psll_target_db`, `psll_target_kind` and `min_spacing`."""
    return LocalSearch(system, Goal(**goal))
