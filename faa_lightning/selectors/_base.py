"""The one interface of all selectors."""

import sys
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning.channels._checked import as_channels, as_seen, is_tensor
from faa_lightning.physics._system import System

# Entries that are normalised at a time, so that a large batch needs no second copy of itself.
_BATCH_ENTRIES = 2**21


class Selector:
    """The base class of all selectors: channels go in, and port masks come out.

    To write your own, subclass it and implement `choose`. Calling the selector then accepts NumPy or torch
    channels at any scale, and checks the masks that you return.

    Args:
        system: the array that it chooses on.
    """

    # Whether it gives the same mask on every channel.
    _fixed = False
    # Whether its masks may have another number of active ports than `array.active`.
    _any_count = False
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
            masks = self._masks(as_seen(self.system, channels[None]))[0]
        else:
            count, users, ports = channels.shape
            masks = np.empty((count, ports), bool)
            step = max(1, _BATCH_ENTRIES // (users * ports))
            for first in range(0, count, step):
                seen = as_seen(self.system, channels[first : first + step], first)
                masks[first : first + step] = self._masks(seen)
        return sys.modules["torch"].from_numpy(masks).to(h.device) if is_tensor(h) else masks

    def choose(self, channels: np.ndarray) -> np.ndarray:
        """Choose the active ports for a batch of channels.

        Args:
            channels: C-contiguous complex64 [n, K, N], normalised unless `backend.normalise` is off.
        Returns:
            A new bool array [n, N], with `system.array.active` true entries in each row.
        """
        raise NotImplementedError

    def _masks(self, channels: np.ndarray) -> np.ndarray:
        """`choose`, with its result checked: a wrong mask from a subclass would give a plausible rate."""
        masks, array = self.choose(channels), self.system.array
        fits = (
            isinstance(masks, np.ndarray)
            and masks.dtype == bool
            and masks.shape == (len(channels), array.ports)
        )
        if not fits or not (self._any_count or (masks.sum(axis=1) == array.active).all()):
            raise InputError(
                f"{type(self).__name__}.choose gave no valid masks. Return a NumPy bool array "
                f"[{len(channels)}, {array.ports}], with array.active={array.active} true in each row."
            )
        return masks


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

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return np.tile(self._mask, (len(channels), 1))
