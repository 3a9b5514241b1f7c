"""The fixed mask with the highest mean rate: annealed starts, then splices of the best ones.

Coupling is local, so two good masks joined along a line are good almost everywhere, and a short, cool
annealing mends the seam.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor

import numpy as np

from faa_lightning._search.annealing import ROUND, anneal, climb, swap_scale
from faa_lightning._search.model import PreparedChannels
from faa_lightning._search.problem import Problem
from faa_lightning._search.settings import DesignedSettings

# First and last temperature in units of `swap_scale`, and first and last channels in a round. Each
# round draws its own channels, so no subset is overfitted.
_FOUNDER = (0.4, 0.02), (6, 48)
_CHILD = (0.05, 0.01), (24, 64)
_FOUNDER_EFFORT = 6
_CLIMB_CHANNELS = 200
# Bytes of swap state that one thread may hold.
_STATE_BYTES = 2**27
# Two members differ in more than this share of their ports, or only the better one stays.
_LEAST_DISTANCE = 0.1

Member = tuple[float, np.ndarray]  # the mean training rate, and the ports


class Evolution:
    """The result depends on `seed` alone, not on the number of threads."""

    def __init__(self, problem: Problem, train: PreparedChannels, start: np.ndarray, seed: int) -> None:
        self._problem, self._train, self._start, self._seed = problem, train, start, seed
        self._scale = swap_scale(problem, start, train.take(slice(8)), np.random.default_rng(seed))
        active, users = len(start), train.h.shape[1]
        fitting = _STATE_BYTES // (8 * (active + users) * (2 * active + users))
        self._most_channels = min(len(train.h), max(fitting, 4))

    def run(
        self, settings: DesignedSettings, pool: Executor, report: Callable[[float], None]
    ) -> tuple[list[Member], list[Member]]:
        """The last population and the first, best first. `report` gets the best rate after each annealing."""
        population = [self._member(self._start)]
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
        return population, founders

    def polished(self, ports: np.ndarray) -> np.ndarray:
        """The local optimum on as many training channels as fit in memory."""
        prepared = self._draw(np.random.default_rng(self._seed), self._most_channels)
        return max(
            self._member(climb(self._problem, ports, prepared)), self._member(ports), key=lambda m: m[0]
        )[1]

    def _member(self, ports: np.ndarray) -> Member:
        return float(self._problem.rates(ports, self._train).mean()), ports

    def _draw(self, rng: np.random.Generator, count: float) -> PreparedChannels:
        return self._train.take(
            rng.choice(len(self._train.h), min(int(count), self._most_channels), replace=False)
        )

    def _offspring(self, parents: list[Member], generation: int, index: int, moves: int) -> list[Member]:
        """One new member, or none if its annealing met no feasible mask."""
        rng = np.random.default_rng([self._seed, generation, index])
        if generation:
            ports, (temperatures, (few, many)) = self._splice(parents, rng), _CHILD
        else:
            ports, (temperatures, (few, many)), moves = self._start, _FOUNDER, _FOUNDER_EFFORT * moves
        cooling = np.geomspace(*temperatures, -(-moves // ROUND))
        found = anneal(
            self._problem,
            ports,
            lambda done: self._draw(rng, few * (many / few) ** done),
            cooling,
            self._scale,
            rng,
        )
        if not found:
            return []
        return [self._member(climb(self._problem, found[-1][1], self._draw(rng, _CLIMB_CHANNELS)))]

    def _splice(self, parents: list[Member], rng: np.random.Generator) -> np.ndarray:
        first, second = (parents[i][1] for i in rng.choice(len(parents), 2, replace=len(parents) < 2))
        height = self._problem.slot_centres @ rng.standard_normal(2)  # equal within a zone
        return np.where(height < np.quantile(height, rng.uniform(0.25, 0.75)), first, second)

    @staticmethod
    def _survivors(members: Iterable[Member], count: int) -> list[Member]:
        kept: list[Member] = []
        for rate, ports in sorted(members, key=lambda member: -member[0]):
            if all(1 - np.isin(ports, other).mean() > _LEAST_DISTANCE for _, other in kept):
                kept.append((rate, ports))
        return kept[:count]
