"""`conventional`: the fixed half-wavelength array that one would build instead of a fluid one."""

from pathlib import Path
from typing import Any, Self

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_APERTURE
from faa_lightning.channels._observed import Observed, ObservedBeside
from faa_lightning.channels._same_paths import Origin, why_no_paths
from faa_lightning.channels._settings import CustomSource, Source
from faa_lightning.physics._lattices import half_wave_shape, without_corners
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System
from faa_lightning.selectors._apart import ArrayApart
from faa_lightning.selectors._base import FixedMask

_OTHER_ELEMENTS = (
    "is made of the model's dipoles, while the fluid array has a given impedance matrix. So its lead "
    "or lag is partly that of another kind of element."
)
_ISOTROPIC = "has isotropic elements in its realized PSLL, since array.pattern_file is the fluid array's."


class Conventional(FixedMask, ArrayApart):
    """M elements at λ/2 with no switches, under the fluid array's precoder and drive limits.

    Its `system` is a grid at λ/2, and its `mask` says which points of that grid hold an element. The other
    points are open ports, which carry no current and so are not there.

    Attributes:
        fluid: the system that it is compared with.
    """

    def __init__(self, fluid: System, origin: Origin) -> None:
        array = fluid.array
        if reason := _why_too_long(array):
            raise InputError(f"{reason} Leave it out of the selectors.")
        shape = half_wave_shape(array)
        grid = Array(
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
        super().__init__(System(grid, fluid.backend), without_corners(shape, array.active))
        self.fluid, self._origin = fluid, origin
        caveats = {_OTHER_ELEMENTS: fluid._given_impedance is not None, _ISOTROPIC: array.pattern_file}
        self.traits = self.traits.noting(*(caveat for caveat, applies in caveats.items() if applies))

    def beside(self, fluid: System) -> Self:
        return type(self)(fluid, self._origin)

    def observe(self, fluid: Observed, has_pilots: bool) -> Observed:
        return ObservedBeside(self.channels_like(fluid.first_port()), fluid, self.system)

    def channels_like(self, first_port: np.ndarray) -> np.ndarray:
        """Its channels [n, K, N′] or [n, T, F, K, N′], on the paths of those whose port 0 is `first_port`."""
        return self._origin.channels_on(self.system.array, self.fluid, first_port)

    def training_like(self, first_port: np.ndarray) -> np.ndarray:
        return self._origin.channels_on(self.system.array, self.fluid, first_port, "train")


def make_conventional(
    system: System, cache_dir: Path | None, data: Any = None, part: str = "test", **others: Any
) -> Conventional:
    """`data` holds the `data.*` keys with which the channels were drawn, and `part` says which they are."""
    if others:
        raise InputError(f"conventional takes data and part. Leave out {', '.join(others)}.")
    return Conventional(system, Origin("conventional", data, part, cache_dir))


def why_not_by_default(system: System, source: Source, *, has_target: bool = True) -> str | None:
    """Why a default comparison on channels from `source` leaves `conventional` out, if it does."""
    if isinstance(source, CustomSource):
        return "conventional needs a generator that returns Paths. If yours does, name it in selectors."
    if reason := why_no_paths("conventional", source):
        return reason
    if system._given_impedance is not None:
        return f"conventional {_OTHER_ELEMENTS} Name it in evaluate's selectors to have it anyway."
    if has_target and max(half_wave_shape(system.array)) <= 3:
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
