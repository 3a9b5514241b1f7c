"""The values of `array.main_lobe` and `array.scan_deg`, and their checks. This module is light."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from faa_lightning._errors import InputError


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _one_or_two_numbers(value: Any) -> float | tuple[float, float] | None:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Sequence) and len(value) == 2 and all(map(_is_number, value)):
        return float(value[0]), float(value[1])
    return float(value) if _is_number(value) else None


def _as_pair(value: float | tuple[float, float]) -> tuple[float, float]:
    return value if isinstance(value, tuple) else (value, value)


def _parse_main_lobe(value: Any) -> str | float | tuple[float, float]:
    if isinstance(value, str) and value in ("nominal", "first_null"):
        return value
    widths = _one_or_two_numbers(value)
    if widths is None or min(_as_pair(widths)) < 0:
        raise ValueError("give nominal, first_null, half-widths [du,dv] in direction cosines, or one radius")
    return widths


def _parse_scan(value: Any) -> float | tuple[float, float]:
    angles = _one_or_two_numbers(value)
    if angles is None or not all(0 <= angle <= 90 for angle in _as_pair(angles)):
        raise ValueError(
            "give degrees from broadside between 0 and 90, as one number for a cone, or as [60,0] for the "
            "reach along x and along y"
        )
    return angles


MainLobe = Annotated[
    Literal["nominal", "first_null"] | float | tuple[float, float], BeforeValidator(_parse_main_lobe)
]
Scan = Annotated[float | tuple[float, float], BeforeValidator(_parse_scan)]


def scan_sines(scan_deg: Scan) -> tuple[float, float]:
    """How far the beam is steered along u and along v."""
    x, y = (math.sin(math.radians(angle)) for angle in _as_pair(scan_deg))
    return x, y


def half_widths(main_lobe: MainLobe, aperture: tuple[float, float]) -> tuple[float, float]:
    """Along u and v: those given, or the nominal 1/D. Across a line of ports, the main lobe has no end."""
    given = (None, None) if isinstance(main_lobe, str) else _as_pair(main_lobe)
    du, dv = (
        math.inf if not side else 1 / side if width is None else width
        for width, side in zip(given, aperture, strict=True)
    )
    return du, dv


def nominal_as_typed(aperture: tuple[float, float]) -> str:
    """The half-widths of the nominal main lobe, as a value of `array.main_lobe`."""
    return as_typed(tuple(1 / side if side else 0 for side in aperture))


def check_main_lobe(main_lobe: MainLobe, scan_deg: Scan, aperture: tuple[float, float]) -> None:
    key, widths = f"array.main_lobe={as_typed(main_lobe)}", half_widths(main_lobe, aperture)
    fix = f"Give it in direction cosines, not in degrees: the nominal one is {nominal_as_typed(aperture)}."
    if min(widths) == 0:
        raise InputError(f"{key} has no width, so the beam itself would count as a sidelobe. {fix}")
    if all(width >= 1 + sine for width, sine in zip(widths, scan_sines(scan_deg), strict=True)):
        raise InputError(f"{key} covers every direction, which leaves no sidelobe to measure. {fix}")


def as_typed(value: str | float | tuple[float, ...]) -> str:
    """A name, a number or a pair of numbers, as the command line takes it."""
    if isinstance(value, tuple):
        return f"[{','.join(map(as_typed, value))}]"
    return value if isinstance(value, str) else f"{value:g}"
