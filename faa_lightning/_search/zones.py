"""Zones of any sizes in any layout, and the slots and swaps that they allow."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

# A port itself and its nearest neighbours. A longer move mostly leaves a hole and crowds other ports.
_NEARBY = 13
# The share of random swaps that go anywhere in the zone, so that a port can still reach a distant hole.
_LONG_SHARE = 0.2
# Such a swap aims at a port in proportion to this power of its distance from the active ones.
_HOLE_PREFERENCE = 8


class Zones:
    """Zone b holds the ports `members[b]`, of which `quotas[b]` are active. A mask has a slot for each.

    Attributes:
        swaps: [S, 2], each slot with each port of its zone.
    """

    def __init__(self, members: Sequence[np.ndarray], quotas: np.ndarray, positions: np.ndarray) -> None:
        self._members, self._quotas, self._positions = members, quotas, positions
        self._zone_of = np.empty(len(positions), np.int64)
        for zone, ports in enumerate(members):
            self._zone_of[ports] = zone
        sizes = np.array([len(ports) for ports in members])
        zone_of_slot = np.repeat(np.arange(len(members)), quotas)
        slots = np.repeat(np.arange(len(zone_of_slot)), sizes[zone_of_slot])
        self.swaps = np.column_stack(
            [slots, np.concatenate([members[zone] for zone in zone_of_slot.tolist()])]
        )
        # In a list of all ports by zone, the first `quota` places of each zone.
        self._first_places = np.concatenate([np.arange(n) < m for n, m in zip(sizes, quotas, strict=True)])

    def best_ports(self, scores: np.ndarray) -> np.ndarray:
        """The mask [M], in slots, that fills each zone with its ports of the highest `scores` [N]."""
        return np.lexsort((-scores.astype(float), self._zone_of))[self._first_places]

    def random_ports(self, rng: np.random.Generator) -> np.ndarray:
        return self.best_ports(rng.random(len(self._zone_of)))

    def short_swaps(self, ports: np.ndarray) -> np.ndarray:
        """Swaps [P, 2]: each slot with the ports of its zone near its own. In small zones, these are all."""
        targets = self._nearby[ports]
        slots, ranks = np.nonzero(targets >= 0)
        return np.column_stack([slots, targets[slots, ranks]])

    def random_swaps(
        self, ports: np.ndarray, count: int, rng: np.random.Generator, slots: np.ndarray | None = None
    ) -> np.ndarray:
        """Swaps [count, 2] for an annealing that stands at `ports`, of any slot or of one of `slots`.

        Most are short, and those come in shuffled sweeps: a swap that has just lost would mostly lose again.
        """
        short, swaps = self.short_swaps(ports), self.swaps
        if slots is not None:
            short, swaps = (each[np.isin(each[:, 0], slots)] for each in (short, swaps))
        sweeps = rng.permuted(np.tile(np.arange(len(short)), (-(-count // len(short)), 1)), axis=1)
        swept = short[sweeps.ravel()[:count]]
        if len(short) == len(swaps):
            return swept
        room = cdist(self._positions, self._positions[ports]).min(axis=1)[swaps[:, 1]]
        odds = (room / (room.max() or 1)) ** _HOLE_PREFERENCE + 1e-9
        into_holes = rng.choice(swaps, count, p=odds / odds.sum())
        return np.where(rng.random((count, 1)) < _LONG_SHARE, into_holes, swept)

    @cached_property
    def _nearby(self) -> np.ndarray:
        """[N, _NEARBY]: the nearest ports in each port's zone, padded with −1."""
        nearby = np.full((len(self._zone_of), _NEARBY), -1)
        for ports in self._members:
            points = self._positions[ports]
            for port, point in zip(ports, points, strict=True):
                distances = np.round(np.linalg.norm(points - point, axis=1), 9)
                nearest = ports[np.argsort(distances, kind="stable")[:_NEARBY]]
                nearby[port, : len(nearest)] = nearest
        return nearby
