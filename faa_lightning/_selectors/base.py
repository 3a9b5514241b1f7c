"""The one interface of all selectors."""

import sys
from typing import Any

import numpy as np

from faa_lightning._channels.checked import as_channels, is_tensor, normalised
from faa_lightning._physics.system import System

# Entries that are normalised at a time, so that a large batch needs no second copy of itself.
_BATCH_ENTRIES = 2**21


class Selector:
    """Channels in, masks out. A subclass implements `_choose`."""

    # Whether it gives the same mask on every channel.
    _fixed = False
    # The method of a checkpoint, so that no table shows it under the other's name.
    _kind: str | None = None
    # Whether its choice was tuned to `system`'s electrical model, and not just to the geometry.
    _tuned_to_model = False
    # Whether it fills each zone's quota.
    _keeps_zones = False
    # What a reader of its figures has to know, each as the rest of a sentence after its name.
    _caveats: tuple[str, ...] = ()
    # `fingerprints` of the channels that it learned from or was chosen on.
    _seen = np.zeros(0, np.int64)
    # How `system` differs from the one that it was made for.
    _mismatch: tuple[str, ...] = ()

    def __init__(self, system: System) -> None:
        self._system = system

    @property
    def system(self) -> System:
        """The array that it chooses on."""
        return self._system

    def __call__(self, h: Any) -> Any:
        """Bool [N] for h [K, N], or [n, N] for [n, K, N]. Any scale; NumPy or torch in, the same kind out."""
        channels = as_channels(h, self.system.array.ports)
        if channels.ndim == 2:
            masks = self._choose(normalised(channels[None]))[0]
        else:
            count, users, ports = channels.shape
            masks = np.empty((count, ports), bool)
            step = max(1, _BATCH_ENTRIES // (users * ports))
            for first in range(0, count, step):
                masks[first : first + step] = self._choose(normalised(channels[first : first + step], first))
        return sys.modules["torch"].from_numpy(masks).to(h.device) if is_tensor(h) else masks

    def _choose(self, channels: np.ndarray) -> np.ndarray:
        """A new bool [n, N] for normalised, C-contiguous complex64 [n, K, N]."""
        raise NotImplementedError


class FixedMask(Selector):
    """The same `mask`, bool [N], whatever the channel."""

    _fixed = True

    def __init__(self, system: System, mask: np.ndarray) -> None:
        super().__init__(system)
        self._mask = mask

    @property
    def mask(self) -> np.ndarray:
        """A copy, bool [N]."""
        return self._mask.copy()

    def _choose(self, channels: np.ndarray) -> np.ndarray:
        return np.tile(self._mask, (len(channels), 1))
