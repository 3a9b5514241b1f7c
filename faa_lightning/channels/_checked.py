"""Channels handed over from Python: checked, normalised, and recognised if seen before."""

import hashlib
import sys
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning.channels._normalise import NOT_FINITE, normalise


def is_tensor(value: Any) -> bool:
    """Without importing torch: if it is not loaded, nothing can be a tensor."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def as_channels(h: Any, ports: int) -> np.ndarray:
    """`h` as a NumPy array [K, N] or [n, K, N], not yet normalised."""
    try:
        values = h.numpy(force=True) if is_tensor(h) else np.asarray(h)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Channels cannot be read as one array ({error}). "
            "Give complex64 or complex128, with the same users and ports in every realization."
        ) from error
    if values.dtype.kind not in "cfiu":
        raise InputError(f"Channels must be complex numbers, and these are {values.dtype}. Convert them.")
    if values.ndim not in (2, 3) or values.shape[-1] != ports or not values.shape[-2]:
        raise InputError(
            f"Channels of shape {list(values.shape)} do not suit an array of {ports} ports. "
            f"Give [users, {ports}] or [realizations, users, {ports}]."
        )
    return values


def normalised(channels: np.ndarray, first: int = 0) -> np.ndarray:
    """[n, K, N] at unit mean power per user. Messages count realizations from `first`."""
    result, status = normalise(channels)
    if status.any():
        realization, user = np.argwhere(status)[0]
        fault = "has NaN or Inf" if status[realization, user] == NOT_FINITE else "is all zero (blocked)"
        raise InputError(f"User {user} of realization {first + realization} {fault}. Leave that user out.")
    return result


def fingerprints(channels: np.ndarray) -> np.ndarray:
    """An int64 [n] digest of each normalised realization, kept to recognise training channels later."""
    digests = b"".join(hashlib.sha256(h.tobytes()).digest()[:8] for h in channels)
    return np.frombuffer(digests, "<i8").copy()
