"""The one interface of all selectors."""

import math
import sys
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning.channels._bands import bands_as_seen, centre_subcarrier
from faa_lightning.channels._checked import as_channels, is_tensor
from faa_lightning.physics._system import System

# Entries that are normalised at a time, so that a large batch needs no second copy of itself.
_BATCH_ENTRIES = 2**21


class Selector:
    """The base class of all selectors: channels go in, and port masks come out.

    To write your own, subclass it and implement `choose`, or `decide` if it uses all subcarriers or its last
    mask. Calling the selector then accepts NumPy or torch channels at any scale, and checks your masks.

    Args:
        system: the array that it chooses on.
    """

    # Whether it gives the same mask on every channel.
    _fixed = False
    # Whether its masks vary without regard to the channel, so that it needs no pilots of its own.
    _blind = False
    # Whether its masks may have another number of active ports than `array.active`.
    _any_count = False
    # The method of a checkpoint, so that no table shows it under the other's name.
    _kind: str | None = None
    # The name that its training run gave it.
    _label: str | None = None
    # Whether its choice was tuned to `system`'s electrical model, and not just to the geometry.
    _tuned_to_model = False
    # The objective that it was made to maximise, as `Goal` holds one, if it has any.
    _objective: Any = None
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

    @property
    def pilot_mask(self) -> np.ndarray | None:
        """The ports, bool [N], that its first pilot round observes. None leaves them to the protocol.

        Override it if your masks stay near one mask, so that the pilots are spent where they matter.
        """
        return None

    def __call__(self, h: Any, previous: Any = None) -> Any:
        """The masks for channels at any scale. NumPy or torch goes in, and the same kind comes out.

        Args:
            h: one channel [K, N], a batch [n, K, N], or a batch [n, F, K, N] in which F subcarriers
                share each mask.
            previous: the mask of the last decision, bool [N] or [n, N], if there was one.
        Returns:
            Bool [N] for one channel, and [n, N] for a batch.
        """
        channels = as_channels(h, self.system.array.ports, (2, 3, 4))
        bands = channels[None] if channels.ndim == 2 else channels
        bands = bands[:, None] if bands.ndim == 3 else bands
        last = None if previous is None else self._checked_previous(previous, len(bands))
        masks = np.empty((len(bands), bands.shape[-1]), bool)
        step = max(1, _BATCH_ENTRIES // math.prod(bands.shape[1:]))
        for first in range(0, len(bands), step):
            part = slice(first, first + step)
            seen = bands_as_seen(self.system, bands[part], first)
            masks[part] = self._decided(seen, None if last is None else last[part])
        masks = masks[0] if channels.ndim == 2 else masks
        return sys.modules["torch"].from_numpy(masks).to(h.device) if is_tensor(h) else masks

    def choose(self, channels: np.ndarray) -> np.ndarray:
        """Choose the active ports for a batch of channels.

        Args:
            channels: C-contiguous complex64 [n, K, N], normalised unless `backend.normalise` is off.
        Returns:
            A new bool array [n, N], with `system.array.active` true entries in each row.
        """
        raise NotImplementedError

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        """Choose one mask for all subcarriers of each channel, knowing the mask of the last decision.

        Implement it in place of `choose` to use either. By default, `choose` gets the centre subcarrier.

        Args:
            bands: C-contiguous complex64 [n, F, K, N]. Unless `backend.normalise` is off, each user has
                unit mean power over ports and subcarriers together.
            previous: bool [n, N], or None for the first decision of a sequence and without motion.
        Returns:
            As `choose`.
        """
        return self.choose(centre_subcarrier(self.system, bands))

    @property
    def _uses_band(self) -> bool:
        """Whether all subcarriers count in its choice, or it makes none."""
        return self._fixed or self._blind or type(self).decide is not Selector.decide

    def _decided(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        """`decide`, with its result checked: a wrong mask from a subclass would give a plausible rate."""
        masks, array = self.decide(bands, previous), self.system.array
        fits = (
            isinstance(masks, np.ndarray) and masks.dtype == bool and masks.shape == (len(bands), array.ports)
        )
        if not fits or not (self._any_count or (masks.sum(axis=1) == array.active).all()):
            method = "choose" if type(self).decide is Selector.decide else "decide"
            raise InputError(
                f"{type(self).__name__}.{method} gave no valid masks. Return a NumPy bool array "
                f"[{len(bands)}, {array.ports}], with array.active={array.active} true in each row."
            )
        return masks

    def _checked_previous(self, previous: Any, count: int) -> np.ndarray:
        masks, array = (
            previous.numpy(force=True) if is_tensor(previous) else np.asarray(previous),
            self.system.array,
        )
        fits = masks.dtype == bool and masks.shape in ((array.ports,), (count, array.ports))
        if not fits or not (self._any_count or (masks.sum(axis=-1) == array.active).all()):
            raise InputError(
                f"previous is no mask of this array. Give bool [{array.ports}] or [{count}, {array.ports}], "
                f"with array.active={array.active} true in each row, as the selector returned it."
            )
        return np.broadcast_to(masks, (count, array.ports)).copy()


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

    @property
    def pilot_mask(self) -> np.ndarray:
        """Its own `mask`, since it needs no other port's channel."""
        return self.mask

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return np.tile(self._mask, (len(channels), 1))
