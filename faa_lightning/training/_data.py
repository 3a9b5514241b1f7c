"""The DataModule: channels of any source, shared out among processes with none dropped or repeated."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.channels._bands import as_sequences, bands_as_seen, centre_subcarrier
from faa_lightning.channels._checked import as_channels
from faa_lightning.channels._observed import Observed
from faa_lightning.physics._system import System
from faa_lightning.training._settings import OptimizerSettings, TrainSettings
from faa_lightning.training._streams import epoch_order

if TYPE_CHECKING:
    from faa_lightning.training._module import SelectorModule

# Validation needs no gradients, so it need not follow a small training batch.
_HELD_OUT_BATCH = 64
# For batches that are made outside a Trainer.
_DEFAULT_SYSTEM = System()


class TrainBatch(NamedTuple):
    """One process's share of a training batch. Each time step of a sequence is a sample of its own."""

    channels: (
        Tensor  # the centre subcarriers, complex [n, K, N], normalised unless `backend.normalise` is off
    )
    indices: np.ndarray  # [n], their places among the training samples
    rows: np.ndarray  # [n], their places in the whole batch
    size: int  # of the whole batch
    weight: float  # of each row, such that the mean over processes of the weighted sum is the batch's mean
    bands: np.ndarray  # all subcarriers, [n, F, K, N] as `Selector.decide` gets them


class HeldOutBatch(NamedTuple):
    """One process's share of a validation or test batch: whole sequences, step by step. It may be empty."""

    channels: Tensor  # as in `TrainBatch`
    estimates: Tensor | None  # what selector and precoder see, if CSI is imperfect
    bands: np.ndarray  # as in `TrainBatch`
    known_bands: np.ndarray  # what selector and precoder see of them
    time_steps: int  # so many rows in turn are one sequence


class Batches:
    """A loader with the same length on every process. The data is in memory, so it needs no workers."""

    def __init__(self, count: int, make: Callable[[int], Any]) -> None:
        self._count, self._make = count, make

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        return map(self._make, range(self._count))


def batch_count(channels: int, batch_size: int, limit: int | float | None) -> int:
    """The batches left under a `trainer.limit_*_batches`: a count, a share, or None for all."""
    count = math.ceil(channels / batch_size)
    return max(1, int(count * limit)) if isinstance(limit, float) else min(count, limit or count)


def limited(channels: np.ndarray, batch_size: int, limit: int | float | None) -> np.ndarray:
    return channels[: batch_size * batch_count(len(channels), batch_size, limit)]


def _checked(channels: Any, part: str) -> np.ndarray:
    """`channels` as sequences [n, T, F, K, N]."""
    shape = np.shape(channels)
    if len(shape) not in (3, 5) or not shape[0]:
        raise InputError(
            f"The {part} channels have shape {list(shape)}. Give [n, K, N] with n of 1 or more, or "
            "[n, T, F, K, N] for T time steps and F subcarriers."
        )
    return as_sequences(as_channels(channels, shape[-1], (3, 5)))


