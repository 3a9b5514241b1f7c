"""An array together with its impedance and its backend."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from faa_lightning._arguments import or_default
from faa_lightning._errors import InputError
from faa_lightning.physics._directions import DirectionGrid
from faa_lightning.physics._free_psll import FreeQuadrant, free_psll_db, free_quadrant
from faa_lightning.physics._geometry import centred_positions, port_positions, port_zones, zone_quotas
from faa_lightning.physics._impedance import SELF_IMPEDANCE, coupling_kernel, induced_emf_matrix
from faa_lightning.physics._layout import ON_GRID
from faa_lightning.physics._noise import median_power
from faa_lightning.physics._psll import Quadrant, mask_psll_db, quadrant
from faa_lightning.physics._region import region_differences
from faa_lightning.physics._region_keys import MainLobe, Scan
from faa_lightning.physics._settings import Array, Backend, idle_impedance, zone_counts

if TYPE_CHECKING:
    from torch import Tensor

    from faa_lightning.physics._circuit import Circuit
    from faa_lightning.physics._precoders import Precoder

# The keys of the backend that matter to one precoder alone.
_ONLY_FOR = {"lambda_rzf": "rzf", "eta_current": "rzf", "eta_voltage": "rzf", "wmmse_iterations": "wmmse"}


class System:
    """The hardware that selectors choose on and are judged on. It cannot be changed: make a new one.

    Args:
        array: the ports. Default: the paper's.
        backend: the precoder and its drive limits. Default: the paper's.
        impedance: [N, N] ohms, losses included. Default: `array.impedance_file`, or without one the
            induced-EMF matrix.

    Attributes:
        array (Array): the ports.
        backend (Backend): the precoder and its drive limits.
        positions (ndarray): x and y of each port, [N, 2] in wavelengths.
    """

    def __init__(
        self, array: Array | None = None, backend: Backend | None = None, impedance: np.ndarray | None = None
    ) -> None:
        self.array = or_default(array, Array)
        self.backend = or_default(backend, Backend)
        self.positions = port_positions(self.array)
        self._given_impedance = None
        if impedance is not None or self.array.impedance_file:
            from faa_lightning._io.impedance import checked_impedance

            self._given_impedance = (
                self._read_impedance()
                if impedance is None
                else checked_impedance(
                    np.asarray(impedance),
                    self.array.ports,
                    "The impedance matrix",
                    self.array.passivity_tolerance,
                )
            )
            self._check_loss(self._given_impedance)

    def __setattr__(self, name: str, value: Any) -> None:
        # What was derived from the old value would stay, under the new one's name.
        if not name.startswith("_") and (name in vars(self) or hasattr(System, name)):
            raise AttributeError(f"System.{name} cannot be changed. Make a new System.")
        super().__setattr__(name, value)

    @cached_property
    def impedance(self) -> np.ndarray:
        """The impedance matrix Z [N, N] in ohms. Without `array.coupling` it is diagonal.

        Z_mn is the voltage at port m for a unit current in port n, with every other port open.
        """
        given, array = self._given_impedance, self.array
        if given is not None:
            return given if array.coupling else np.diag(given.diagonal())
        if not array.coupling:
            return (SELF_IMPEDANCE + array.loss_resistance) * np.eye(array.ports)
        return induced_emf_matrix(self.positions, self.array.loss_resistance)

    @cached_property
    def coupling(self) -> np.ndarray:
        """How strongly two ports couple: the kernel C_mn = |Z_mn / Z_self|², [N, N], with C_nn = 0."""
        return coupling_kernel(self.impedance, self.array.loss_resistance)

    @cached_property
    def zones(self) -> np.ndarray:
        """The number of each port's zone, [N], counted from 0."""
        return port_zones(self.array)

    @cached_property
    def quotas(self) -> np.ndarray:
        """How many active ports each zone supplies, [zones]. They sum to M."""
        return zone_quotas(self.array)

    @cached_property
    def precoder(self) -> "Precoder":
        """The precoder that `backend.precoder` names."""
        from faa_lightning.physics._precoder_table import make_precoder

        return make_precoder(self.backend)

    def psll_db(self, masks: np.ndarray) -> np.ndarray:
        """The equal-amplitude peak sidelobe level of bool `masks` [..., N], in dB.

        It is the highest level outside `array.main_lobe`, of all beams within `array.scan_deg`. It is NaN
        if the aperture is so small that the main lobe leaves no sidelobe region.
        """
        masks = np.asarray(masks)
        if masks.shape[-1:] != (self.array.ports,) or masks.dtype != bool or not masks.any(-1).all():
            raise InputError(f"Masks must be bool [..., {self.array.ports}], each with an active port.")
        if not self.has_sidelobes:
            return np.full(masks.shape[:-1], np.nan)
        if self._grid.region.follows_mask:
            from faa_lightning.physics._pattern import plain_psll_db

            return plain_psll_db(masks, self._grid)
        if not self._grid.separable:
            return free_psll_db(masks, self._free_quadrant)
        return mask_psll_db(masks, self._quadrant)

    def _read_impedance(self) -> np.ndarray:
        from faa_lightning._io.impedance import read_impedance

        array = self.array
        return read_impedance(
            str(array.impedance_file),
            self.positions,
            array.impedance_key,
            array.frequency_hz,
            array.passivity_tolerance,
        )

    def _check_loss(self, impedance: np.ndarray) -> None:
        smallest = impedance.diagonal().real.min()
        if smallest <= self.array.loss_resistance:
            raise InputError(
                f"A port's resistance is {smallest:.3g} Ω, which cannot include a loss of "
                f"array.loss_resistance={self.array.loss_resistance:g} Ω. Lower that key."
            )

    @cached_property
    def _grid(self) -> DirectionGrid:
        return DirectionGrid(self.array)

    @cached_property
    def has_sidelobes(self) -> bool:
        """Whether any visible direction lies outside the main lobe. If not, the PSLL is not defined."""
        return self._grid.has_sidelobes

    @cached_property
    def _quadrant(self) -> Quadrant:
        return quadrant(self._grid)

    @cached_property
    def _free_quadrant(self) -> FreeQuadrant:
        return free_quadrant(self._grid)

    @cached_property
    def _self_resistance(self) -> float:
        return float(self.impedance.diagonal().real.mean())

    @property
    def _idle_impedance(self) -> complex | None:
        """The load on each idle port in ohms, or None if they are open."""
        return idle_impedance(self.array)

    def noise_power(self, h: np.ndarray) -> np.ndarray:
        """N₀ [...] for channels [..., K, N] as the model uses them.

        A switch's insertion loss weakens signal and interference alike, which is the same as more noise.
        """
        if self.backend.noise == "fixed":
            return np.full(h.shape[:-2], self._unit_noise)
        return median_power(h) * self._unit_noise

    @property
    def _unit_noise(self) -> float:
        """P_acc / (ρ · Re Z_nn), at which one port has the SNR ρ on |h|² = 1. P_acc is 1 W if it is off."""
        ratio = 10 ** ((self.backend.snr_db - self.array.switch_loss_db) / 10)
        return (self.backend.max_power or 1.0) / (ratio * self._self_resistance)

    @cached_property
    def _admittance(self) -> np.ndarray | None:
        """(r + Z_L)(Z + Z_L·I)⁻¹, which the mean self-resistance r keeps near I. None for open ports."""
        load = self._idle_impedance
        if load is None:
            return None
        return np.linalg.inv(
            (self.impedance + load * np.eye(self.array.ports)) / (self._self_resistance + load)
        )

    def _circuit(self, ports: "np.ndarray | Tensor") -> "Circuit":
        """The circuit for the active `ports` [..., M], in double precision and on their device."""
        import torch

        from faa_lightning.physics._circuit import Circuit

        ports = torch.as_tensor(ports)
        impedance, admittance = self.impedance, self._admittance
        return Circuit(
            torch.as_tensor(impedance, device=ports.device),
            None if admittance is None else torch.as_tensor(admittance, device=ports.device),
            ports,
        )


