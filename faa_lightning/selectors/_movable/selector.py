"""The selector `movable`: what it refuses, and where its ascents start."""

import math
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning.channels._bands import Bands
from faa_lightning.channels._observed import Observed, ObservedPaths
from faa_lightning.channels._paths import Paths
from faa_lightning.channels._same_paths import Origin
from faa_lightning.physics._antennas import NO_SWITCHES, check_dipoles, link_at
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System
from faa_lightning.selectors._apart import ArrayApart
from faa_lightning.selectors._local_search import LocalSearch
from faa_lightning.selectors._logdet import log_det_beam
from faa_lightning.selectors._movable.ascent import Ascent
from faa_lightning.selectors._movable.settings import MovableSettings, check_exact_knowledge

# Wavelengths. The induced-EMF impedance neglects the wires' thickness, which decides between closer dipoles.
_CLOSEST_DIPOLES = 0.1


class Movable(ArrayApart):
    """M antennas that take the best positions that gradient ascent finds on each channel.

    It starts from the mask of `local_search`, and from the best masks of a beam search on the
    log-determinant. It keeps the ports' bounding box, the spacing and the PSLL target, and is never worse
    than its best start. Its `system` is the fluid array without its switches. Call it on `Paths` to get the
    positions [n, M, 2].
    """

    def __init__(self, fluid: System, goal: Goal, settings: MovableSettings, origin: Origin) -> None:
        _check(fluid, goal)
        array = fluid.array.replace(**NO_SWITCHES)
        super().__init__(System(array, fluid.backend))
        self._goal, self._settings, self._origin = goal, settings, origin
        self.traits = self.traits.but(objective=goal.objective)
        self._on_grid = LocalSearch(self.system, goal)
        self._ascent = Ascent(self.system, self._on_grid.goal, settings.steps)
        if array != fluid.array:
            self.traits = self.traits.noting("has neither switches nor idle ports, so it pays for none.")
        if array.active > 1 and not goal.min_spacing:
            self.traits = self.traits.noting("has no min_spacing, so its antennas may share a place.")

    def beside(self, fluid: System) -> Self:
        return type(self)(fluid, self._goal, self._settings, self._origin)

    def observe(self, fluid: Observed, has_pilots: bool) -> Observed:
        check_exact_knowledge(has_pilots or fluid.error_db is not None)
        paths = self._origin.paths(fluid.system, fluid.first_port())
        self._check_gradient(paths)
        return ObservedPaths(paths, fluid, self.system)

    def __call__(self, h: Any, previous: Any = None) -> np.ndarray:
        """The positions [n, M, 2] for the `Paths` `h`, at any scale."""
        if not isinstance(h, Paths):
            raise InputError(
                "movable needs the propagation paths, and chooses positions instead of a mask. Call it on "
                "channels.channel_paths(...), or hand it to compare."
            )
        self._check_gradient(h)
        users, count = h.gains.shape[1:]
        active, starts = self.system.array.active, self._settings.starts
        entries = starts * active * max(users * count, active)
        return np.concatenate([self._positions(h[part]) for part in chunks(len(h), entries)])

    def _positions(self, paths: Paths) -> np.ndarray:
        paths, bands = self._as_modelled(paths)
        ports = self._on_grid.ports(bands)[:, None]
        if others := self._settings.starts - 1:
            beam = log_det_beam(self._on_grid.steps, self.system, bands, others)
            beam = self._on_grid.on_target(beam.reshape(-1, beam.shape[-1])).reshape(beam.shape)
            ports = np.concatenate([ports, beam], axis=1)
        return self._ascent(partial(self._values, paths, bands.noise), self.system.positions[ports])

    def _as_modelled(self, paths: Paths) -> tuple[Paths, Bands]:
        """The paths at the scale that the model uses, and the channels that they give at the ports."""
        h = paths.channel(self.system.positions).numpy(force=True)
        bands, gains = Bands.from_raw(self.system, h[:, None]), paths.gains.numpy(force=True)
        if self.system.backend.normalise:
            gains = gains / np.sqrt(np.mean(abs(h) ** 2, axis=-1, keepdims=True))
        with torch.inference_mode(False):
            return Paths(gains, paths.directions.numpy(force=True)), bands

    def _values(self, paths: Paths, noise: np.ndarray, positions: Tensor) -> Tensor:
        """The objective [n, B] at `positions` [n, B, M, 2]."""
        h = paths.channel(positions.flatten(1, 2)).unflatten(-1, positions.shape[1:3]).transpose(1, 2)
        return self._goal.function(link_at(self.system, h, positions, noise[:, None]))

    @torch.inference_mode(False)
    @torch.enable_grad()
    def _check_gradient(self, paths: Paths) -> None:
        if isinstance(self._goal.objective, str) and isinstance(self.system.backend.precoder, str):
            return
        paths, bands = self._as_modelled(paths[:8])
        ports = log_det_beam(self._on_grid.steps, self.system, bands, 2)
        positions = torch.from_numpy(self.system.positions[ports])
        self._values(paths, bands.noise, positions)  # any other fault shows here, with its traceback
        try:
            values = self._values(paths, bands.noise, positions.requires_grad_())
            if torch.autograd.grad(values.sum(), positions)[0].any():
                return
        except RuntimeError:  # from a tensor that was turned into a NumPy array, or that lost its graph
            pass
        raise InputError(
            f"movable climbs the gradient of objective={self._goal.name} under backend.precoder="
            f"{self.system.backend.precoder}, which has none in the positions. Write your function in torch, "
            "without NumPy, detach or rounding, or use local_search, which needs no gradient."
        )


def _check(fluid: System, goal: Goal) -> None:
    array, spacing = fluid.array, goal.min_spacing
    check_dipoles(fluid, "movable")
    if array.pattern_file:
        raise InputError(
            "movable needs the elements' pattern at any position, and array.pattern_file holds it only for "
            "the ports. Drop that key, or leave movable out of the selectors."
        )
    if array.coupling and array.active > 1 and spacing < _CLOSEST_DIPOLES:
        raise InputError(
            f"With coupling, movable needs min_spacing={_CLOSEST_DIPOLES:g} or more, and it is {spacing:g}. "
            "The model of thin dipoles fails for closer antennas, and the ascent would exploit that. Raise "
            "min_spacing, or set array.coupling=false."
        )
    if spacing and array.active > (most := _most_antennas(array, spacing)):
        raise InputError(
            f"array.active={array.active} antennas do not fit into {array.aperture[0]:g} × "
            f"{array.aperture[1]:g} wavelengths at min_spacing={spacing:g}, which leaves room for {most} at "
            "most. Lower either key."
        )


def _most_antennas(array: Array, spacing: float) -> int:
    """Oler's bound on the points in a convex region, 2·area/(√3·d²) + perimeter/(2d) + 1."""
    x, y = (side / spacing for side in array.aperture)
    return math.floor(2 * x * y / math.sqrt(3) + x + y + 1 + 1e-4)


def make_movable(system: System, data: Any = None, part: str = "test", **keys: Any) -> Movable:
    """`data` and `part` are those of `conventional`. `keys` hold the goal's and the section `movable`."""
    goal = Goal(**{key: keys.pop(key) for key in Goal.model_fields if key in keys})
    return Movable(system, goal, MovableSettings(**keys), Origin("movable", data, part, as_paths=True))
