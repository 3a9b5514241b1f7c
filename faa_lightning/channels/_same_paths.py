"""The propagation paths of channels that were drawn before, and a second array's channels on them.

The paths are drawn again from their seed. Both arrays are centred on one point. Each user is divided by the
number that normalises it on the first array, so neither is credited with more of a user's power than reaches
it.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._targets import qualified_name
from faa_lightning.channels._bands import as_sequences
from faa_lightning.channels._batches import Request
from faa_lightning.channels._drawn import PATH_DRAWS, draw, draw_as_paths, reaches_any_position
from faa_lightning.channels._paths import Paths
from faa_lightning.channels._settings import SOURCES, CustomSource, DrawnSettings, FileSource, Source
from faa_lightning.channels._splits import PARTS
from faa_lightning.physics._geometry import array_centre, centred_positions
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System


class Origin:
    """Where the channels of a comparison came from, for a selector that needs them at other positions.

    Each method takes `first_port`: port 0 of those channels as the model uses them, [n, K] or [n, T, F, K].
    What is drawn again has to give these values.

    Args:
        user: the selector's name, for messages.
        data: the `data.*` keys with which the channels were drawn, their checked settings, or their `Paths`.
        part: which of the source's channels they are.
        as_paths: whether the selector needs the paths themselves, and not just their sum at some positions.
    """

    def __init__(
        self, user: str, data: Any, part: Any, cache_dir: Path | None = None, *, as_paths: bool = False
    ) -> None:
        if part not in (*PARTS, "all") or not isinstance(data, Mapping | Source | Paths | None):
            raise InputError(
                f"{user} takes data, a dictionary of the data.* keys with which the channels were drawn or "
                f"their Paths, and part, one of {', '.join(PARTS)} and all. Correct its settings."
            )
        self._user, self._data, self._part, self._cache_dir = user, data, part, cache_dir
        if not isinstance(data, Paths):  # a wrong key, or a source with no paths, is refused now
            is_file = isinstance(data, Mapping) and data.get("source") == "file"
            if reason := why_no_paths(user, None if is_file else self._source(1), as_paths=as_paths):
                raise InputError(f"{reason} Leave it out of the selectors.")

    def channels_on(self, other: Array, system: System, first_port: np.ndarray, part: str = "") -> np.ndarray:
        """What the array `other` receives, [n, K, N′] or [n, T, F, K, N′]. `part` may name another part."""
        array, beside = system.array, centred_positions(other)
        if isinstance(self._data, Paths):
            positions = np.vstack([system.positions, beside + array_centre(array)])
            both = self._data.channel(positions).numpy(force=True)
        else:
            both = np.concatenate(self._drawn(draw, system, first_port, part or self._part, beside))
        scale = self._scale(system, both[..., : array.ports], first_port, part or self._part)
        return (both[..., array.ports :] / scale).astype(np.complex64)

    def paths(self, system: System, first_port: np.ndarray) -> Paths:
        """The paths, at the scale at which the model uses the channels."""
        paths = self._data
        if not isinstance(paths, Paths):
            drawn = self._drawn(draw_as_paths, system, first_port, self._part)
            paths = Paths(*(np.concatenate(values) for values in zip(*drawn, strict=True)))
        scale = self._scale(system, paths.channel(system.positions).numpy(force=True), first_port, self._part)
        return Paths(paths.gains.numpy(force=True) / scale, paths.directions.numpy(force=True))

    def _source(self, users: int) -> Source:
        assert not isinstance(self._data, Paths)
        if isinstance(self._data, Source):
            return self._data
        return source_of({"users": users, **(self._data or {})})

    def _drawn(
        self,
        how: Callable[[DrawnSettings, Request], Any],
        system: System,
        first_port: np.ndarray,
        part: str,
        beside: np.ndarray | None = None,
    ) -> list[Any]:
        source = self._source(first_port.shape[-1])
        assert not isinstance(source, FileSource)
        streams = enumerate(source.split) if part == "all" else [(PARTS.index(part), len(first_port))]
        return [
            how(
                source,
                Request(system.array, stream, count, system.backend.normalise, self._cache_dir, beside),
            )
            for stream, count in streams
            if count
        ]

    def _scale(self, system: System, again: np.ndarray, first_port: np.ndarray, part: str) -> np.ndarray:
        """What each user of the channels that were drawn `again` is divided by. Others are refused."""
        scale = np.ones((), np.float32)
        if normalise := system.backend.normalise:
            powers = [np.mean(abs(h) ** 2, axis=-1).mean(axis=1, keepdims=True) for h in as_sequences(again)]
            scale = (np.sqrt(powers)[:, 0, 0] if again.ndim == 3 else np.sqrt(powers))[..., None]
        found = (again[..., :1] / scale)[..., 0]
        tolerance = 1e-3 * (1.0 if normalise else abs(first_port) + np.median(abs(first_port)))
        if found.shape == first_port.shape and (abs(found - first_port) <= tolerance).all():
            return scale
        if isinstance(self._data, Paths):
            raise InputError(
                f"{self._user} got other paths than those of these channels. Compare on "
                "paths.channel(system.positions)."
            )
        source = self._source(first_port.shape[-1])
        assert not isinstance(source, FileSource)
        raise InputError(
            f"{self._user} needs the propagation paths, and these channels are not the first "
            f"{len(first_port)} of part={part!r} of data={source.source} with data.seed={source.seed}. Say "
            "how "
            f'they were drawn, as in make_selector("{self._user}", system, data={{"seed": 1}}, '
            'part="train"). '
            f"Channels from a file have no paths: leave {self._user} out."
        )


def why_no_paths(user: str, source: Source | None, *, as_paths: bool = False) -> str | None:
    """Why the selector `user` cannot have the channels of `source` at other positions, if it cannot."""
    if source is not None and (type(source) in PATH_DRAWS if as_paths else reaches_any_position(source)):
        return None
    others = "" if as_paths else "data=sionna_umi, data=rayleigh with the correlation jakes or clarke, "
    return (
        f"{user} needs the propagation paths, which data=synthetic, data=field_response, {others}and a "
        "generator that returns Paths provide. Any other source gives only their sum at the fluid array's "
        "ports."
    )


def source_of(data: Mapping[str, Any]) -> Source:
    """The settings for `data.*` keys from Python, where `source` may also be the user's generator."""
    keys = dict(data)
    name = keys.pop("source", "synthetic")
    if callable(name) and not isinstance(name, type):
        return CustomSource(_target_=qualified_name(name), **keys).with_function(name)
    if not isinstance(name, str) or name not in SOURCES:
        raise InputError(f"source={name!r} is unknown. Give your generator, or one of: {', '.join(SOURCES)}.")
    return SOURCES[name](**keys)
