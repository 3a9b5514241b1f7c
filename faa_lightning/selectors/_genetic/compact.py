"""PSLL-CGA: a compact genetic algorithm, whose population is one probability for each port."""

import numpy as np

from faa_lightning.physics._settings import Array
from faa_lightning.selectors._genetic.fitness import Fitness
from faa_lightning.selectors._genetic.sampling import lowest
from faa_lightning.selectors._genetic.settings import CompactSettings


def compact_search(
    fitness: Fitness, array: Array, settings: CompactSettings, rng: np.random.Generator
) -> None:
    """Start at p = M/N. Each generation draws masks from p, and adds (fittest − their mean)/population."""
    margin = 1 / array.ports  # no port is ever settled for good, so the search goes on near its end point
    chance = np.full(array.ports, array.active / array.ports, np.float32)
    for _ in range(settings.generations):
        # Pareto sampling: exactly M ports, each with very nearly its probability.
        draws = rng.random((settings.tournament, array.ports), np.float32)
        masks = lowest(draws / (1 - draws) * ((1 - chance) / chance), array.active)
        winner = masks[fitness(masks).argmin()]
        chance += (winner - masks.mean(axis=0, dtype=np.float32)) / settings.population
        chance.clip(margin, 1 - margin, out=chance)
