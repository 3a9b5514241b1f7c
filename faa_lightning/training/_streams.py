"""The random numbers of training. They follow from seed, epoch and step, so a checkpoint needs no state."""

import numpy as np

# Keep these apart from each other, and from every other use of the run's seed.
_ORDER_STREAM, _NOISE_STREAM, _RESTART_STREAM = 0x0DE2, 0x6B31, 0x2E57


def epoch_order(seed: int, epoch: int, count: int) -> np.ndarray:
    return np.random.default_rng([seed, _ORDER_STREAM, epoch]).permutation(count)


def step_generator(seed: int, epoch: int, step: int) -> np.random.Generator:
    """The same on every process: each draws for the whole batch, and keeps its own rows."""
    return np.random.default_rng([seed, _NOISE_STREAM, epoch, step])


def restart_seed(seed: int, epoch: int) -> int:
    """For the new weights. It is no small number, so it is not another run's `seed`."""
    return int(np.random.default_rng([seed, _RESTART_STREAM, epoch]).integers(2**32, 2**63))
