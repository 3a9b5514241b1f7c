"""The random numbers of training. They follow from seed, epoch and step, so a checkpoint needs no state."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

# Keep these apart from each other, and from every other use of the run's seed.
_ORDER_STREAM, _NOISE_STREAM, _RESTART_STREAM, _TORCH_STREAM = 0x0DE2, 0x6B31, 0x2E57, 0x7C04


def epoch_order(seed: int, epoch: int, count: int, length: int) -> np.ndarray:
    """The `length` channels of an epoch, out of `count`. None comes again before all have come."""
    rng = np.random.default_rng([seed, _ORDER_STREAM, epoch])
    return np.concatenate([rng.permutation(count) for _ in range(-(-length // count))])[:length]


def step_generator(seed: int, epoch: int, step: int) -> np.random.Generator:
    """The same on every process: each draws for the whole batch, and keeps its own rows."""
    return np.random.default_rng([seed, _NOISE_STREAM, epoch, step])


def restart_seed(seed: int, epoch: int) -> int:
    """For the new weights. It is no small number, so it is not another run's `seed`."""
    return int(np.random.default_rng([seed, _RESTART_STREAM, epoch]).integers(2**32, 2**63))


@contextmanager
def torch_stream(device: torch.device, seed: int, *place: int) -> Iterator[None]:
    """Within it, torch's own random numbers, such as a network's dropout, follow from `seed` and `place`."""
    on_gpu = device.type == "cuda"
    with torch.random.fork_rng(devices=[device] if on_gpu else []):
        own = int(np.random.SeedSequence([seed, _TORCH_STREAM, *place]).generate_state(1)[0])
        torch.default_generator.manual_seed(own)
        if on_gpu:
            torch.cuda.manual_seed(own)
        yield
