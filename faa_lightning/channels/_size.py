"""The one large allocation of a channel source."""

import math

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_CHANNEL_BYTES


def check_size(shape: tuple[int, ...], origin: str, remedy: str) -> None:
    """Refuse complex64 channels of this shape if they pass the limit. The message ends with `remedy`."""
    if 8 * math.prod(shape) > MAX_CHANNEL_BYTES:
        limit = MAX_CHANNEL_BYTES / 2**30
        raise InputError(f"{_need(shape, origin)}, and the limit is {limit:g} GiB. {remedy}")


def empty_channels(shape: tuple[int, ...], origin: str, remedy: str) -> np.ndarray:
    """An unfilled complex64 array, or a refusal that ends with `remedy`."""
    check_size(shape, origin, remedy)
    try:
        return np.empty(shape, np.complex64)
    except MemoryError:
        raise InputError(f"{_need(shape, origin)}, more than this machine has free. {remedy}") from None


def _need(shape: tuple[int, ...], origin: str) -> str:
    return f"{origin} needs {8 * math.prod(shape) / 2**30:.1f} GiB as complex64"
