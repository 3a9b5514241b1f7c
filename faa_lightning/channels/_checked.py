"""Channels handed over from Python: checked, normalised, and recognised if seen before."""

import hashlib
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning.channels._normalise import BLOCKED, NOT_FINITE
from faa_lightning.channels._scale import RANGE_ADVICE, scaled

if TYPE_CHECKING:
    from faa_lightning.physics._system import System

_LEADING_AXES = {
    2: "",
    3: "realizations, ",
    4: "realizations, subcarriers, ",
    5: "realizations, time steps, subcarriers, ",
}
_NAME_THE_AXIS = " If the second axis is subcarriers, give h[:, None], and if it is time, h[:, :, None]."


def is_tensor(value: Any) -> bool:
    """Without importing torch: if it is not loaded, nothing can be a tensor."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def as_channels(h: Any, ports: int, ranks: tuple[int, ...] = (2, 3)) -> np.ndarray:
    """`h` as a NumPy array [..., K, N] with one of the numbers of axes in `ranks`, not yet normalised."""
    try:
        values = h.numpy(force=True) if is_tensor(h) else np.asarray(h)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Channels cannot be read as one array ({error}). "
            "Give complex64 or complex128, with the same users and ports in every realization."
        ) from error
    if values.dtype.kind not in "cfiu":
        raise InputError(f"Channels must be complex numbers, and these are {values.dtype}. Convert them.")
    if values.ndim not in ranks or values.shape[-1] != ports or not all(values.shape[values.ndim > 2 :]):
        shapes = " or ".join(f"[{_LEADING_AXES[rank]}users, {ports}]" for rank in ranks)
        hint = _NAME_THE_AXIS if values.ndim == 4 and 5 in ranks else ""
        raise InputError(
            f"Channels of shape {list(values.shape)} do not suit an array of {ports} ports. "
            f"Give {shapes}.{hint}"
        )
    return values


def normalise_channels(system: "System", channels: np.ndarray, first: int = 0) -> np.ndarray:
    """Channels [n, K, N] as the model uses them: checked, and normalised unless `backend.normalise` is off.

    The result is C-contiguous complex64. It may share memory with `channels`, so do not write to it.
    Messages count realizations from `first`.
    """
    return _checked(channels, system.backend.normalise, first)


def normalised(channels: np.ndarray, first: int = 0) -> np.ndarray:
    """[n, K, N] at unit mean power per user. Messages count realizations from `first`."""
    return _checked(channels, True, first)


def at_unit_power(system: "System", channels: np.ndarray) -> np.ndarray:
    """The model's `channels` [n, K, N] for the paper's proxy rate, whose noise and λ expect unit power.

    A realization that keeps its path loss is scaled as a whole, which leaves the differences between users.
    """
    if system.backend.normalise:
        return channels
    return normalised(channels.reshape(len(channels), 1, -1)).reshape(channels.shape)


def _checked(channels: np.ndarray, normalise: bool, first: int) -> np.ndarray:
    result, status = scaled(channels, normalise)
    if status.any():
        realization, user = np.argwhere(status)[0]
        fault = {
            NOT_FINITE: "has NaN or Inf. Leave that user out.",
            BLOCKED: "is all zero (blocked). Leave that user out.",
        }.get(status[realization, user], f"cannot keep its scale. {RANGE_ADVICE}")
        raise InputError(f"User {user} of realization {first + realization} {fault}")
    return result


def fingerprints(channels: np.ndarray) -> np.ndarray:
    """An int64 [n] digest of each normalised realization, kept to recognise training channels later.

    A sequence of a set [n, T, F, K, N] is known by its first time step.
    """
    channels = channels[:, 0] if channels.ndim == 5 else channels
    digests = b"".join(hashlib.sha256(h.tobytes()).digest()[:8] for h in channels)
    return np.frombuffer(digests, "<i8").copy()