def describe_system(system: System) -> tuple[dict[str, Any], np.ndarray | None]:
    """Plain settings, and the impedance if they cannot rebuild it. For stored files."""
    settings = {"array": system.array.model_dump(mode="json"), "backend": system.backend.model_dump()}
    return settings, system._given_impedance


def restore_system(settings: Mapping[str, Any], impedance: np.ndarray | None) -> System:
    """The inverse of `describe_system`. It opens no file."""
    return System(Array(**settings["array"]), Backend(**settings["backend"]), impedance)


def with_region(system: System, main_lobe: MainLobe, scan_deg: Scan) -> System:
    """The same hardware, with its sidelobes measured in this region. It opens no file."""
    array = system.array
    if (main_lobe, scan_deg) == (array.main_lobe, array.scan_deg):
        return system
    return System(
        array.replace(main_lobe=main_lobe, scan_deg=scan_deg), system.backend, system._given_impedance
    )


def geometry_differences(first: Array, other: Array) -> list[str]:
    """The overrides that would give `other` the ports and zones of `first`."""

    def key(name: str, value: Any) -> str:
        return f"array.{name}={list(value) if isinstance(value, tuple) else value}".replace(" ", "")

    found = []
    same_ports = first.ports == other.ports and np.allclose(
        centred_positions(first), centred_positions(other), rtol=0, atol=ON_GRID
    )
    if not same_ports and first.positions is not None:
        found.append(f"array.positions_file={first.positions_file or 'FILE'} (with the coordinates it had)")
    elif not same_ports:
        if other.positions is not None:
            found.append("array.positions_file=null")
        found += [
            key(name, getattr(first, name))
            for name in ("shape", "aperture")
            if other.positions is not None or getattr(first, name) != getattr(other, name)
        ]
    if first.active != other.active:
        found.append(key("active", first.active))
    if first.port_zones is None and other.port_zones is None:
        same_zones = zone_counts(first) == zone_counts(other)
    else:
        same_zones = np.array_equal(port_zones(first), port_zones(other))
    if not same_zones and first.port_zones is None:
        found.append(key("zones", zone_counts(first)))
    elif not same_zones:
        found.append(f"array.zones=null (with the {max(first.port_zones or ()) + 1} zones its ports had)")
    return found


