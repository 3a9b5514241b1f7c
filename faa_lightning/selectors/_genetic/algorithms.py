"""The two genetic algorithms: the compact one, and the iterative one."""

import numpy as np

from faa_lightning.physics._geometry import mask_of
from faa_lightning.physics._settings import Array
from faa_lightning.selectors._genetic.fitness import Fitness
from faa_lightning.selectors._genetic.settings import CompactSettings, IterativeSettings

# The chance of each operator, for the fittest parent and for one that is no better than the mean.
_CROSSOVER = (0.5, 0.9)
_MUTATION = (0.3, 0.9)


def compact_search(
    fitness: Fitness, array: Array, settings: CompactSettings, rng: np.random.Generator
) -> None:
    """Start at p = M/N. Each generation draws masks from p, and adds (fittest − their mean)/population."""
    margin = 1 / array.ports  # no port is ever settled for good, so the search goes on near its end point
    chance = np.full(array.ports, array.active / array.ports, np.float32)
    for _ in range(settings.generations):
        # Pareto sampling: exactly M ports, each with very nearly its probability.
        draws = rng.random((settings.tournament, array.ports), np.float32)
        masks = _lowest(draws / (1 - draws) * ((1 - chance) / chance), array.active)
        winner = masks[fitness(masks).argmin()]
        chance += (winner - masks.mean(axis=0, dtype=np.float32)) / settings.population
        chance.clip(margin, 1 - margin, out=chance)


def iterative_search(
    fitness: Fitness, array: Array, settings: IterativeSettings, rng: np.random.Generator
) -> None:
    """Each generation keeps the elite, and replaces the rest by children of tournament winners."""
    masks = _lowest(rng.random((settings.population, array.ports)), array.active)
    levels = fitness(masks)
    for _ in range(settings.generations):
        # Sorted from the fittest down. Masks of equal level count once, or clones would take over.
        levels, distinct = np.unique(levels, return_index=True)
        masks, elite = masks[distinct], min(settings.elite, len(levels))
        count = settings.population - elite
        first, second = rng.integers(len(levels), size=(settings.tournament, 2, count)).min(axis=0)
        span = levels[0], levels.mean()
        crossing, mutating = (
            rng.random(count) < np.interp(levels[first], span, rates) for rates in (_CROSSOVER, _MUTATION)
        )
        children = masks[first]
        children[crossing] = _crossed(children[crossing], masks[second[crossing]], array.active, rng)
        # A copy of its parent would waste an evaluation.
        _mutate(children, np.flatnonzero(mutating | (children == masks[first]).all(axis=1)), array, rng)
        masks, levels = np.r_[masks[:elite], children], np.r_[levels[:elite], fitness(children)]


def _crossed(first: np.ndarray, second: np.ndarray, active: int, rng: np.random.Generator) -> np.ndarray:
    """The ports that both parents have, filled up at random from those that one has. Bool [n, N]."""
    return _lowest(rng.random(first.shape, np.float32) - first - second, active)


def _mutate(masks: np.ndarray, rows: np.ndarray, array: Array, rng: np.random.Generator) -> None:
    """In each of `rows`, move one active port to an idle place."""
    order = masks[rows].argsort(kind="stable")
    idle, each = array.ports - array.active, np.arange(len(rows))
    masks[rows, order[each, rng.integers(idle, size=len(rows))]] = True
    masks[rows, order[each, rng.integers(idle, array.ports, size=len(rows))]] = False


def _lowest(keys: np.ndarray, count: int) -> np.ndarray:
    """Bool [n, N], true at the `count` lowest of `keys` [n, N] in each row."""
    return mask_of(keys.argpartition(count - 1)[:, :count], keys.shape[1])
