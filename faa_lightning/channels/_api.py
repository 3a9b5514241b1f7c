"""Channels for Python users."""

from os import PathLike
from typing import Any, Literal

import numpy as np

from faa_lightning._arguments import or_default
from faa_lightning._errors import InputError
from faa_lightning.channels._file import read_channels
from faa_lightning.channels._settings import FileSource, SyntheticSource
from faa_lightning.channels._splits import PARTS, Splits
from faa_lightning.physics._settings import Array


def load_channels(
    path: str | PathLike[str], array: Array | None = None, *, normalise: bool = True, **keys: Any
) -> np.ndarray:
    """All realizations of a file as complex64 [n, K, N], each user at unit mean power.

    Args:
        array: the ports that the file describes. Default: the paper's.
        normalise: false keeps the values as they are stored, with their path loss.
        keys: those of `data=file`, such as `key`, `axes` or `drop_blocked`.
    """
    if "split" in keys:
        raise InputError("load_channels reads the whole file and takes no split. Slice its result.")
    return read_channels(FileSource(path=path, **keys), or_default(array, Array), normalise=normalise)


def synthetic_channels(
    count: int,
    array: Array | None = None,
    *,
    part: Literal["train", "validation", "test"] = "test",
    **keys: Any,
) -> np.ndarray:
    """The first `count` channels of one part of `data=synthetic`, as complex64 [count, K, N].

    Args:
        array: default, the paper's.
        keys: those of `data=synthetic`, such as `users` or `seed`.
    """
    if part not in PARTS or "split" in keys or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"synthetic_channels takes a count of 1 or more and a part from {PARTS}, no split.")
    return getattr(Splits(SyntheticSource(split=(count,) * 3, **keys), or_default(array, Array)), part)
