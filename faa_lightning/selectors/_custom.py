"""A user's own selector: any callable from one channel to one mask."""

from collections.abc import Callable
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning.channels._checked import is_tensor
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector


def checked_mask(result: Any, name: str, array: Array) -> np.ndarray:
    """`result` as bool [N] with M active ports, or a refusal that names the selector."""
    wanted = f"Give {array.ports} booleans, of which array.active={array.active} are true."
    try:
        mask = result.numpy(force=True) if is_tensor(result) else np.asarray(result)
    except (TypeError, ValueError):
        mask = np.asarray(None)
    if mask.dtype.kind not in "biuf":
        raise InputError(f"Selector {name!r} gave a {type(result).__name__} that is no mask. {wanted}")
    if mask.shape != (array.ports,):
        raise InputError(f"Selector {name!r} gave a mask of shape {list(mask.shape)}. {wanted}")
    if mask.dtype != bool and not ((mask == 0) | (mask == 1)).all():
        raise InputError(f"Selector {name!r} gave a mask with values other than 0 and 1. {wanted}")
    if np.count_nonzero(mask) != array.active:
        raise InputError(f"Selector {name!r} switched on {np.count_nonzero(mask)} ports. {wanted}")
    return mask.astype(bool)


class CustomSelector(Selector):
    """Calls `function` on each channel, complex64 [K, N] as `choose` gets it, and checks what comes back."""

    def __init__(self, system: System, name: str, function: Callable[[np.ndarray], Any]) -> None:
        super().__init__(system)
        self._name, self._function = name, function

    def choose(self, channels: np.ndarray) -> np.ndarray:
        masks = np.empty((len(channels), channels.shape[-1]), bool)
        for index, h in enumerate(channels):
            try:
                result = self._function(h.copy())  # a copy: the function may write to it
            except Exception as error:
                error.add_note(f"Raised by selector {self._name!r}.")
                raise
            masks[index] = checked_mask(result, self._name, self.system.array)
        return masks
