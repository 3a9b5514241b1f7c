"""The DataModule: channels of any source, shared out among processes with none dropped or repeated."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from faa_lightning._arguments import or_default
from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning.channels._bands import as_bands, as_sequences, normalise_bands
from faa_lightning.channels._checked import as_channels, fingerprints
from faa_lightning.channels._learned import user_marks
from faa_lightning.channels._observed import Observed
from faa_lightning.evaluation._csi import Csi
from faa_lightning.evaluation._protocol import Comparison
from faa_lightning.physics._system import System
from faa_lightning.training._batch import Batch, epoch_order, step_generator, true_batch
from faa_lightning.training._settings import OptimizerSettings, TrainSettings

# Validation needs no gradients, so it need not follow a small training batch.
_HELD_OUT_BATCH = 64


@dataclass(frozen=True)
class _Batches(Dataset[Batch]):
    """One process's share of each batch of an epoch. Every process has the same number of batches.

    A sample is `window` time steps of one of the `sequences` [n, T, F, K, N], from any start.

    Attributes:
        order: the samples of the epoch, in turn.
        noise: N₀ of each sample, or NaN until it has been found once.
        epoch: that of training. It is None for held-out channels, whose batches hold whole sequences.
    """

    system: System
    sequences: np.ndarray
    window: int
    order: np.ndarray
    size: int
    seed: int
    noise: np.ndarray
    epoch: int | None
    rank: int
    processes: int

    def __len__(self) -> int:
        return math.ceil(len(self.order) / self.size)

    def __getitem__(self, step: int) -> Batch:
        starts = self.sequences.shape[1] - self.window + 1
        samples = self.order[step * self.size : (step + 1) * self.size]
        sequence, start = np.divmod(samples, starts)
        windows = self.sequences[sequence[:, None], start[:, None] + np.arange(self.window)]
        together = starts if self.epoch is None else 1
        first, last = (-(-len(samples) // together * r // self.processes) for r in (self.rank, self.rank + 1))
        rng = step_generator(self.seed, *(() if self.epoch is None else (self.epoch,)), step)
        rows = slice(first * together, last * together)
        batch = true_batch(self.system, windows, samples, rows, rng, self.processes, self.noise)
        if self.epoch is not None:
            return batch._replace(epochs_done=self.epoch + step / len(self))
        return batch._replace(part=slice(int(sequence[0]) + first, int(sequence[0]) + last))


class _Loader:
    """The batches of one `part` of `data`. Lightning adds no sampler to it, since it is no `DataLoader`."""

    def __init__(self, data: "ChannelDataModule", part: str, workers: int) -> None:
        self._data, self._part, self._workers, self._passes = data, part, workers, 0

    def __len__(self) -> int:
        return len(self._data.batches(self._part))

    def __iter__(self) -> Iterator[Batch]:
        # A generator, so that a resumed Trainer is asked for its epoch only once it has restored it.
        trainer, self._passes = self._data.trainer, self._passes + 1
        batches = self._data.batches(
            self._part, self._passes - 1 if trainer is None else trainer.current_epoch
        )
        if self._workers:
            keys: dict[str, Any] = {"collate_fn": _as_it_is, "generator": torch.Generator()}
            yield from DataLoader(batches, None, num_workers=self._workers, **keys)
        else:
            yield from map(batches.__getitem__, range(len(batches)))


def _as_it_is(batch: Batch) -> Batch:
    return batch


def _batch_count(samples: int, batch_size: int, limit: int | float | None) -> int:
    """The batches left under a `trainer.limit_*_batches`: a count, a share, or None for all."""
    count = math.ceil(samples / batch_size)
    return max(1, int(count * limit)) if isinstance(limit, float) else min(count, limit or count)


def _checked(channels: Any, part: str) -> np.ndarray:
    shape = np.shape(channels)
    if len(shape) not in (3, 5) or not shape[0]:
        raise InputError(
            f"The {part} channels have shape {list(shape)}. Give [n, K, N] with n of 1 or more, or "
            "[n, T, F, K, N] for T time steps and F subcarriers."
        )
    return as_channels(channels, shape[-1], (3, 5))


class ChannelDataModule(LightningDataModule):
    """Serves channels to any `SelectorModule` as a `Batch` at a time, on any number of processes.

    The shuffling follows the module's `seed`, and the length of an epoch its `optimizer.epoch_steps`.
    Validation and test judge each mask on all subcarriers. `Trainer.predict` gets the test channels.
    The loaders also work outside a Trainer, where each pass over the training loader has another order.

    Args:
        train, validation, test: channels [n, K, N], or [n, T, F, K, N] with T time steps and F subcarriers.
            NumPy or torch, at any scale.
        batch_size: over all processes together. Default: the module's `optimizer.batch_size`.
        num_workers: processes that prepare the batches. The channels are in memory, so few need any.
        system: sets the scale and the noise of batches outside a Trainer. Default: the paper's.
    """

    def __init__(
        self,
        train: Any,
        validation: Any,
        test: Any = None,
        *,
        batch_size: int | None = None,
        num_workers: int = 0,
        system: System | None = None,
    ) -> None:
        super().__init__()
        self._parts = {"train": _checked(train, "training"), "validation": _checked(validation, "validation")}
        if test is not None:
            self._parts["test"] = _checked(test, "test")
        if not isinstance(num_workers, int) or num_workers < 0:
            raise InputError(f"num_workers={num_workers!r} is not allowed. Give a whole number from 0.")
        self._batch_size = None if batch_size is None else OptimizerSettings(batch_size=batch_size).batch_size
        self._workers, self._system, self._settings = num_workers, or_default(system, System), TrainSettings()
        self._as_deployed = False
        self._comparisons: dict[str, Comparison] = {}
        self._found: dict[str, np.ndarray] = {}  # what need not be worked out again for the same module
        self._places = np.zeros(0, np.int64)

    def train_dataloader(self) -> _Loader:
        return _Loader(self, "train", self._workers)

    def val_dataloader(self) -> _Loader:
        return _Loader(self, "validation", self._workers)

    def test_dataloader(self) -> _Loader:
        if "test" not in self._parts:
            raise InputError("There are no test channels. Give ChannelDataModule(train, validation, test).")
        return _Loader(self, "test", self._workers)

    predict_dataloader = test_dataloader

    def on_before_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        module: Any = self.trainer and self.trainer.lightning_module
        is_ours = isinstance(batch, Batch) and hasattr(module, "as_known")  # tracing passes a bare tensor
        return module.as_known(batch) if is_ours else batch

    # The rest serves `SelectorModule`.

    def serve(self, system: System, settings: TrainSettings, as_deployed: bool) -> None:
        # From now on, the batches are for a module with this system and these settings.
        for channels in self._parts.values():
            as_channels(channels, system.array.ports, (3, 5))
        if system is not self._system or settings is not self._settings:
            self._comparisons, self._found = {}, {}
        self._system, self._settings, self._as_deployed = system, settings, as_deployed
        if as_deployed:
            time_steps, _, users, _ = as_sequences(self._parts["train"]).shape[1:]
            settings.csi._check_channels(time_steps, users)

    def batches(self, part: str, epoch: int = 0) -> _Batches:
        settings, sequences = self._settings, as_sequences(self._channels(part))
        window = settings.csi.delay_steps + settings.csi.hold_steps if self._as_deployed else 1
        starts, size = sequences.shape[1] - window + 1, self._batch_size or settings.optimizer.batch_size
        rank, processes = (
            (0, 1) if self.trainer is None else (self.trainer.global_rank, self.trainer.world_size)
        )
        noise = self._found.setdefault(f"{part} noise", np.full(len(sequences) * starts, np.nan))
        if part == "train":
            length = size * steps if (steps := settings.optimizer.epoch_steps) else len(sequences) * starts
            order = epoch_order(settings.seed, epoch, len(sequences) * starts, length)
            order = order[: size * _batch_count(length, size, settings.trainer.limit_train_batches)]
            return _Batches(
                self._system, sequences, window, order, size, settings.seed, noise, epoch, rank, processes
            )
        size = self._batch_size or max(size, _HELD_OUT_BATCH)
        size = starts * max(size // math.prod(sequences.shape[1:3]), min(size, processes))
        order = np.arange(len(sequences) * starts)
        return _Batches(
            self._system, sequences, window, order, size, settings.seed, noise, None, rank, processes
        )

    def comparison(self, part: str, system: System, count: int | None = None) -> Comparison:
        # On the first `count` realizations. The test meets pilots and delays, validation as training does.
        channels, kept = self._channels(part)[:count], self._comparisons.get(part)
        if kept is None or kept.observed.system is not system or len(kept.observed) != len(channels):
            settings, charges = self._settings, part == "test" or self._as_deployed
            error_db, csi = (settings.csi_error_db, settings.csi) if charges else (None, Csi())
            observed = Observed(channels, error_db, settings.seed, system)
            kept = Comparison(observed, settings.goal, csi, self._parts["train"], metrics=settings.metrics)
        self._comparisons[part] = kept
        return kept

    def steps(self) -> int:
        return len(self.batches("train"))

    def training_bands(self) -> np.ndarray:
        # [n, F, K, N] at any scale.
        return as_bands(self._parts["train"])

    def fingerprints(self) -> np.ndarray:
        # Of every time step of the channels that shape a module, with the marks of their users.
        if "fingerprints" not in self._found:
            self._found["fingerprints"] = self._fingerprints()
        return np.concatenate([self._found["fingerprints"], self._places])

    def _fingerprints(self) -> np.ndarray:
        parts = [as_sequences(self._parts[name]) for name in ("train", "validation")]
        realizations = [
            fingerprints(normalise_bands(self._system, h[part, step], part.start))
            for h in parts
            for step in range(h.shape[1])
            for part in chunks(len(h), h[0, 0].size)
        ]
        return np.concatenate([*realizations, *map(user_marks, parts)])

    def mark_places(self, places: np.ndarray) -> None:
        # `Splits.learned_places`, which the channels themselves do not tell.
        self._places = places

    def _channels(self, part: str) -> np.ndarray:
        """The realizations of `part` that are left under `trainer.limit_val_batches` or its like."""
        channels, trainer = self._parts[part], self._settings.trainer
        limit = {"validation": trainer.limit_val_batches, "test": trainer.limit_test_batches}.get(part)
        size = self._batch_size or self._settings.optimizer.batch_size
        return channels[: size * _batch_count(len(channels), size, limit)]
