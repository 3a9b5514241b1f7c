"""The array and the current-domain backend. Defaults are the paper's."""

import cmath
import math
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, PlainSerializer

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_APERTURE, MAX_PORTS
from faa_lightning._settings import Count, NonNegative, Number, Positive, Settings, Text
from faa_lightning.physics._precoder_choice import PrecoderChoice


def _parse_load(value: Any) -> complex | None:
    """Ohms from 50, "50-25j", [50, -25] or "short". None stands for an open port."""
    if isinstance(value, str):
        text = value.strip().lower().replace(" ", "")
        value = {"open": None, "short": 0}.get(text, text[:-1] + "j" if text.endswith("i") else text)
    if value is None:
        return None
    try:
        load = complex(*value) if isinstance(value, list | tuple) and len(value) == 2 else complex(value)
    except (TypeError, ValueError):
        load = complex("nan")
    if isinstance(value, bool) or cmath.isnan(load):
        raise ValueError("give ohms as 50, 50-25j or [50,-25], or one of open and short")
    if load.real < 0:
        raise ValueError("a passive load has a real part of 0 or more")
    return None if cmath.isinf(load) else load


_Load = Annotated[
    complex | None,
    BeforeValidator(_parse_load),
    PlainSerializer(lambda load: None if load is None else [load.real, load.imag]),
]


class Array(Settings):
    """A rectangular grid of ports: the `array.*` keys. Port n = i·Ny + j; lengths are in wavelengths."""

    _section: ClassVar[str] = "array"

    shape: tuple[Count, Count] = (16, 16)
    aperture: tuple[NonNegative, NonNegative] = (5.0, 2.5)
    active: Count = 64
    zones: tuple[Count, Count] | None = (8, 8)
    idle_load: _Load = None
    off_capacitance_pf: NonNegative | None = None
    switch_loss_db: Annotated[NonNegative, Field(le=100)] = 0.0
    loss_resistance: NonNegative = 1.0
    impedance_file: Text | None = None
    impedance_key: Text | None = None
    frequency_hz: Positive | None = None
    passivity_tolerance: NonNegative = 0.05
    pattern_file: Text | None = None
    pattern_convention: Literal["open_circuit", "terminated"] | None = None
    realized_drive: Literal["current", "voltage"] = "current"

    @property
    def ports(self) -> int:
        """N, the number of candidate ports."""
        return self.shape[0] * self.shape[1]

    def _check(self) -> None:
        shape, aperture = list(self.shape), list(self.aperture)
        if self.ports > MAX_PORTS:
            raise InputError(f"array.shape={shape} has {self.ports} ports. Use at most {MAX_PORTS}.")
        if self.active > self.ports:
            raise InputError(
                f"array.active={self.active} exceeds the {self.ports} ports of array.shape={shape}. Lower it."
            )
        if self.zones and any(size % count for size, count in zip(shape, self.zones, strict=True)):
            raise InputError(
                f"array.zones={list(self.zones)} does not tile array.shape={shape}. "
                "Choose counts that divide the shape, or array.zones=null to have them chosen."
            )
        if any((size == 1) != (length == 0) for size, length in zip(shape, aperture, strict=True)):
            raise InputError(
                f"array.aperture={aperture} does not suit array.shape={shape}. "
                "Give 0 for an axis with one port, and a positive length for any other."
            )
        if not 1 < max(aperture) <= MAX_APERTURE:
            raise InputError(
                f"array.aperture={aperture} is not allowed. Give it in wavelengths, with the longer side "
                f"above 1 (or the main lobe leaves no sidelobe region) and at most {MAX_APERTURE:g}."
            )
        if self.pattern_file and not self.pattern_convention:
            raise InputError(
                "array.pattern_file needs array.pattern_convention: open_circuit (unit port current, other "
                "ports open) or terminated (unit source voltage, all ports on backend.source_resistance)."
            )
        if self.impedance_key is not None and not self.impedance_file:
            raise InputError("array.impedance_key applies to array.impedance_file. Set that too, or drop it.")
        if self.off_capacitance_pf is not None:
            self._check_switch(self.off_capacitance_pf)
        elif self.frequency_hz is not None and not (self.impedance_file or self.pattern_file):
            raise InputError(
                "array.frequency_hz applies to array.impedance_file, array.pattern_file and "
                "array.off_capacitance_pf. Set one of them too, or drop it."
            )

    def _check_switch(self, picofarads: float) -> None:
        """A capacitance in farads, or a carrier in GHz, would pass for a perfect switch without a word."""
        if self.idle_load is not None:
            raise InputError(
                "array.off_capacitance_pf and array.idle_load both give the load of an idle port. Drop one."
            )
        if 0 < picofarads < 1e-6:
            raise InputError(
                f"array.off_capacitance_pf={picofarads:g} looks like farads. Give picofarads, such as 0.05."
            )
        if self.frequency_hz is None or self.frequency_hz < 1e6:
            raise InputError(
                "array.off_capacitance_pf needs the carrier frequency in hertz, 1 MHz or more. "
                "Set it as in array.frequency_hz=3.5e9."
            )


def idle_impedance(array: Array) -> complex | None:
    """Z_L in ohms: `idle_load`, or 1/(j2πfC) for a switch with an off-state capacitance. None is open."""
    if array.off_capacitance_pf and array.frequency_hz:
        return complex(0, -1e12 / (2 * math.pi * array.frequency_hz * array.off_capacitance_pf))
    return array.idle_load


def zone_counts(array: Array) -> tuple[int, int]:
    """Zones along x and y. Unless given: the finest tiling with equal quotas, and of those the squarest."""
    if array.zones:
        return array.zones
    nx, ny = array.shape
    tilings = [
        (zx, zy)
        for zx in range(1, nx + 1)
        for zy in range(1, ny + 1)
        if nx % zx == 0 and ny % zy == 0 and array.active % (zx * zy) == 0
    ]
    return max(tilings, key=lambda z: (z[0] * z[1], -abs(nx // z[0] - ny // z[1]), z[0]))


def check_parity_quota(array: Array) -> None:
    """The checkerboard projection must be able to fill each zone from either parity."""
    zones = math.prod(zone_counts(array))
    quota, parity_class = math.ceil(array.active / zones), array.ports // zones // 2
    if quota > parity_class:
        raise InputError(
            f"array.active={array.active} puts {quota} ports in a zone whose smaller parity class has "
            f"{parity_class}. Lower array.active, change array.zones, or set projection.checkerboard=false."
        )


class Backend(Settings):
    """The precoder and its drive limits: the `backend.*` keys."""

    _section: ClassVar[str] = "backend"

    precoder: PrecoderChoice = "rzf"
    wmmse_iterations: Count = 48
    lambda_rzf: Positive = 0.1
    eta_current: NonNegative = 0.05
    eta_voltage: NonNegative = 0.02
    max_power: Positive = 1.0
    max_current_sq: Positive = 0.03621
    max_voltage_sq: Positive = 443.4
    source_resistance: NonNegative = 50.0
    snr_db: Number = 10.0

    def _check(self) -> None:
        if abs(self.snr_db) > 200:
            raise InputError(f"backend.snr_db={self.snr_db:g} is not allowed. Give dB within ±200.")
