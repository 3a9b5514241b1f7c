"""The random numbers of training. They follow from seed, epoch and step, so a checkpoint needs no state."""

import numpy as np

# Keep these apart from each other, and from every other use of the run's seed.
_ORDER_STREAM, _NOISE_STREAM = 0x0DE2, 0x6B31


def epoch_order(seed: int, epoch: int, count: int) -> np.ndarray:
    return np.random.default_rng([seed, _ORDER_STREAM, epoch]).permutation(count)


def step_generator(seed: int, epoch: int, step: int) -> np.random.Generator:
    """The same on every process: each draws for the whole batch, and keeps its own rows."""
    return np.random.default_rng([seed, _NOISE_STREAM, epoch, step])
