"""Test channels as they are, and as selector and precoder get to see them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning.channels._checked import as_seen, normalised
from faa_lightning.physics._system import System

# Keeps the error apart from every other use of the run's seed.
_ERROR_STREAM = 0xC51


class Observed:
    """`channels` [n, K, N] at any scale, served in chunks as `system` uses them. Default: normalised.

    With `error_db`, the estimate is ĥ = h + e, where each entry of e is complex normal with 10^(error_db/10)
    times its user's mean power over the ports. It is then treated like any channel. A realization's error
    depends on `seed` and its index alone.
    """

    def __init__(
        self, channels: np.ndarray, error_db: float | None, seed: int, system: System | None = None
    ) -> None:
        self._channels, self._error_db, self._seed = channels, error_db, seed
        self._normalises = system is None or system.backend.normalise
        self._as_seen = normalised if system is None else partial(as_seen, system)

    def __len__(self) -> int:
        return len(self._channels)

    def parts(self) -> Iterator[slice]:
        return chunks(len(self), self._channels[0].size)

    def true(self, part: slice) -> np.ndarray:
        return self._as_seen(self._channels[part], part.start)

    def estimate(self, part: slice) -> np.ndarray | None:
        """None with perfect CSI."""
        if self._error_db is None:
            return None
        channels = self.true(part).copy()
        for index, h in enumerate(channels, part.start):
            rng = np.random.default_rng([self._seed, _ERROR_STREAM, index])
            error = rng.standard_normal((*h.shape, 2), np.float32).view(np.complex64)[..., 0]
            if not self._normalises:
                error *= np.sqrt(np.mean(abs(h.astype(complex)) ** 2, axis=-1, keepdims=True))
            h += np.sqrt(10 ** (self._error_db / 10) / 2) * error
        return self._as_seen(channels, part.start)

    def known(self, part: slice) -> np.ndarray:
        estimate = self.estimate(part)
        return self.true(part) if estimate is None else estimate