class ChannelDataModule(LightningDataModule):
    """Serves channels to any of our LightningModules, on any number of processes.

    The shuffling follows the module's `seed`, and the length of an epoch its `optimizer.epoch_steps`.
    Each time step is a sample. `EmZpaModule` learns one mask for all subcarriers, and the other modules
    learn on the centre one. Validation and test judge each mask on all of them, with no pilots or delay.

    Args:
        train, validation, test: channels [n, K, N], or [n, T, F, K, N] with T time steps and F subcarriers.
            NumPy or torch, at any scale.
        batch_size: over all processes together. Default: the module's `optimizer.batch_size`.
    """

    def __init__(
        self, train: Any, validation: Any, test: Any = None, *, batch_size: int | None = None
    ) -> None:
        super().__init__()
        self._train, self._validation = _checked(train, "training"), _checked(validation, "validation")
        self._test = None if test is None else _checked(test, "test")
        self._batch_size = None if batch_size is None else OptimizerSettings(batch_size=batch_size).batch_size
        self._order: tuple[tuple[int, ...], np.ndarray] = (), np.arange(0)

    def train_dataloader(self) -> Batches:
        trainer, settings = self.trainer, self._settings()
        assert trainer is not None
        place = trainer.global_rank, trainer.world_size
        return Batches(
            self._steps(settings),
            lambda step: self._train_batch(settings, trainer.current_epoch, step, *place),
        )

    def val_dataloader(self) -> Batches:
        settings = self._settings()
        return self._held_out(self._validation, settings.trainer.limit_val_batches, None)

    def test_dataloader(self) -> Batches:
        if self._test is None:
            raise InputError("There are no test channels. Give ChannelDataModule(train, validation, test).")
        settings = self._settings()
        return self._held_out(self._test, settings.trainer.limit_test_batches, settings.csi_error_db)

    def _module(self) -> "SelectorModule":
        assert self.trainer is not None
        return cast("SelectorModule", self.trainer.lightning_module)

    def _settings(self) -> TrainSettings:
        return self._module()._settings

    def _size(self, settings: TrainSettings) -> int:
        return self._batch_size or settings.optimizer.batch_size

    @property
    def _samples(self) -> int:
        return len(self._train) * self._train.shape[1]

    def _epoch_length(self, settings: TrainSettings) -> int:
        steps = settings.optimizer.epoch_steps
        return steps * self._size(settings) if steps else self._samples

    def _steps(self, settings: TrainSettings) -> int:
        return batch_count(
            self._epoch_length(settings), self._size(settings), settings.trainer.limit_train_batches
        )

    def _train_batch(
        self, settings: TrainSettings, epoch: int, step: int, rank: int = 0, processes: int = 1
    ) -> TrainBatch:
        key, size = (
            (settings.seed, epoch, self._samples, self._epoch_length(settings)),
            self._size(settings),
        )
        if self._order[0] != key:
            self._order = key, epoch_order(*key)
        whole = self._order[1][step * size : (step + 1) * size]
        rows, weight = np.arange(rank, len(whole), processes), processes / len(whole)
        if not len(rows):  # the process must still join the exchange of gradients
            rows, weight = np.arange(1), 0.0
        system = _DEFAULT_SYSTEM if self.trainer is None else self._module().system
        bands = bands_as_seen(system, self._train[np.divmod(whole[rows], self._train.shape[1])])
        centre = torch.from_numpy(centre_subcarrier(system, bands))
        return TrainBatch(centre, whole[rows], rows, len(whole), weight, bands)

    def _held_out(self, channels: np.ndarray, limit: int | float | None, error_db: float | None) -> Batches:
        assert self.trainer is not None
        settings, system, processes = self._settings(), self._module().system, self.trainer.world_size
        own = slice(self.trainer.global_rank, None, processes)
        channels = limited(channels, self._size(settings), limit)
        observed, (time_steps, subcarriers) = (
            Observed(channels, error_db, settings.seed, system),
            channels.shape[1:3],
        )
        size = self._batch_size or max(settings.optimizer.batch_size, _HELD_OUT_BATCH)
        size = max(size // (time_steps * subcarriers), min(size, processes))
        parts = [slice(first, first + size) for first in range(0, len(channels), size)]

        def own_rows(steps: list[np.ndarray]) -> np.ndarray:
            return np.stack([bands[own] for bands in steps], axis=1).reshape(-1, *channels.shape[2:])

        def centre(bands: np.ndarray) -> Tensor:
            return torch.tensor(centre_subcarrier(system, bands) if len(bands) else bands[:, 0])

        def make(index: int) -> HeldOutBatch:
            steps = [observed.bands(parts[index], step) for step in range(time_steps)]
            true = own_rows(steps)
            if error_db is None:
                return HeldOutBatch(centre(true), None, true, true, time_steps)
            known = own_rows([observed.estimated(parts[index], step, h) for step, h in enumerate(steps)])
            return HeldOutBatch(centre(true), centre(known), true, known, time_steps)

        return Batches(len(parts), make)
