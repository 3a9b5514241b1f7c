"""Realized radiation: the pattern of the currents that flow on all ports, idle ones included."""

import logging
from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from faa_lightning.physics._directions import DirectionGrid, sample_density
from faa_lightning.physics._main_lobe import FirstNulls
from faa_lightning.physics._pattern import array_factor, pattern_db, psll_db
from faa_lightning.physics._settings import radiates_array_factor
from faa_lightning.physics._system import System

logger = logging.getLogger(__name__)

_BROADSIDE = np.zeros(2)
_NO_IMPEDANCE = (
    "array.pattern_convention=terminated converts the patterns with the array's impedance, and without "
    "array.impedance_file that is the built-in dipoles'. The realized PSLL can then be several dB off. Give "
    "the impedance that the solver found for these elements as array.impedance_file."
)


class Radiation:
    """The beams of a mask, with isotropic elements or those of `array.pattern_file`.

    `array.realized_drive` says what has equal amplitudes on the active ports: their currents, or the
    voltages of their sources.

    Attributes:
        grid: the visible directions.
        u, v: the directions [D] of `pattern_db`, which are those of the file or else of `grid`.
        fields: complex [P, N, D], the file's field of a unit current on each port. None without a file.
        notes: what a reader of the realized level has to know.
    """

    def __init__(self, system: System) -> None:
        self._system, self._region = system, system._grid.region
        array, is_steered = system.array, any(self._region.scan)
        self.grid = DirectionGrid(array, region=self._region.unsteered()) if is_steered else system._grid
        self.fields: Tensor | None = None
        self.notes: list[str] = []
        if not array.pattern_file:
            self.u, self.v = (axis.ravel() for axis in np.meshgrid(self.grid.u, self.grid.v, indexing="ij"))
            return
        from faa_lightning._io.patterns import read_patterns

        shape = array.shape if array.is_grid else None
        patterns = read_patterns(
            array.pattern_file, system.positions, shape, array.frequency_hz, array.pattern_phase_origin
        )
        self.u, self.v, fields = patterns.u, patterns.v, patterns.fields
        if array.pattern_convention == "terminated":
            # Currents i need the source voltages (Z + R_s)·i, and Z is symmetric.
            fields = system.impedance @ fields + system.backend.source_resistance * fields
            if system._given_impedance is None:
                self.notes.append(_NO_IMPEDANCE)
                logger.warning("%s", _NO_IMPEDANCE)
        self.fields = torch.from_numpy(np.asarray(fields, complex))

    @property
    def is_equal_amplitude(self) -> bool:
        """Whether the realized pattern is just the paper's array factor."""
        return radiates_array_factor(self._system.array)

    def currents(self, ports: np.ndarray, beam: np.ndarray = _BROADSIDE) -> Tensor:
        """[..., N] for the active `ports` [..., M], whose phases steer to the direction cosines `beam`."""
        circuit = self._system._circuit(ports)
        active = torch.from_numpy(np.exp(-2j * np.pi * self._system.positions[ports] @ beam))
        if self._system.array.realized_drive == "voltage":
            source = self._system.backend.source_resistance * torch.eye(ports.shape[-1], dtype=torch.float64)
            active = torch.linalg.solve(circuit.impedance + source, active[..., None])[..., 0]
        return circuit.all_currents(active)

    def fields_at(self, directions: Tensor) -> Tensor:
        """The field [P, N, D] of a unit current on each port, in any `directions` [2, D].

        Between a file's directions, an element has the pattern of the nearest one, and the exact phase of
        its position. Unlike a mean of neighbours, that holds in whatever basis the polarisations are given.
        """
        positions = torch.as_tensor(self._system.positions, device=directions.device)
        if self.fields is None:
            return torch.exp(2j * torch.pi * (positions @ directions))[None]
        wanted = directions.numpy(force=True)
        nearest = self._tree.query(_on_the_sphere(*wanted))[1]
        sampled = torch.as_tensor(np.stack([self.u[nearest], self.v[nearest]]), device=directions.device)
        is_visible = torch.as_tensor(np.hypot(*wanted) <= 1 + 1e-6, device=directions.device)
        shift = torch.exp(2j * torch.pi * (positions @ (directions - sampled)))
        return self.fields[..., nearest].to(directions.device) * shift * is_visible

    def bound_fields(self, stride: int = 1) -> Tensor:
        """A file's `fields` [P, N, 1 + D] at broadside, and then where `psll_db` looks without a scan.

        Args:
            stride: takes only every such one of the file's sidelobe directions.
        """
        assert self.fields is not None
        outside = np.flatnonzero(self.grid.region.contains(self.u, self.v))[::stride]
        ends = self.fields_at(self._beam_and_edge(_BROADSIDE))
        return torch.cat([ends, self.fields[..., outside]], dim=-1)

    def pattern_db(self, ports: np.ndarray) -> np.ndarray:
        """|Σ_n i_n f_n(u, v)|², summed over polarisations, in dB relative to broadside. [..., D]."""
        currents = self.currents(ports)
        if self.fields is None:
            return pattern_db(currents, self.grid).flatten(-2).numpy()
        level = _decibels(_power(currents, self.fields))
        return level - level[..., [np.hypot(self.u, self.v).argmin()]]

    def psll_db(self, ports: np.ndarray) -> np.ndarray:
        """The highest sidelobe of the region's `beams`, each relative to the field in its direction.

        [..., M] → [...] dB. It is NaN if no beam has a sidelobe.
        """
        if not self._system.has_sidelobes:
            return np.full(ports.shape[:-1], np.nan)
        if self.fields is None and not any(self._region.scan):
            return psll_db(self.currents(ports), self.grid).numpy()
        return np.fmax.reduce([self._psll_of_beam(ports, beam) for beam in self._region.beams])

    def _psll_of_beam(self, ports: np.ndarray, beam: np.ndarray) -> np.ndarray:
        system, currents = self._system, self.currents(ports, beam)
        offsets = self.u - beam[0], self.v - beam[1]
        if self._region.follows_mask:
            steered = currents.numpy() * np.exp(2j * np.pi * system.positions @ beam)
            outside = FirstNulls(system.array, *offsets).beyond(steered)
        else:
            outside = ~self._region.in_main_lobe(*offsets)
        outside &= self.grid.region.within_reach(self.u, self.v)
        if self.fields is None:
            power = array_factor(currents, self.grid).flatten(-2).abs().square().numpy()
        else:
            power = _power(currents, self.fields)
        ends = _power(currents, self.fields_at(self._beam_and_edge(beam)))
        peak = np.maximum(np.where(outside, power, -1).max(-1), ends[..., 1:].max(-1, initial=-1))
        return _decibels(np.where(peak < 0, np.nan, peak)) - _decibels(ends[..., 0])

    def _beam_and_edge(self, beam: np.ndarray) -> Tensor:
        """Directions [2, 1 + E]: the beam's, and the visible edge of its main lobe if that counts."""
        edge = np.zeros((2, 0))
        if not (self._region.is_papers or self._region.follows_mask):
            edge = self._region.around_main_lobe(sample_density(self._system.array)) + beam[:, None]
        return torch.from_numpy(np.column_stack([beam, edge[:, np.hypot(*edge) <= 1]]))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(_on_the_sphere(self.u, self.v))


def _power(currents: Tensor, fields: Tensor) -> np.ndarray:
    return torch.einsum("...n,pnd->...pd", currents, fields).abs().square().sum(-2).numpy()


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power + 1e-300)


def _on_the_sphere(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.column_stack([u, v, np.sqrt(np.maximum(1 - u**2 - v**2, 0))])
