"""The array and the current-domain backend. Defaults are the paper's."""

import cmath
import math
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_APERTURE, MAX_PORTS
from faa_lightning._own_code import OwnCode, parse_choice, stored_choice
from faa_lightning._settings import Count, NonNegative, Number, Positive, Settings, Text
from faa_lightning.physics._region_keys import MainLobe, Scan, check_main_lobe

PRECODERS = ("rzf", "mrt", "zf", "mmse", "wmmse", "maxmin")

PrecoderChoice = Annotated[
    str | OwnCode,
    PlainValidator(lambda value: parse_choice(PRECODERS, value)),
    PlainSerializer(stored_choice),
]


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


class _GridKeys(Settings):
    """The keys of `Array` that coordinates are read and compared with. The class checks their types first."""

    _section: ClassVar[str] = "array"

    shape: tuple[Count, Count] = (16, 16)
    aperture: tuple[NonNegative, NonNegative] = (5.0, 2.5)
    positions_file: Text | None = None
    zones: tuple[Count, Count] | None = (8, 8)
    frequency_hz: Positive | None = None


@lru_cache(maxsize=8)
def _forms_grid(positions: tuple[tuple[float, float], ...]) -> bool:
    import numpy as np

    from faa_lightning.physics._layout import grid_shape

    return grid_shape(np.array(positions)) is not None


