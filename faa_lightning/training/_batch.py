"""One batch of channels, its random numbers, and what a method knows of it when it trains as deployed.

The random numbers follow from seed, epoch and step, so a checkpoint needs no state for them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from faa_lightning.channels._bands import Bands, centre_subcarrier, normalise_bands
from faa_lightning.channels._observed import Observed
from faa_lightning.evaluation._knowledge import Knowledge
from faa_lightning.physics._system import System

# Keep these apart from each other, and from every other use of the run's seed.
_ORDER_STREAM, _NOISE_STREAM, _RESTART_STREAM, _TORCH_STREAM = 0x0DE2, 0x6B31, 0x2E57, 0x7C04


class Batch(NamedTuple):
    """What `SelectorModule.loss_terms` gets: this process's n samples, as tensors on the module's device.

    Channels are normalised unless `backend.normalise` is off. A method knows the true ones, unless it
    trains under `csi.in_training`. Each time step of a sequence is a sample.

    Attributes:
        channels: what the selector would know, complex [n, K, N]. Of a band, the centre subcarrier.
        bands: the same with all subcarriers, [n, F, K, N].
        true_channels: the channels at the time when the mask is used, [n, K, N]. A loss judges by these.
        true_bands: the same with all subcarriers, [n, F, K, N].
        noise: N₀ [n] on `true_bands`.
        indices: the samples' places in their split, NumPy [n].
    """

    channels: Tensor
    bands: Tensor
    true_channels: Tensor
    true_bands: Tensor
    noise: Tensor
    indices: np.ndarray
    # The rest serves the package.
    known_noise: Tensor  # N₀ [n] as the selector would find it from `bands`
    rng: np.random.Generator  # the same on every process: draw for `size` samples, and keep `rows`
    windows: np.ndarray  # the whole batch at any scale, [size, time steps, F, K, N], from each decision on
    rows: slice  # this process's share of the whole batch
    weight: float  # of each row, such that the mean over processes of the weighted sum is the batch's mean
    epochs_done: float = 0.0  # in training, with the share of this epoch
    part: slice | None = None  # in validation and test, this process's realizations
    precoder_estimates: Callable[[np.ndarray], np.ndarray] | None = None  # masks [n, N] → [n, F, K, N]

    @property
    def size(self) -> int:
        """The number of samples on all processes together."""
        return len(self.windows)

    def in_precision(self, real: torch.dtype) -> "Batch":
        # Lightning converts real tensors alone.
        names = ("channels", "bands", "true_channels", "true_bands")
        return self._replace(**{name: getattr(self, name).to(real.to_complex()) for name in names})


def true_batch(
    system: System,
    windows: np.ndarray,
    indices: np.ndarray,
    rows: slice,
    rng: np.random.Generator,
    processes: int,
    noises: np.ndarray,
) -> Batch:
    """The `rows` of the samples `indices`, of which the method knows the true channels.

    `noises` holds N₀ of every sample of the split. Those that are still NaN are filled in.
    """
    weight = processes / len(windows)
    if rows.start == rows.stop:  # the process must still join the exchange of gradients
        rows, weight = slice(0, 1), 0.0
    h, samples = normalise_bands(system, windows[rows, 0]), indices[rows]
    if np.isnan(noises[samples]).any():
        noises[samples] = Bands.of(system, h).noise
    channels, bands, noise = _as_tensors(system, Bands(h, noises[samples]))
    copy = bands.clone()  # so that the true channels stay right if a network writes to its input
    known = copy[:, 0] if h.shape[1] == 1 else channels.clone(), copy
    return Batch(*known, channels, bands, noise, samples, noise, rng, windows, rows, weight)


def as_deployed(batch: Batch, knowledge: Knowledge) -> Batch:
    """`batch` under the pilots, errors and delays of `knowledge`, with errors that are drawn afresh."""
    csi, system, rows = knowledge.csi, knowledge.observed.system, batch.rows
    observed = Observed(batch.windows, knowledge.observed.error_db, int(batch.rng.integers(2**63)), system)
    knowledge, in_use = knowledge.of(observed), csi.delay_steps + int(batch.rng.integers(csi.hold_steps))
    known = Bands.from_raw(system, knowledge.of_selector(rows, 0, observed.bands(rows, 0)).copy())
    channels, bands, known_noise = _as_tensors(system, known)
    true_channels, true_bands, noise = _as_tensors(
        system, Bands.of(system, observed.bands(rows, in_use).copy())
    )
    measured_at = in_use - csi.precoder_delay_steps
    estimates = partial(knowledge.of_precoder, rows, measured_at, observed.bands(rows, measured_at))
    return batch._replace(
        channels=channels,
        bands=bands,
        known_noise=known_noise,
        true_channels=true_channels,
        true_bands=true_bands,
        noise=noise,
        precoder_estimates=estimates if knowledge.precoder_errs else None,
    )


def _as_tensors(system: System, bands: Bands) -> tuple[Tensor, Tensor, Tensor]:
    centre = centre_subcarrier(system, bands.h)
    return torch.from_numpy(centre), torch.from_numpy(bands.h), torch.from_numpy(bands.noise)


def epoch_order(seed: int, epoch: int, count: int, length: int) -> np.ndarray:
    """The `length` channels of an epoch, out of `count`. None comes again before all have come."""
    rng = np.random.default_rng([seed, _ORDER_STREAM, epoch])
    return np.concatenate([rng.permutation(count) for _ in range(-(-length // count))])[:length]


def step_generator(seed: int, *place: int) -> np.random.Generator:
    """The random numbers of one batch. In training, its `place` is its epoch and its step."""
    return np.random.default_rng([seed, _NOISE_STREAM, *place])


def restart_seed(seed: int, epoch: int) -> int:
    """For the new weights. It is no small number, so it is not another run's `seed`."""
    return int(np.random.default_rng([seed, _RESTART_STREAM, epoch]).integers(2**32, 2**63))


@contextmanager
def torch_stream(device: torch.device, seed: int, *place: int) -> Iterator[None]:
    """Within it, torch's random numbers, such as a network's dropout, follow from `seed` and `place`."""
    on_gpu = device.type == "cuda"
    with torch.random.fork_rng(devices=[device] if on_gpu else [], device_type="cuda"):
        start = int(np.random.SeedSequence([seed, _TORCH_STREAM, *place]).generate_state(1)[0])
        torch.default_generator.manual_seed(start)
        if on_gpu:
            torch.cuda.manual_seed(start)
        yield
