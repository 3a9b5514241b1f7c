"""The DataModule: channels of any source, shared out among processes with none dropped or repeated."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.channels._checked import as_channels, as_seen, normalised
from faa_lightning.channels._observed import Observed
from faa_lightning.training._settings import OptimizerSettings, TrainSettings
from faa_lightning.training._streams import epoch_order

if TYPE_CHECKING:
    from faa_lightning.training._module import SelectorModule

# Validation needs no gradients, so it need not follow a small training batch.
_HELD_OUT_BATCH = 64


class TrainBatch(NamedTuple):
    """One process's share of a training batch."""

    channels: Tensor  # complex [n, K, N], normalised unless `backend.normalise` is off
    indices: np.ndarray  # [n], their places among the training channels
    rows: np.ndarray  # [n], their places in the whole batch
    size: int  # of the whole batch
    weight: float  # of each row, such that the mean over processes of the weighted sum is the batch's mean


class HeldOutBatch(NamedTuple):
    """One process's share of a validation or test batch. It may be empty."""

    channels: Tensor  # as in `TrainBatch`
    estimates: Tensor | None  # what selector and precoder see, if CSI is imperfect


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
    shape = np.shape(channels)
    if len(shape) != 3 or not shape[0]:
        raise InputError(f"The {part} channels have shape {list(shape)}. Give [n, K, N] with n of 1 or more.")
    return as_channels(channels, shape[-1])


class ChannelDataModule(LightningDataModule):
    """Serves channels to any of our LightningModules, on any number of processes.

    The shuffling follows the module's `seed`, and the length of an epoch its `optimizer.epoch_steps`.

    Args:
        train, validation, test: channels [n, K, N], NumPy or torch, at any scale.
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

    def _epoch_length(self, settings: TrainSettings) -> int:
        steps = settings.optimizer.epoch_steps
        return steps * self._size(settings) if steps else len(self._train)

    def _steps(self, settings: TrainSettings) -> int:
        return batch_count(
            self._epoch_length(settings), self._size(settings), settings.trainer.limit_train_batches
        )

    def _train_batch(
        self, settings: TrainSettings, epoch: int, step: int, rank: int = 0, processes: int = 1
    ) -> TrainBatch:
        key, size = (
            (settings.seed, epoch, len(self._train), self._epoch_length(settings)),
            self._size(settings),
        )
        if self._order[0] != key:
            self._order = key, epoch_order(*key)
        whole = self._order[1][step * size : (step + 1) * size]
        rows, weight = np.arange(rank, len(whole), processes), processes / len(whole)
        if not len(rows):  # the process must still join the exchange of gradients
            rows, weight = np.arange(1), 0.0
        chosen = self._train[whole[rows]]
        seen = normalised(chosen) if self.trainer is None else as_seen(self._module().system, chosen)
        return TrainBatch(torch.from_numpy(seen), whole[rows], rows, len(whole), weight)

    def _held_out(self, channels: np.ndarray, limit: int | float | None, error_db: float | None) -> Batches:
        assert self.trainer is not None
        settings, own = self._settings(), slice(self.trainer.global_rank, None, self.trainer.world_size)
        channels = limited(channels, self._size(settings), limit)
        observed = Observed(channels, error_db, settings.seed, self._module().system)
        size = self._batch_size or max(settings.optimizer.batch_size, _HELD_OUT_BATCH)
        parts = [slice(first, first + size) for first in range(0, len(channels), size)]

        def make(index: int) -> HeldOutBatch:
            true, estimates = observed.true(parts[index]), observed.estimate(parts[index])
            return HeldOutBatch(
                torch.tensor(true[own]), None if estimates is None else torch.tensor(estimates[own])
            )

        return Batches(len(parts), make)
