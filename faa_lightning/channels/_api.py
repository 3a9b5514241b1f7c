"""Channels for Python users."""

from collections.abc import Callable
from os import PathLike
from typing import Any, Literal

import numpy as np

from faa_lightning._arguments import or_default
from faa_lightning._errors import InputError
from faa_lightning._targets import qualified_name
from faa_lightning.channels._file import read_channels
from faa_lightning.channels._settings import (
    CustomSource,
    FieldResponseSource,
    FileSource,
    RayleighSource,
    SionnaSource,
    Source,
    SyntheticSource,
)
from faa_lightning.channels._splits import PARTS, Splits
from faa_lightning.physics._settings import Array

_Part = Literal["train", "validation", "test"]


def load_channels(
    path: str | PathLike[str], array: Array | None = None, *, normalise: bool = True, **keys: Any
) -> np.ndarray:
    """All realizations of a file as complex64 [n, K, N], each user at unit mean power.

    With `subcarrier="joint"` or `time="sequence"` they are [n, T, F, K, N], for T time steps and F
    subcarriers. A user then has unit mean power over the ports and subcarriers of each step.

    Args:
        array: the ports that the file describes. Default: the paper's.
        normalise: false keeps the values as they are stored, with their path loss.
        keys: those of `data=file`, such as `key`, `axes` or `drop_blocked`.
    """
    if "split" in keys:
        raise InputError("load_channels reads the whole file and takes no split. Slice its result.")
    return read_channels(FileSource(path=path, **keys), or_default(array, Array), normalise=normalise)


def synthetic_channels(
    count: int, array: Array | None = None, *, part: _Part = "test", normalise: bool = True, **keys: Any
) -> np.ndarray:
    """The first `count` channels of one part of `data=synthetic`, as complex64 [count, K, N].

    Args:
        array: default, the paper's.
        normalise: true scales each user to unit mean power over the ports. False keeps path loss and
            shadowing, so that |h|² is a power gain.
        keys: those of `data=synthetic`, such as `users` or `seed`.
    """
    return _first(count, SyntheticSource, array, part, normalise, keys)


def sionna_channels(
    count: int, array: Array | None = None, *, part: _Part = "test", normalise: bool = True, **keys: Any
) -> np.ndarray:
    """The first `count` channels of one part of `data=sionna_umi`, as complex64 [count, K, N].

    With `subcarriers` or `time_steps` they are [count, T, F, K, N]. It needs the extra `sionna`.

    Args:
        array: default, the paper's.
        normalise: true scales each user to unit mean power over the ports and subcarriers of each step.
            False keeps path loss and shadowing, so that |h|² is a power gain.
        keys: those of `data=sionna_umi`, such as `users` or `seed`. A band takes `subcarriers` and
            `bandwidth_hz`, and a sequence `time_steps`, `step_ms` and `speed_kmh`.
    """
    return _first(count, SionnaSource, array, part, normalise, keys)


def rayleigh_channels(
    count: int, array: Array | None = None, *, part: _Part = "test", normalise: bool = True, **keys: Any
) -> np.ndarray:
    """The first `count` channels of one part of `data=rayleigh`, as complex64 [count, K, N].

    Args:
        array: default, the paper's.
        normalise: true scales each user to unit mean power over the ports, which removes a part of the
            fading. False gives h ~ CN(0, R), as the textbook's closed forms assume.
        keys: those of `data=rayleigh`, such as `correlation`, `rician_k_db`, `users` or `seed`.
    """
    return _first(count, RayleighSource, array, part, normalise, keys)


def field_response_channels(
    count: int, array: Array | None = None, *, part: _Part = "test", normalise: bool = True, **keys: Any
) -> np.ndarray:
    """The first `count` channels of one part of `data=field_response`, as complex64 [count, K, N].

    Args:
        array: default, the paper's. Every array sees the same paths.
        normalise: true scales each user to unit mean power over the ports. False leaves E|h|² = 1.
        keys: those of `data=field_response`, such as `paths`, `users` or `seed`.
    """
    return _first(count, FieldResponseSource, array, part, normalise, keys)


def custom_channels(
    generator: Callable[[np.random.Generator, int, int, np.ndarray], Any],
    count: int,
    array: Array | None = None,
    *,
    part: _Part = "test",
    normalise: bool = True,
    **keys: Any,
) -> np.ndarray:
    """The first `count` channels that `data=custom` draws with your generator, as complex64 [count, K, N].

    Args:
        generator: takes `(rng, count, users, positions)`, with the ports' positions [N, 2] in wavelengths,
            and returns complex [count, users, N]. All its randomness has to come from `rng`.
        array: default, the paper's.
        normalise: true scales each user to unit mean power over the ports. False keeps the values.
        keys: `users`, `seed` and `batch`. Any others are passed to the generator.
    """
    if not callable(generator) or isinstance(generator, type):
        raise InputError("custom_channels takes a function, or an instance that can be called, first.")

    def source(**keys: Any) -> CustomSource:
        return CustomSource(_target_=qualified_name(generator), **keys).with_function(generator)

    return _first(count, source, array, part, normalise, keys)


def _first(
    count: int,
    source: Callable[..., Source],
    array: Array | None,
    part: str,
    normalise: bool,
    keys: dict[str, Any],
) -> np.ndarray:
    if part not in PARTS or "split" in keys or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"Drawing channels takes a count of 1 or more and a part from {PARTS}, no split.")
    split = [count * (name == part) for name in PARTS]
    splits = Splits(source(split=split, **keys), or_default(array, Array), normalise=normalise)
    return getattr(splits, part)
