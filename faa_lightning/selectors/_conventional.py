"""`conventional`: the fixed half-wavelength array that one would build instead of a fluid one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_APERTURE
from faa_lightning.channels._same_paths import DrawnSource, draw_on_same_paths
from faa_lightning.channels._settings import SOURCES, SionnaSource, SyntheticSource
from faa_lightning.channels._splits import PARTS
from faa_lightning.physics._lattices import half_wave_shape, without_corners
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import FixedMask

_NEEDS_PATHS = (
    "conventional needs the propagation paths, which data=synthetic and data=sionna_umi keep. A file, like "
    "any other source, gives only their sum at the fluid array's ports."
)
_OTHER_ELEMENTS = (
    "is made of the model's dipoles, while the fluid array has an impedance matrix of its own. So its lead "
    "or lag is partly that of another kind of element."
)
_ISOTROPIC = "has isotropic elements in its realized PSLL, since array.pattern_file is the fluid array's."


class Conventional(FixedMask):
    """M elements at λ/2 with no switches, under the fluid array's precoder and drive limits.

    Its `system` is its own grid, and its `mask` says which points of that grid hold an element. The other
    points are open ports, which carry no current and so are not there.

    Attributes:
        fluid: the system that it is compared with.
    """

    def __init__(self, fluid: System, data: Mapping[str, Any], part: str, cache_dir: Path | None) -> None:
        array = fluid.array
        if reason := _why_too_long(array):
            raise InputError(f"{reason} Leave it out of the selectors.")
        shape = half_wave_shape(array)
        own = Array(
            shape=shape,
            aperture=[(size - 1) / 2 for size in shape],
            active=array.active,
            zones=(1, 1),
            coupling=array.coupling,
            loss_resistance=array.loss_resistance,
            realized_drive=array.realized_drive,
            main_lobe=array.main_lobe,
            scan_deg=array.scan_deg,
        )
        super().__init__(System(own, fluid.backend), without_corners(shape, array.active))
        self.fluid, self._data, self._part, self._cache_dir = fluid, dict(data), part, cache_dir
        caveats = {_OTHER_ELEMENTS: fluid._given_impedance is not None, _ISOTROPIC: array.pattern_file}
        self._caveats = tuple(caveat for caveat, applies in caveats.items() if applies)

    def beside(self, fluid: System) -> "Conventional":
        """The same baseline for another fluid system."""
        return Conventional(fluid, self._data, self._part, self._cache_dir)

    def channels_like(self, first_port: np.ndarray) -> np.ndarray:
        """Its own channels [n, K, N′] or [n, T, F, K, N′], on the paths of the fluid array's.

        Args:
            first_port: port 0 of the fluid array's channels as the model uses them, [n, K] or [n, T, F, K].
                The paths are drawn again from their seed, and have to give these values.
        """
        return self._on_paths_of(first_port, self._part)

    def training_like(self, first_port: np.ndarray) -> np.ndarray:
        """`channels_like`, for the first realizations of the training part."""
        return self._on_paths_of(first_port, "train")

    def _on_paths_of(self, first_port: np.ndarray, part: str) -> np.ndarray:
        count, users = len(first_port), first_port.shape[-1]
        source = _drawn_source({"users": users, **self._data})
        streams = enumerate(source.split) if part == "all" else [(PARTS.index(part), count)]
        arrays, normalise = (self.fluid.array, self.system.array), self.fluid.backend.normalise
        drawn = [
            draw_on_same_paths(source, *arrays, stream, size, self._cache_dir, normalise=normalise)
            for stream, size in streams
            if size
        ]
        found = np.concatenate([paths.first_port for paths in drawn] or [first_port[:0]])
        tolerance = 1e-3 * (1.0 if normalise else abs(first_port) + np.median(abs(first_port)))
        if found.shape != first_port.shape or not (abs(found - first_port) <= tolerance).all():
            raise InputError(
                f"conventional needs the propagation paths, and these channels are not the first {count} of "
                f"part={part!r} of data={source.source} with data.seed={source.seed}. Say how they "
                'were drawn, as in make_selector("conventional", system, data={"seed": 1}, part="train"). '
                "Channels from a file have no paths: leave conventional out."
            )
        return np.concatenate([paths.channels for paths in drawn])


def make_conventional(
    system: System, cache_dir: Path | None, data: Any = None, part: str = "test", **others: Any
) -> Conventional:
    """`data` holds the `data.*` keys with which the channels were drawn, and `part` says which they are."""
    if others or part not in (*PARTS, "all") or not isinstance(data, Mapping | None):
        raise InputError(
            "conventional takes data, a dictionary of the data.* keys with which the channels were drawn, "
            f"and part, one of {', '.join(PARTS)} and all. Correct its settings."
        )
    _drawn_source(data or {})  # a wrong key is refused now
    return Conventional(system, data or {}, part, cache_dir)


def why_not_by_default(system: System, source: object) -> str | None:
    """Why a default comparison on channels from `source` leaves `conventional` out, if it does."""
    if not isinstance(source, DrawnSource):
        return _NEEDS_PATHS
    if system._given_impedance is not None:
        return f"conventional {_OTHER_ELEMENTS} Name it in evaluate's selectors to have it anyway."
    if max(half_wave_shape(system.array)) <= 3:
        return (
            f"conventional with array.active={system.array.active} elements is too small to have sidelobes. "
            "Name it in evaluate's selectors to have it anyway."
        )
    return _why_too_long(system.array)


def _why_too_long(array: Array) -> str | None:
    length = (max(half_wave_shape(array)) - 1) / 2
    if length <= MAX_APERTURE:
        return None
    return (
        f"conventional with array.active={array.active} elements is {length:g} wavelengths long, and an "
        f"array may be at most {MAX_APERTURE:g}."
    )


def _drawn_source(data: Mapping[str, Any]) -> DrawnSource:
    kind = SOURCES.get(data.get("source", "synthetic"))
    if kind is SyntheticSource:
        return SyntheticSource(**data)
    if kind is SionnaSource:
        return SionnaSource(**data)
    raise InputError(f"{_NEEDS_PATHS} Leave it out of the selectors.")
