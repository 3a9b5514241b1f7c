"""Test channels as they are at each time step, and the noise with which they are measured."""

from collections.abc import Iterator

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning.channels._bands import as_sequences, band_noise, normalise_bands
from faa_lightning.channels._paths import Paths
from faa_lightning.physics._system import System

# Keeps the error apart from every other use of the run's seed.
_ERROR_STREAM = 0xC51


def user_power(bands: np.ndarray) -> np.ndarray:
    """Each user's mean power over ports and subcarriers. [n, F, K, N] → [n, 1, K, 1]."""
    return np.mean(abs(bands.astype(complex)) ** 2, axis=(1, 3), keepdims=True)


class Observed:
    """A set of realizations at any scale, served in chunks as `system` uses them.

    A measurement of a port is h + e, where e is complex normal with 10^(error_db/10) times its user's mean
    power. It depends on `seed`, the realization's index, the time step and the pilot round alone, so all
    selectors meet the same errors.

    Args:
        channels: [n, K, N] or [n, T, F, K, N].
        system: default, the paper's, which normalises.
    """

    # What a selector that places antennas gets in place of the channels at the ports.
    paths: Paths | None = None

    def __init__(
        self, channels: np.ndarray, error_db: float | None, seed: int, system: System | None = None
    ) -> None:
        self._channels, self._is_plain = as_sequences(channels), channels.ndim == 3
        self.error_db, self.seed, self.system = error_db, seed, system or System()
        _, self.time_steps, self.subcarriers, self.users, _ = self._channels.shape

    def __len__(self) -> int:
        return len(self._channels)

    @property
    def error_power(self) -> float:
        """The power of one measurement's error, relative to the channel's."""
        return 0.0 if self.error_db is None else 10 ** (self.error_db / 10)

    def sample(self) -> np.ndarray:
        """The first few realizations at their first time step, as they were given. [n, 1, F, K, N]."""
        return self._channels[:5, :1]

    def parts(self) -> Iterator[slice]:
        """Slices of the realizations that fit in memory, one time step at a time."""
        return chunks(len(self), self._channels[0, 0].size)

    def bands(self, part: slice, step: int = 0) -> np.ndarray:
        """The true channels [n, F, K, N]."""
        return normalise_bands(self.system, self._channels[part, step], part.start)

    def noise(self, part: slice, step: int, true: np.ndarray) -> np.ndarray:
        """The users' noise N₀ [n], while their channels are `true`, which is `bands(part, step)`."""
        return band_noise(self.system, true)

    def measured(self, part: slice, step: int, true: np.ndarray, pilot_round: int = 0) -> np.ndarray:
        """One measurement of all ports of `true`, which is `bands(part, step)`."""
        measured = true.copy()
        if self.error_db is None:
            return measured
        spread = np.ones(len(true)) if self._has_unit_power else np.sqrt(user_power(true))
        # The first measurement is seeded as that of a plain channel, so published runs keep their digits.
        occasion = [step, pilot_round] if step or pilot_round else []
        for row, h in enumerate(measured):
            rng = np.random.default_rng([self.seed, _ERROR_STREAM, part.start + row, *occasion])
            error = rng.standard_normal((*h.shape, 2), np.float32).view(np.complex64)[..., 0]
            error *= spread[row]
            h += np.sqrt(self.error_power / 2) * error
        return measured

    def estimated(self, part: slice, step: int, true: np.ndarray) -> np.ndarray:
        """What is known of `true` if all ports are measured once. It is then treated like any channel."""
        if self.error_db is None:
            return true
        return normalise_bands(self.system, self.measured(part, step, true), part.start)

    def first_port(self) -> np.ndarray:
        """Port 0 of all true channels, in the shape that they were given in."""
        port = np.empty(self._channels.shape[:-1], np.complex64)
        for part in self.parts():
            for step in range(self.time_steps):
                port[part, step] = self.bands(part, step)[..., 0]
        return port[:, 0, 0] if self._is_plain else port

    @property
    def _has_unit_power(self) -> bool:
        return self.system.backend.normalise


class ObservedBeside(Observed):
    """The `channels` of a second array, on the paths of the `first` array's.

    They keep the scale that they come with, and the users keep their noise but for the switch loss.
    """

    _has_unit_power = False

    def __init__(self, channels: np.ndarray, first: Observed, system: System) -> None:
        super().__init__(channels, first.error_db, first.seed, system)
        self._first = first

    def bands(self, part: slice, step: int = 0) -> np.ndarray:
        return np.ascontiguousarray(self._channels[part, step], np.complex64)

    def noise(self, part: slice, step: int, true: np.ndarray) -> np.ndarray:
        return band_noise(self.system, self._first.bands(part, step))

    def estimated(self, part: slice, step: int, true: np.ndarray) -> np.ndarray:
        estimate = super().estimated(part, step, true)
        if self.error_db is None or not self.system.backend.normalise:
            return estimate
        return estimate * np.sqrt(user_power(true))  # it was normalised on this array's own ports


class ObservedPaths(Observed):
    """The channels of the `first` array together with their `paths`, for antennas under another `system`."""

    def __init__(self, paths: Paths, first: Observed, system: System) -> None:
        super().__init__(first._channels, first.error_db, first.seed, system)
        self.paths = paths
