"""The fixed mask with the highest mean rate: annealed starts, then changes to parts of the best ones.

Coupling is local, so a good mask stays good elsewhere while one part of it is replaced or annealed anew.
Keeping the parts that turn out better gains far more than the same time spent on further starts.
"""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from faa_lightning._search.annealing import anneal, climb, swap_scale, violation_of
from faa_lightning._search.backend import PreparedChannels
from faa_lightning._search.lattices import lattice_starts
from faa_lightning._search.problem import Problem, model_rates
from faa_lightning._search.progress import Progress
from faa_lightning._search.settings import DesignedSettings


class _Cooling(NamedTuple):
    """One kind of annealing. Each round draws its own channels, so no subset is overfitted."""

    temperatures: tuple[float, float]  # the first and the last, in units of `swap_scale`
    channels: tuple[int, int]  # in the first round and in the last
    effort: int  # its moves, in multiples of `designed.moves`
    round: int = 256  # the moves of one round

    def rounds(self, moves: int) -> int:
        return -(-self.effort * moves // self.round)


_FROM_SCRATCH = _Cooling((0.25, 0.03), (8, 40), 6)
_FROM_LATTICE = _Cooling((0.05, 0.01), (16, 48), 6)
_FROM_SPLICE = _Cooling((0.05, 0.01), (24, 64), 1)
_OF_PATCH = _Cooling((0.25, 0.02), (10, 48), 1, round=112)
_REHEATING = _Cooling((0.1, 0.02), (20, 64), 2)
# What the masks of the first generation start from, and those of the later ones, in turn.
_FOUNDERS = (_FROM_SCRATCH, _FROM_LATTICE, _FROM_SCRATCH, _FROM_SCRATCH)
_CHILDREN = (_FROM_SPLICE, _OF_PATCH, _REHEATING, _OF_PATCH, _FROM_SPLICE)
# The share of a mask's ports in a patch, and the least and the most that a splice replaces.
_PATCH_SHARE, _SPLICE_SHARES = 0.375, (0.15, 0.45)
# Of so many splices, the one that is best on so many channels is mended. A dB costs so many `swap_scale`.
_SPLICES, _SPLICE_CHANNELS, _SPLICE_PRICE = 20, 24, 0.4
# A parent's rank is a uniform number to this power, times the population.
_SELECTION = 3
# A child is climbed only if it is within so many `swap_scale` of the best mask.
_PROMISING = 0.2
_LATTICE_CHANNELS, _CLIMB_CHANNELS, _RANKING_CHANNELS = 16, 200, 512
# The evolution ends once so many generations in a row have raised the best rate by less than this.
_PATIENCE, _LEAST_PROGRESS = 3, 0.01
# Bytes of swap state that one thread may hold.
_STATE_BYTES = 2**27
# Two members differ in more than this share of their ports, or only the better one stays.
_LEAST_DISTANCE = 0.1
# Rating and climbing a new mask takes about as long as so many moves.
_RATING_WORK = 1024

Member = tuple[float, np.ndarray]  # the mean training rate, and the ports


def _cooling(generation: int, index: int, population: int) -> _Cooling:
    if not generation:
        return _FOUNDERS[index % len(_FOUNDERS)]
    return _CHILDREN[((generation - 1) * population + index) % len(_CHILDREN)]


def _sizes(settings: DesignedSettings, founder_count: int) -> list[int]:
    """How many masks each generation anneals."""
    return [founder_count, *[settings.population] * settings.generations]


def evolution_work(settings: DesignedSettings, founder_count: int) -> int:
    """The `Progress` of an evolution that does not end early."""
    coolings = (
        _cooling(generation, index, settings.population)
        for generation, size in enumerate(_sizes(settings, founder_count))
        for index in range(size)
    )
    return sum(each.rounds(settings.moves) * each.round + _RATING_WORK for each in coolings)


class Evolution:
    """A population of feasible masks, ranked by the kernels' rate on the training channels.

    The result depends on `seed` alone, not on the number of threads.
    """

    def __init__(self, problem: Problem, train: PreparedChannels, start: np.ndarray, seed: int) -> None:
        self._problem, self._start, self._seed = problem, start, seed
        active, users = len(start), train.h.shape[1]
        fitting = _STATE_BYTES // (8 * (active + users) * (2 * active + users))
        self._most_channels = min(len(train.h), max(fitting, 4))
        rng = np.random.default_rng(seed)
        order = rng.permutation(len(train.h))  # a stride could meet the same subcarrier each time
        self._lattices = lattice_starts(problem, train.take(order[:_LATTICE_CHANNELS]))
        self._train = problem.for_served_users(self._lattices[0], train)
        self._ranking = self._train.take(order[:_RANKING_CHANNELS])
        self._scale = swap_scale(problem, start, self._ranking.take(slice(8)), rng)
        self._images: dict[bytes, list[np.ndarray]] = {}

    def run(
        self, settings: DesignedSettings, founder_count: int, pool: Executor, progress: Progress
    ) -> list[list[np.ndarray]]:
        """The masks of the last population and of the first, which has up to `founder_count`, best first."""
        problem, bests, founders = self._problem, [], list[Member]()
        on_target = [ports for ports in self._lattices if problem.is_feasible(problem.mask(ports))]
        population = [self._member(ports) for ports in (self._start, *on_target)]
        for generation, size in enumerate(_sizes(settings, founder_count)):
            donors = [image for _, ports in population + founders for image in self.images(ports)]
            breed = partial(self._offspring, list(population), donors, settings, progress, generation)
            for found in pool.map(breed, range(size)):
                population.extend(found)
                progress.reached(max(rate for rate, _ in population))
            founders = founders or self._survivors(population, founder_count)
            population = self._survivors(population, settings.population)
            bests.append(population[0][0])
            if generation >= _PATIENCE and bests[-1] - bests[-1 - _PATIENCE] < _LEAST_PROGRESS:
                break
        return [[ports for _, ports in members] for members in (population, founders)]

    def polished(self, ports: np.ndarray) -> np.ndarray:
        """The local optimum on as many training channels as fit in memory."""
        channels = self._draw(np.random.default_rng(self._seed), self._most_channels)
        both = climb(self._problem, ports, channels), ports
        return max(both, key=lambda each: self._problem.fast_rates(each, self._train).mean())

    def images(self, ports: np.ndarray) -> list[np.ndarray]:
        """`Problem.mirror_images`, found once for each mask."""
        if (key := ports.tobytes()) not in self._images:
            self._images[key] = self._problem.mirror_images(ports)
        return self._images[key]

    def _member(self, ports: np.ndarray) -> Member:
        return float(self._problem.fast_rates(ports, self._ranking).mean()), ports

    def _draw(self, rng: np.random.Generator, count: float) -> PreparedChannels:
        return self._train.take(
            rng.choice(len(self._train.h), min(int(count), self._most_channels), replace=False)
        )

    def _offspring(
        self,
        parents: list[Member],
        donors: list[np.ndarray],
        settings: DesignedSettings,
        progress: Progress,
        generation: int,
        index: int,
    ) -> list[Member]:
        """The new masks of one annealing: none if it met no feasible one, or came back to its parent."""
        rng = np.random.default_rng([self._seed, generation, index])
        cooling, slots = _cooling(generation, index, settings.population), None
        ports = parent = parents[int(len(parents) * rng.random() ** _SELECTION)][1]
        if cooling is _FROM_SCRATCH:
            ports = self._start
        elif cooling is _FROM_LATTICE:  # each lattice gets two turns, the best lattice first
            ports = self._lattices[index // len(_FOUNDERS) // 2 % len(self._lattices)]
        elif cooling is _FROM_SPLICE:
            ports = self._best_splice(parent, donors or [parent], rng)
        elif cooling is _OF_PATCH:
            slots = np.argsort(self._distances(rng)[parent])[: int(np.ceil(_PATCH_SHARE * len(parent)))]

        def channels_at(done: float) -> PreparedChannels:
            progress.advance(cooling.round)
            few, many = cooling.channels
            return self._draw(rng, few * (many / few) ** done)

        temperatures = np.geomspace(*cooling.temperatures, cooling.rounds(settings.moves))
        met = anneal(self._problem, ports, channels_at, temperatures, self._scale, rng, cooling.round, slots)
        found = []
        if met and not (generation and np.isin(met[-1][1], parent).all()):
            found.append(self._member(met[-1][1]))
            if not generation or found[0][0] > parents[0][0] - _PROMISING * self._scale:
                found.append(
                    self._member(climb(self._problem, found[0][1], self._draw(rng, _CLIMB_CHANNELS)))
                )
        progress.advance(_RATING_WORK)
        return found

    def _distances(self, rng: np.random.Generator) -> np.ndarray:
        """[N], from a random port."""
        positions = self._problem.system.positions
        return np.linalg.norm(positions - rng.choice(positions), axis=1)

    def _best_splice(
        self, parent: np.ndarray, donors: list[np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """The most promising of some splices that differ from `parent`. It may miss the target."""
        splices = [self._splice(parent, donors[i], rng) for i in rng.integers(len(donors), size=_SPLICES)]
        model, channels = self._problem.near(parent, self._draw(rng, _SPLICE_CHANNELS))

        def promise(ports: np.ndarray) -> float:
            penalty = _SPLICE_PRICE * self._scale * violation_of(self._problem, ports)
            return model_rates(ports, model, channels).mean() - penalty

        new = [ports for ports in splices if _distance(ports, parent) > _LEAST_DISTANCE / 2]
        return max(new, key=promise, default=parent)

    def _splice(self, parent: np.ndarray, donor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The donor's ports beyond a random line or inside a random circle, and the parent's elsewhere."""
        positions = self._problem.system.positions
        height = positions @ rng.standard_normal(2) if rng.random() < 0.5 else self._distances(rng)
        height -= np.quantile(height, rng.uniform(*_SPLICE_SHARES))
        # Where a zone has too many or too few, ports count by how deep they lie on their own mask's side.
        depth = np.full(len(height), -np.inf)
        depth[donor] = -height[donor]
        depth[parent] = np.maximum(depth[parent], height[parent])
        return self._problem.zones.best_ports(depth)

    @staticmethod
    def _survivors(members: Iterable[Member], count: int) -> list[Member]:
        kept: list[Member] = []
        for rate, ports in sorted(members, key=lambda member: -member[0]):
            if all(_distance(ports, other) > _LEAST_DISTANCE for _, other in kept):
                kept.append((rate, ports))
        return kept[:count]


def _distance(ports: np.ndarray, other: np.ndarray) -> float:
    """The share of `ports` that `other` lacks."""
    return float(1 - np.isin(ports, other).mean())
