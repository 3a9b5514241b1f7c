"""The DataModule: channels of any source, shared out among processes with none dropped or repeated."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from faa_lightning.channels._checked import fingerprints
from faa_lightning.channels._observed import Observed
from faa_lightning.channels._splits import Splits
from faa_lightning.training._settings import TrainSettings
from faa_lightning.training._streams import epoch_order


class TrainBatch(NamedTuple):
    """One process's share of a batch."""

    channels: Tensor  # complex [n, K, N]
    features: Tensor  # [n, features, N]
    rows: np.ndarray  # [n], the places in the whole batch
    size: int  # of the whole batch
    weight: float  # of each row, such that the mean over processes of the weighted sum is the batch's mean


class HeldOutBatch(NamedTuple):
    """One process's share of a validation or test batch. It may be empty."""

    channels: np.ndarray  # [n, K, N]
    estimates: np.ndarray | None  # what selector and precoder see, if CSI is imperfect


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


class ChannelData(LightningDataModule):
    """Serves `splits`, with `featurise` applied once to the training channels.

    Attributes:
        seen: `fingerprints` of the training and validation channels.
    """

    def __init__(
        self,
        splits: Splits,
        settings: TrainSettings,
        featurise: Callable[[np.ndarray], np.ndarray],
        *,
        test: bool,
    ) -> None:
        super().__init__()
        self._settings, self._size = settings, settings.optimizer.batch_size
        limits = settings.trainer
        self._train, self._features = splits.train, featurise(splits.train)
        self.validation = limited(splits.validation, self._size, limits.limit_val_batches)
        self._test = limited(splits.test, self._size, limits.limit_test_batches) if test else None
        self.seen = np.concatenate([fingerprints(splits.train), fingerprints(splits.validation)])
        self.steps = batch_count(len(self._train), self._size, limits.limit_train_batches)
        self._order = (-1, np.arange(0))

    def train_batch(self, epoch: int, step: int, rank: int = 0, processes: int = 1) -> TrainBatch:
        if self._order[0] != epoch:
            self._order = epoch, epoch_order(self._settings.seed, epoch, len(self._train))
        whole = self._order[1][step * self._size : (step + 1) * self._size]
        rows, weight = np.arange(rank, len(whole), processes), processes / len(whole)
        if not len(rows):  # the process must still join the exchange of gradients
            rows, weight = np.arange(1), 0.0
        channels, features = (torch.from_numpy(part[whole[rows]]) for part in (self._train, self._features))
        return TrainBatch(channels, features, rows, len(whole), weight)

    def train_dataloader(self) -> Batches:
        trainer = self.trainer
        assert trainer is not None
        place = trainer.global_rank, trainer.world_size
        return Batches(self.steps, lambda step: self.train_batch(trainer.current_epoch, step, *place))

    def val_dataloader(self) -> Batches:
        return self._held_out(self.validation, None)

    def test_dataloader(self) -> Batches:
        assert self._test is not None
        return self._held_out(self._test, self._settings.csi_error_db)

    def _held_out(self, channels: np.ndarray, error_db: float | None) -> Batches:
        assert self.trainer is not None
        own = slice(self.trainer.global_rank, None, self.trainer.world_size)
        observed = Observed(channels, error_db, self._settings.seed)
        parts = list(observed.parts())

        def make(index: int) -> HeldOutBatch:
            true, estimates = observed.true(parts[index]), observed.estimate(parts[index])
            return HeldOutBatch(true[own].copy(), None if estimates is None else estimates[own].copy())

        return Batches(len(parts), make)
