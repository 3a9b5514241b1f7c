"""The one large allocation of a channel source."""

import math

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_ARRAY_BYTES, check_size


def check_channel_size(shape: tuple[int, ...], origin: str, remedy: str) -> None:
    """Refuse complex64 channels of this shape if they pass the limit. The message ends with `remedy`."""
    check_size(f"As complex64, {origin} needs", 8 * math.prod(shape), MAX_ARRAY_BYTES, remedy)


def empty_channels(shape: tuple[int, ...], origin: str, remedy: str) -> np.ndarray:
    """An unfilled complex64 array, or a refusal that ends with `remedy`."""
    check_channel_size(shape, origin, remedy)
    try:
        return np.empty(shape, np.complex64)
    except MemoryError:
        need = f"{8 * math.prod(shape) / 2**30:.1f} GiB"
        raise InputError(
            f"As complex64, {origin} needs {need}, more than this machine has free. {remedy}"
        ) from None
