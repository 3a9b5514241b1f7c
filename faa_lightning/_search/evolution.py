"""The fixed mask with the highest mean rate: annealed starts, then splices of the best ones.

Coupling is local, so two good masks joined along a line are good almost everywhere, and a short, cool
annealing mends the seam.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from faa_lightning._search.annealing import ROUND, anneal, climb, swap_scale
from faa_lightning._search.backend import PreparedChannels
from faa_lightning._search.lattices import lattice_starts
from faa_lightning._search.problem import Problem
from faa_lightning._search.settings import DesignedSettings


class _Cooling(NamedTuple):
    """One kind of annealing. Each round draws its own channels, so no subset is overfitted."""

    temperatures: tuple[float, float]  # the first and the last, in units of `swap_scale`
    channels: tuple[int, int]  # in the first round and in the last
    effort: int  # its moves, in multiples of `designed.moves`


_FROM_SCRATCH = _Cooling((0.4, 0.02), (6, 48), 6)
_FROM_LATTICE = _Cooling((0.05, 0.01), (16, 48), 4)
_FROM_SPLICE = _Cooling((0.05, 0.01), (24, 64), 1)
_POLISH = _Cooling((0.03, 0.005), (64, 160), 3)
# One in so many of the first masks starts from a lattice.
_LATTICE_PERIOD = 4
_LATTICE_CHANNELS, _CLIMB_CHANNELS = 16, 200
# The evolution ends once so many generations in a row have raised the best rate by less than this.
_PATIENCE, _LEAST_PROGRESS = 2, 0.01
# Bytes of swap state that one thread may hold.
_STATE_BYTES = 2**27
# Two members differ in more than this share of their ports, or only the better one stays.
_LEAST_DISTANCE = 0.1

Member = tuple[float, np.ndarray]  # the mean training rate, and the ports


class Evolution:
    """A population of feasible masks, ranked by the kernels' rate on the training channels.

    The result depends on `seed` alone, not on the number of threads.
    """

    def __init__(self, problem: Problem, train: PreparedChannels, start: np.ndarray, seed: int) -> None:
        self._problem, self._start, self._seed = problem, start, seed
        active, users = len(start), train.h.shape[1]
        fitting = _STATE_BYTES // (8 * (active + users) * (2 * active + users))
        self._most_channels = min(len(train.h), max(fitting, 4))
        sample = train.take(slice(None, None, -(-len(train.h) // _LATTICE_CHANNELS)))
        self._lattices = lattice_starts(problem, sample)
        self._train = problem.as_served(self._lattices[0], train)
        self._scale = swap_scale(problem, start, self._train.take(slice(8)), np.random.default_rng(seed))

    def run(
        self, settings: DesignedSettings, pool: Executor, report: Callable[[float], None]
    ) -> tuple[list[Member], list[Member]]:
        """The last population and the first, best first. `report` gets the best rate after each annealing."""
        problem, bests = self._problem, []
        on_target = [ports for ports in self._lattices if problem.is_feasible(problem.mask(ports))]
        population = [self._member(ports) for ports in (self._start, *on_target)]
        for generation in range(settings.generations + 1):
            parents = list(population)
            tasks = [
                pool.submit(self._offspring, parents, generation, index, settings.moves)
                for index in range(settings.population)
            ]
            for task in tasks:
                population.extend(task.result())
                report(max(rate for rate, _ in population))
            population = self._survivors(population, settings.population)
            if not generation:
                founders = list(population)
            bests.append(population[0][0])
            if generation >= _PATIENCE and bests[-1] - bests[-1 - _PATIENCE] < _LEAST_PROGRESS:
                break
        return population, founders

    def polished(self, ports: np.ndarray, moves: int) -> np.ndarray:
        """The best mask of a cold annealing, climbed on as many training channels as fit in memory."""
        rng = np.random.default_rng([self._seed, *ports])
        met = np.unique([ports, *self._annealed(ports, _POLISH, moves, rng)], axis=0)
        best = max(map(self._member, met), key=lambda member: member[0])
        climbed = self._member(climb(self._problem, best[1], self._draw(rng, self._most_channels)))
        return max(climbed, best, key=lambda member: member[0])[1]

    def _member(self, ports: np.ndarray) -> Member:
        return float(self._problem.fast_rates(ports, self._train).mean()), ports

    def _draw(self, rng: np.random.Generator, count: float) -> PreparedChannels:
        return self._train.take(
            rng.choice(len(self._train.h), min(int(count), self._most_channels), replace=False)
        )

    def _annealed(
        self, ports: np.ndarray, cooling: _Cooling, moves: int, rng: np.random.Generator
    ) -> list[np.ndarray]:
        """The best feasible mask of each round that met one."""
        (few, many), rounds = cooling.channels, -(-cooling.effort * moves // ROUND)

        def channels_at(done: float) -> PreparedChannels:
            return self._draw(rng, few * (many / few) ** done)

        temperatures = np.geomspace(*cooling.temperatures, rounds)
        return [best for _, best in anneal(self._problem, ports, channels_at, temperatures, self._scale, rng)]

    def _offspring(self, parents: list[Member], generation: int, index: int, moves: int) -> list[Member]:
        """One new member, or none if its annealing met no feasible mask."""
        rng = np.random.default_rng([self._seed, generation, index])
        turn, place = divmod(index, _LATTICE_PERIOD)
        if generation:
            ports, cooling = self._splice(parents, rng), _FROM_SPLICE
        elif place == 1:  # each lattice gets two turns, the best lattice first
            ports, cooling = self._lattices[turn // 2 % len(self._lattices)], _FROM_LATTICE
        else:
            ports, cooling = self._start, _FROM_SCRATCH
        found = self._annealed(ports, cooling, moves, rng)
        if not found:
            return []
        return [self._member(climb(self._problem, found[-1], self._draw(rng, _CLIMB_CHANNELS)))]

    def _splice(self, parents: list[Member], rng: np.random.Generator) -> np.ndarray:
        """One parent's ports on one side of a random line, and another's on the other."""
        first, second = (parents[i][1] for i in rng.choice(len(parents), 2, replace=len(parents) < 2))
        height = self._problem.system.positions @ rng.standard_normal(2)
        height -= np.quantile(height, rng.uniform(0.25, 0.75))
        # Where a zone has too many or too few, ports count by how deep they lie on their parent's side.
        depth = np.full(len(height), -np.inf)
        depth[first] = -height[first]
        depth[second] = np.maximum(depth[second], height[second])
        return self._problem.zones.best_ports(depth)

    @staticmethod
    def _survivors(members: Iterable[Member], count: int) -> list[Member]:
        kept: list[Member] = []
        for rate, ports in sorted(members, key=lambda member: -member[0]):
            if all(1 - np.isin(ports, other).mean() > _LEAST_DISTANCE for _, other in kept):
                kept.append((rate, ports))
        return kept[:count]
