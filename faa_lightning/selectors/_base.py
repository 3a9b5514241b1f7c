"""The one interface of all selectors."""

import math
import sys
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._own_code import OwnCode
from faa_lightning.channels._bands import centre_subcarrier, normalise_bands
from faa_lightning.channels._checked import as_channels, is_tensor
from faa_lightning.physics._system import System

# Entries that are normalised at a time, so that a large batch needs no second copy of itself.
_BATCH_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class Traits:
    """What the rest of the package has to know about a selector. The defaults suit the user's.

    A class states its traits once. An instance changes them with `self.traits = self.traits.but(...)`.

    Attributes:
        is_fixed: whether it gives the same mask on every channel.
        is_blind: whether its masks vary without regard to the channel, so that it needs no pilots.
        any_count: whether its masks may have another number of active ports than `array.active`.
        keeps_zones: whether it fills each zone's quota.
        tuned_to_model: whether its choice was tuned to its system's electrical model, beyond the geometry.
        objective: what it was made to maximise, if anything.
        method: the method of its checkpoint, so that no table shows it under another's name.
        label: the name that its training run gave it.
        learned_from: `fingerprints` and `user_marks` of what it learned from or was chosen on.
        users: K of those channels, or 0 if that is not known.
        precoder_digest: `precoder_digest` of the precoder that was trained with it, if one was.
        mismatch: how its system differs from the one that it was made for.
        caveats: what a reader of its figures has to know, each as the rest of a sentence after its name.
    """

    is_fixed: bool = False
    is_blind: bool = False
    any_count: bool = False
    keeps_zones: bool = False
    tuned_to_model: bool = False
    objective: str | OwnCode | None = None
    method: str | None = None
    label: str | None = None
    learned_from: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    users: int = 0
    precoder_digest: str | None = None
    mismatch: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()

    @property
    def looks(self) -> bool:
        """Whether its masks depend on the channel."""
        return not (self.is_fixed or self.is_blind)

    def but(self, **changes: Any) -> "Traits":
        """A copy with some traits changed."""
        return replace(self, **changes)

    def noting(self, *caveats: str) -> "Traits":
        """A copy with further `caveats`."""
        return replace(self, caveats=self.caveats + caveats)


class Selector:
    """The base class of all selectors: channels go in, and port masks come out.

    To write your own, subclass it and implement `choose`, or `decide` if it uses all subcarriers or its last
    mask. Calling the selector then accepts NumPy or torch channels at any scale, and checks your masks.

    Args:
        system: the array that it chooses on.
    """

    traits = Traits()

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
            normalised = normalise_bands(self.system, bands[part], first)
            masks[part] = checked_decision(self, normalised, None if last is None else last[part])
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

    def _checked_previous(self, previous: Any, count: int) -> np.ndarray:
        masks, array = (
            previous.numpy(force=True) if is_tensor(previous) else np.asarray(previous),
            self.system.array,
        )
        fits = masks.dtype == bool and masks.shape in ((array.ports,), (count, array.ports))
        if not fits or not (self.traits.any_count or (masks.sum(axis=-1) == array.active).all()):
            raise InputError(
                f"previous is no mask of this array. Give bool [{array.ports}] or [{count}, {array.ports}], "
                f"with array.active={array.active} true in each row, as the selector returned it."
            )
        return np.broadcast_to(masks, (count, array.ports)).copy()


class FixedMask(Selector):
    """The same `mask`, bool [N], whatever the channel."""

    traits = Traits(is_fixed=True)

    def __init__(self, system: System, mask: np.ndarray) -> None:
        super().__init__(system)
        self._mask = mask

    @property
    def mask(self) -> np.ndarray:
        """A copy, bool [N]."""
        return self._mask.copy()

    @property
    def pilot_mask(self) -> np.ndarray:
        """Its `mask`, since it needs no other port's channel."""
        return self.mask

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return np.tile(self._mask, (len(channels), 1))


def uses_band(selector: Selector) -> bool:
    """Whether all subcarriers count in its choice, or it makes none."""
    return not selector.traits.looks or type(selector).decide is not Selector.decide


def checked_decision(selector: Selector, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
    """`decide`, with its result checked: a wrong mask from a subclass would give a plausible rate."""
    masks, array = selector.decide(bands, previous), selector.system.array
    fits = isinstance(masks, np.ndarray) and masks.dtype == bool and masks.shape == (len(bands), array.ports)
    if not fits or not (selector.traits.any_count or (masks.sum(axis=1) == array.active).all()):
        method = "choose" if type(selector).decide is Selector.decide else "decide"
        raise InputError(
            f"{type(selector).__name__}.{method} gave no valid masks. Return a NumPy bool array "
            f"[{len(bands)}, {array.ports}], with array.active={array.active} true in each row."
        )
    return masks


def move_to(selector: Selector, system: System, mismatch: tuple[str, ...]) -> None:
    """Let a stored selector serve `system`, which differs by `mismatch` from the one that it was made for."""
    selector._system, selector.traits = system, selector.traits.but(mismatch=mismatch)