def model_differences(first: System, other: System) -> list[str]:
    """What differs between two systems of one geometry: electrically, or in where sidelobes count."""

    def load(system: System) -> str:
        ohms = system._idle_impedance
        return "open" if ohms is None else f"{ohms.real if ohms.imag == 0 else ohms:g} Ω"

    def shown(value: Any) -> str:
        if value is None or isinstance(value, bool):
            return json.dumps(value)
        return f"{value:g}" if isinstance(value, float) else str(value)

    found = [
        f"backend.{key} was {shown(value)}, now {shown(getattr(other.backend, key))}"
        for key, value in first.backend
        if value != getattr(other.backend, key)
        and (key not in _ONLY_FOR or first.backend.precoder == other.backend.precoder == _ONLY_FOR[key])
    ]
    if first._idle_impedance != other._idle_impedance:
        by_switch = first.array.off_capacitance_pf or other.array.off_capacitance_pf
        key = "the idle load (array.off_capacitance_pf)" if by_switch else "array.idle_load"
        found.append(f"{key} was {load(first)}, now {load(other)}")
    if (loss := first.array.switch_loss_db) != other.array.switch_loss_db:
        found.append(f"array.switch_loss_db was {loss:g}, now {other.array.switch_loss_db:g}")
    if first.array.coupling != other.array.coupling:
        found.append(f"array.coupling was {shown(first.array.coupling)}, now {shown(other.array.coupling)}")
    elif first.array.ports == other.array.ports and (
        np.abs(first.impedance - other.impedance).max() > 1e-5 * first._self_resistance
    ):
        found.append("the impedance matrix differs (array.impedance_file, array.loss_resistance)")
    return found + region_differences(first.array, other.array)
