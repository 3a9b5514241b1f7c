"""Channels with subcarriers and time steps.

A band, [F, K, N], is one channel on the F subcarriers that share a mask. A sequence, [T, F, K, N], is a band
at T time steps. A set of realizations is [n, T, F, K, N], or just [n, K, N] if T and F are both 1.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from faa_lightning.channels._checked import normalise_channels

if TYPE_CHECKING:
    from faa_lightning.physics._system import System


@dataclass(frozen=True, eq=False)
class Bands:
    """Channels as the model uses them, together with their noise, which all subcarriers of a band share.

    Attributes:
        h: complex [n, F, K, N], normalised unless `backend.normalise` is off.
        noise: N₀ [n].
    """

    h: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, system: "System", h: np.ndarray) -> Self:
        """From bands [n, F, K, N] that are normalised already, such as those that a selector gets."""
        return cls(h, band_noise(system, h))

    @classmethod
    def from_raw(cls, system: "System", h: np.ndarray, first: int = 0) -> Self:
        """From bands [n, F, K, N] at any scale. Messages count realizations from `first`."""
        return cls.of(system, normalise_bands(system, h, first))

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(self.h[rows], self.noise[rows])

    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """Each subcarrier as a channel, [n·F, K, N], and its noise, [n·F]."""
        return self.h.reshape(-1, *self.h.shape[2:]), self.per_subcarrier(self.noise)

    def per_subcarrier(self, values: np.ndarray) -> np.ndarray:
        """What each band has one of, such as a mask, for each channel of `flat`. [n, ...] → [n·F, ...]."""
        return values if self.h.shape[1] == 1 else values.repeat(self.h.shape[1], axis=0)


def as_sequences(channels: np.ndarray) -> np.ndarray:
    """A view [n, T, F, K, N] of any set of realizations."""
    return channels[:, None, None] if channels.ndim == 3 else channels


def as_bands(channels: np.ndarray) -> np.ndarray:
    """[n·T, F, K, N]: every time step of a set of realizations as a band of its own."""
    return as_sequences(channels).reshape(-1, *as_sequences(channels).shape[2:])


def normalise_bands(system: "System", bands: np.ndarray, first: int = 0) -> np.ndarray:
    """`normalise_channels` for bands [n, F, K, N]: a user's power is over ports and subcarriers together."""
    count, subcarriers, users, ports = bands.shape
    if subcarriers == 1:  # the same result, in a tenth less of IA-ZPA's decision time
        return normalise_channels(system, bands[:, 0], first)[:, None]
    joined = normalise_channels(
        system, bands.swapaxes(1, 2).reshape(count, users, subcarriers * ports), first
    )
    return np.ascontiguousarray(joined.reshape(count, users, subcarriers, ports).swapaxes(1, 2))


def band_noise(system: "System", bands: np.ndarray) -> np.ndarray:
    """N₀ [n] for normalised `bands` [n, F, K, N]. Its median is taken over all subcarriers together."""
    return system.noise_power(bands.reshape(len(bands), -1, bands.shape[-1]))


def centre_subcarrier(system: "System", bands: np.ndarray) -> np.ndarray:
    """Subcarrier F // 2 of normalised `bands` [n, F, K, N], as a channel [n, K, N], normalised anew."""
    return bands[:, 0] if bands.shape[1] == 1 else normalise_channels(system, bands[:, bands.shape[1] // 2])
