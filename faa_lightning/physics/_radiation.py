"""Realized radiation: the pattern of the currents that flow on all ports, idle ones included."""

import numpy as np
import torch
from torch import Tensor

from faa_lightning.physics._directions import in_sidelobe_region
from faa_lightning.physics._pattern import pattern_db, psll_db
from faa_lightning.physics._system import System


class Radiation:
    """The broadside beam of a mask, with isotropic elements or those of `array.pattern_file`.

    `array.realized_drive` says what is equal on the active ports: their currents, or the voltages of
    their sources.

    Attributes:
        u, v: the directions [D] of `pattern_db`.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        array = system.array
        self._fields = None
        if not array.pattern_file:
            self.u, self.v = (
                axis.ravel() for axis in np.meshgrid(system._grid.u, system._grid.v, indexing="ij")
            )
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
        self._fields = torch.from_numpy(np.asarray(fields, complex))

    @property
    def is_equal_amplitude(self) -> bool:
        """Whether the realized pattern is just the paper's array factor."""
        system = self._system
        is_open = system._idle_impedance is None
        return is_open and system.array.realized_drive == "current" and self._fields is None

    def currents(self, ports: np.ndarray) -> Tensor:
        """[..., N] for the active `ports` [..., M]."""
        circuit = self._system._circuit(ports)
        active = torch.ones(ports.shape, dtype=torch.complex128)
        if self._system.array.realized_drive == "voltage":
            source = self._system.backend.source_resistance * torch.eye(ports.shape[-1], dtype=torch.float64)
            active = torch.linalg.solve(circuit.impedance + source, active[..., None])[..., 0]
        return circuit.all_currents(active)

    def pattern_db(self, ports: np.ndarray) -> np.ndarray:
        """|Σ_n i_n f_n(u, v)|², summed over polarisations, in dB relative to broadside. [..., D]."""
        currents = self.currents(ports)
        if self._fields is None:
            return pattern_db(currents, self._system._grid).flatten(-2).numpy()
        power = torch.einsum("...n,pnd->...pd", currents, self._fields).abs().square().sum(-2).numpy()
        level = 10 * np.log10(power + 1e-300)
        return level - level[..., [np.hypot(self.u, self.v).argmin()]]

    def psll_db(self, ports: np.ndarray) -> np.ndarray:
        """The highest `pattern_db` in the sidelobe region, or NaN if there is none. [..., M] → [...]."""
        if not self._system.has_sidelobes:
            return np.full(ports.shape[:-1], np.nan)
        if self._fields is None:
            return psll_db(self.currents(ports), self._system._grid).numpy()
        levels = self.pattern_db(ports)[..., in_sidelobe_region(self.u, self.v, self._system.array)]
        return levels.max(-1) if levels.shape[-1] else np.full(ports.shape[:-1], np.nan)
