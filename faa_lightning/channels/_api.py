"""Channels for Python users."""

from collections.abc import Callable
from os import PathLike
from typing import Any, Literal

import numpy as np

from faa_lightning._arguments import or_default
from faa_lightning._errors import InputError
from faa_lightning.channels._batches import Request
from faa_lightning.channels._drawn import draw_as_paths
from faa_lightning.channels._file import read_channels
from faa_lightning.channels._paths import Paths
from faa_lightning.channels._same_paths import source_of, why_no_paths
from faa_lightning.channels._settings import (
    FieldResponseSource,
    FileSource,
    RayleighSource,
    SionnaSource,
    Source,
    SyntheticSource,
)
from faa_lightning.channels._splits import PARTS, Splits
from faa_lightning.physics._geometry import port_positions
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
            and returns complex [count, users, N], or `Paths`. All its randomness has to come from `rng`.
        array: default, the paper's.
        normalise: true scales each user to unit mean power over the ports. False keeps the values.
        keys: `users`, `seed` and `batch`. Any others are passed to the generator.
    """
    if not callable(generator) or isinstance(generator, type):
        raise InputError("custom_channels takes a function, or an instance that can be called, first.")

    return _first(
        count, lambda **keys: source_of({**keys, "source": generator}), array, part, normalise, keys
    )


def channel_paths(
    count: int,
    array: Array | None = None,
    *,
    source: str | Callable[[np.random.Generator, int, int, np.ndarray], Paths] = "synthetic",
    part: _Part = "test",
    normalise: bool = True,
    **keys: Any,
) -> Paths:
    """The paths of the first `count` channels of one part of a source. At the ports they give those channels.

    Args:
        array: default, the paper's.
        source: "synthetic", "field_response", or a generator as for `custom_channels` that returns `Paths`.
        normalise: true scales each user to unit mean power over the ports of `array`.
        keys: those of the source, such as `users` or `seed`.
    """
    _check_draw(count, part, keys)
    settings, array = (
        None if source == "file" else source_of({**keys, "source": source}),
        or_default(array, Array),
    )
    if reason := why_no_paths("channel_paths", settings, as_paths=True):
        raise InputError(reason)
    paths = Paths(*draw_as_paths(settings, Request(array, PARTS.index(part), count)))
    if not normalise:
        return paths
    power = paths.channel(port_positions(array)).abs().square().mean(-1, keepdim=True)
    if not power.all():
        raise InputError("A user's paths give it no power. Draw such a user again, or give it a weak path.")
    return Paths(paths.gains / power.sqrt(), paths.directions)


def _check_draw(count: int, part: str, keys: dict[str, Any]) -> None:
    if part not in PARTS or "split" in keys or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"Drawing channels takes a count of 1 or more and a part from {PARTS}, no split.")


def _first(
    count: int,
    source: Callable[..., Source],
    array: Array | None,
    part: str,
    normalise: bool,
    keys: dict[str, Any],
) -> np.ndarray:
    _check_draw(count, part, keys)
    split = [count * (name == part) for name in PARTS]
    splits = Splits(source(split=split, **keys), or_default(array, Array), normalise=normalise)
    return getattr(splits, part)