class Array(_GridKeys):
    """The candidate ports: the `array.*` keys. Lengths are in wavelengths.

    By default they are a grid of `shape` over `aperture`, with port n = i·Ny + j. For any other layout give
    `positions`, [N, 2], or `positions_file`. `aperture` is then their bounding box, and `shape` is (N, 1)
    unless they form a grid. `port_zones` gives each port's zone as a number or a name, in place of `zones`.

    `main_lobe` and `scan_deg` say where every PSLL looks for sidelobes, as in
    `Array(main_lobe=(0.25, 0.5), scan_deg=45)`.
    """

    positions: tuple[tuple[float, float], ...] | None = Field(None, repr=False)
    active: Count = 64
    port_zones: tuple[int, ...] | None = Field(None, repr=False)
    coupling: bool = True
    idle_load: _Load = None
    off_capacitance_pf: NonNegative | None = None
    switch_loss_db: Annotated[NonNegative, Field(le=100)] = 0.0
    loss_resistance: NonNegative = 1.0
    impedance_file: Text | None = None
    impedance_key: Text | None = None
    passivity_tolerance: NonNegative = 0.05
    pattern_file: Text | None = None
    pattern_convention: Literal["open_circuit", "terminated"] | None = None
    pattern_phase_origin: Literal["array", "port"] = "array"
    realized_drive: Literal["current", "voltage"] = "current"
    main_lobe: MainLobe = "nominal"
    scan_deg: Scan = 0.0

    def __init__(self, **values: Any) -> None:
        layout = {key: values.pop(key, None) for key in ("positions", "port_zones")}
        if values.get("positions_file") is not None or any(given is not None for given in layout.values()):
            from faa_lightning.physics._layout import layout_keys

            grid = _GridKeys(**{key: values[key] for key in _GridKeys.model_fields if key in values})
            values |= layout_keys(dict(grid) | layout, dict(_GridKeys()))
        super().__init__(**values)
        if self.ports == 1:  # it spans nothing, so that a sweep over the ports of one aperture can start at 1
            vars(self)["aperture"] = (0.0, 0.0)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some keys changed. New coordinates take the place of the whole old layout."""
        if changes.keys() & {"positions", "positions_file"}:
            outdated = ["positions", "positions_file", "port_zones", "shape", "aperture", "zones"]
        else:
            outdated = ["zones", "port_zones"] if changes.keys() & {"zones", "port_zones"} else []
        return type(self)(**{key: value for key, value in self if key not in outdated} | changes)

    @property
    def is_grid(self) -> bool:
        """Whether the ports are the regular grid of `shape` and `aperture`."""
        return self.positions is None or _forms_grid(self.positions)

    @property
    def _origin(self) -> str:
        """The setting that gives the ports, for messages."""
        if self.positions is None:
            return f"array.shape={list(self.shape)}"
        return f"array.positions_file={self.positions_file}" if self.positions_file else "array.positions"

    @property
    def _key(self) -> str:
        """The name of that setting."""
        return self._origin.partition("=")[0]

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
                f"array.active={self.active} exceeds the {self.ports} ports of {self._origin}. Lower it."
            )
        if self.zones and any(size % count for size, count in zip(shape, self.zones, strict=True)):
            raise InputError(
                f"array.zones={list(self.zones)} does not tile array.shape={shape}. "
                "Choose counts that divide the shape, or array.zones=null to have them chosen."
            )
        if (
            self.ports > 1
            and self.is_grid
            and [size == 1 for size in shape] != [length == 0 for length in aperture]
        ):
            raise InputError(
                f"array.aperture={aperture} does not suit array.shape={shape}. "
                "Give 0 for an axis with one port, and a positive length for any other."
            )
        if max(aperture) > MAX_APERTURE:
            raise InputError(
                f"array.aperture={aperture} is not allowed. Give it in wavelengths, with the longer side "
                f"at most {MAX_APERTURE:g}."
            )
        if not isinstance(self.main_lobe, str) and self.ports > 1:
            check_main_lobe(self.main_lobe, self.scan_deg, self.aperture)
        if self.pattern_file and not self.pattern_convention:
            raise InputError(
                "array.pattern_file needs array.pattern_convention: open_circuit (unit port current, other "
                "ports open) or terminated (unit source voltage, all ports on backend.source_resistance)."
            )
        if self.pattern_phase_origin != "array" and not self.pattern_file:
            raise InputError(
                "array.pattern_phase_origin applies to array.pattern_file. Set that too, or drop it."
            )
        if self.impedance_key is not None and not self.impedance_file:
            raise InputError("array.impedance_key applies to array.impedance_file. Set that too, or drop it.")
        if self.off_capacitance_pf is not None:
            self._check_switch(self.off_capacitance_pf)
        elif self.frequency_hz is not None and not (
            self.impedance_file or self.pattern_file or self.positions_file
        ):
            raise InputError(
                "array.frequency_hz applies to array.impedance_file, array.pattern_file, "
                "array.positions_file and array.off_capacitance_pf. Set one of them too, or drop it."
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


def radiates_array_factor(array: Array) -> bool:
    """Whether the realized pattern is just the array factor of equal amplitudes."""
    return idle_impedance(array) is None and array.realized_drive == "current" and not array.pattern_file


def require_grid(array: Array, subject: str, fix: str) -> None:
    """Refuse a free layout for `subject`, which works on the rows and columns of a grid."""
    if not array.is_grid:
        raise InputError(
            f"{subject} needs a grid, and the ports of {array._origin} do not form one (evenly spaced, "
            f"ascending, and with y running fastest). {fix}"
        )


def zone_counts(array: Array) -> tuple[int, int]:
    """Zones along x and y. Unless given: the finest tiling with equal quotas, and of those the squarest."""
    if array.zones:
        return array.zones
    if array.port_zones is not None:
        raise InputError(
            "This selector needs zones that are equal rectangles on a grid, and the zones that were given "
            "for each port are not. Set array.zones=[1,1] for no zones, or use designed or em_zpa."
        )
    nx, ny = array.shape
    tilings = [
        (zx, zy)
        for zx in range(1, nx + 1)
        for zy in range(1, ny + 1)
        if nx % zx == 0 and ny % zy == 0 and array.active % (zx * zy) == 0
    ]
    return max(tilings, key=lambda z: (z[0] * z[1], -abs(nx // z[0] - ny // z[1]), z[0]))


def check_grid_for_cnn(array: Array, method: str) -> None:
    require_grid(array, f"The CNN of {method}", "Use +experiment=em_zpa, which works on any layout.")


def check_parity_quota(array: Array) -> None:
    """The checkerboard projection must be able to fill each zone from either parity."""
    require_grid(array, "The checkerboard of ia_zpa", "Use +experiment=em_zpa.")
    zones = math.prod(zone_counts(array))
    quota, parity_class = math.ceil(array.active / zones), array.ports // zones // 2
    if quota > parity_class:
        raise InputError(
            f"array.active={array.active} puts {quota} ports in a zone whose smaller parity class has "
            f"{parity_class}. Lower array.active, change array.zones, or set projection.checkerboard=false."
        )


class Backend(Settings):
    """The precoder, its drive limits, and the noise: the `backend.*` keys.

    Give only those that differ from the paper's, as in `Backend(precoder="mmse", snr_db=20)`. `precoder` may
    also be a function of your own, or a `Precoder`.
    """

    _section: ClassVar[str] = "backend"

    precoder: PrecoderChoice = "rzf"
    wmmse_iterations: Count = 48
    lambda_rzf: Positive = 0.1
    eta_current: NonNegative = 0.05
    eta_voltage: NonNegative = 0.02
    max_power: Positive | None = 1.0
    max_current_sq: Positive | None = 0.03621
    max_voltage_sq: Positive | None = 443.4
    source_resistance: NonNegative = 50.0
    snr_db: Number = 10.0
    noise: Literal["median", "fixed"] = "median"
    normalise: bool = True

    @property
    def _limits(self) -> tuple[float, float, float]:
        """The power, current and voltage budgets. One that is switched off is infinite."""
        return self.max_power or math.inf, self.max_current_sq or math.inf, self.max_voltage_sq or math.inf

    def _check(self) -> None:
        if min(self._limits) == math.inf:
            raise InputError(
                "backend.max_power, backend.max_current_sq and backend.max_voltage_sq are all null, so "
                "nothing limits the currents. Keep at least one budget."
            )
        if abs(self.snr_db) > 200:
            raise InputError(f"backend.snr_db={self.snr_db:g} is not allowed. Give dB within ±200.")
