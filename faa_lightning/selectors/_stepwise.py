"""Masks that are built one port at a time, or changed by one swap, within the zones and the spacing."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from faa_lightning.physics._geometry import mask_of
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System

# Takes the indices [n] of some channels, their partial masks [n, B, m], and which ports may join each, bool
# [n, B, N]. Gives the worth [n, B, N] of each mask with each of those ports added.
Scorer = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Steps:
    """The steps that `goal` allows on `system`. A mask is the list of its ports, ascending."""

    def __init__(self, system: System, goal: Goal) -> None:
        self._system, self._goal = system, goal
        self._clash = goal.too_close(system) | np.eye(system.array.ports, dtype=bool)
        self._same_zone = system.zones[:, None] == system.zones

    @cached_property
    def reference(self) -> np.ndarray:
        """One mask [M] that keeps all rules of the goal, whatever the channel. Having none is refused."""
        size = self._system.array.ports
        # Taking the first port that fits packs a grid as tightly as an annealing rarely does.
        packed, found = self._beam(
            lambda rows, ports, allowed: -np.arange(size) - 0.0 * allowed, np.arange(1), 1, None
        )
        if found.all() and self._goal.feasible(self._system, mask_of(packed[0, 0], size)):
            return packed[0, 0]
        from faa_lightning._search.annealing import feasible_ports
        from faa_lightning._search.problem import Problem

        geometry = Problem(self._system, self._goal.replace(objective="sum_rate"))
        return np.sort(feasible_ports(geometry, np.random.default_rng(0)))

    def grow(self, scorer: Scorer, count: int, width: int = 1) -> np.ndarray:
        """The `width` best masks of a beam search on each of `count` channels, [count, width, M], best first.

        A width of 1 is the greedy rule. If fewer masks are found, the best fills the rest. A channel on which
        the spacing leaves no port to add starts again, and then only adds ports that leave a way to finish.
        """
        ports, found = self._beam(scorer, np.arange(count), width, None)
        if len(stuck := np.flatnonzero(~found[:, 0])):
            ports[stuck], found[stuck] = self._beam(scorer, stuck, width, self.reference)
        return np.where(found[..., None], ports, ports[:, :1])

    def neighbours(self, ports: np.ndarray) -> np.ndarray:
        """All masks [n, S, M] one swap away from `ports` [n, M]. A mask with fewer fills up with itself."""
        clashes, size = self._clash[ports], len(self._clash)
        allowed = self._same_zone[ports] & (clashes.sum(axis=1, keepdims=True) == clashes)
        np.put_along_axis(allowed, ports[..., None], False, axis=-1)
        swaps, is_real = true_indices(allowed.reshape(len(ports), -1))
        slots, new = np.divmod(swaps, size)
        changed = is_real[..., None] & (slots[..., None] == np.arange(ports.shape[1]))
        return np.sort(np.where(changed, new[..., None], ports[:, None]), axis=-1)

    def _beam(
        self, scorer: Scorer, rows: np.ndarray, width: int, way_out: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The masks [n, width, M] for the channels `rows`, and which of them were finished, [n, width].

        Args:
            way_out: a whole mask [M]. Each partial mask then keeps a set of ports that would complete it,
                and may only add a port that can take the place of one of them.
        """
        system, size, each = self._system, len(self._clash), np.arange(len(rows))[:, None]
        ports, alive = np.zeros((len(rows), 1, 0), np.int64), np.ones((len(rows), 1), bool)
        blocked = np.zeros((len(rows), 1, size), bool)
        room = np.broadcast_to(system.quotas[system.zones], blocked.shape)  # left in each port's zone
        rest = None if way_out is None else np.broadcast_to(mask_of(way_out, size), blocked.shape)
        # The sum of a mask's tags tells it from all others, in whatever order its ports were added.
        tags = np.random.default_rng(0).integers(2**63, size=size, dtype=np.uint64)
        for _ in range(system.array.active):
            allowed = ~blocked & (room > 0) & alive[..., None]
            if rest is not None:
                displaced = rest.astype(np.float32) @ self._clash
                in_zone = rest.astype(np.float32) @ (self._clash & self._same_zone)
                allowed &= (displaced <= 1) & (displaced == in_zone)
            lowest = np.finfo(float).min  # a mask with no worth at all still beats one that is not allowed
            worth = np.where(allowed, np.fmax(scorer(rows, ports, allowed), lowest), -np.inf)
            names = tags[ports].sum(axis=-1, keepdims=True) + tags
            best, alive = _best_distinct(worth.reshape(len(rows), -1), names.reshape(len(rows), -1), width)
            parent, new = np.divmod(best, size)
            ports = np.sort(np.concatenate([ports[each, parent], new[..., None]], axis=-1), axis=-1)
            blocked, room = (
                blocked[each, parent] | self._clash[new],
                room[each, parent] - self._same_zone[new],
            )
            if rest is not None:
                rest = rest[each, parent]
                leaving = (rest * self._same_zone[new] * (1 + self._clash[new])).argmax(axis=-1)
                np.put_along_axis(rest, leaving[..., None], False, axis=-1)
        return ports, alive


def true_indices(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each row of the bool `flags` [n, C] is true, as [n, most], and which of those entries count."""
    indices = np.argsort(~flags, axis=1, kind="stable")[:, : max(flags.sum(axis=1).max(), 1)]
    return indices, np.take_along_axis(flags, indices, axis=1)


def _best_distinct(worth: np.ndarray, names: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices [n, width] of each row's highest `worth` with distinct `names`, and which are allowed."""
    best, found = np.empty((len(worth), width), np.int64), np.empty((len(worth), width), bool)
    each = np.arange(len(worth))
    for place in range(width):
        best[:, place] = top = worth.argmax(axis=1)
        found[:, place] = worth[each, top] > -np.inf
        worth[names == names[each, top, None]] = -np.inf
    return best, found
