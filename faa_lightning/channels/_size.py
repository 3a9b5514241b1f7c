"""The one large allocation of a channel source."""

import math

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_CHANNEL_BYTES


def empty_channels(shape: tuple[int, ...], origin: str, remedy: str) -> np.ndarray:
    """An unfilled complex64 array, or a refusal that ends with `remedy`."""
    size = 8 * math.prod(shape)
    need = f"{origin} needs {size / 2**30:.1f} GiB as complex64"
    if size > MAX_CHANNEL_BYTES:
        raise InputError(f"{need}, and the limit is {MAX_CHANNEL_BYTES / 2**30:g} GiB. {remedy}")
    try:
        return np.empty(shape, np.complex64)
    except MemoryError:
        raise InputError(f"{need}, more than this machine has free. {remedy}") from None
