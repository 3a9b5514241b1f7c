"""The values of a swept key, as places along an axis."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from faa_lightning._reporting.columns import RATE_UNIT
from faa_lightning._reporting.table import Column, is_number, value_text

# The rate below which a channel is in outage. It is no key of the config, but curves treat it as one.
THRESHOLD = "threshold"

_TITLES = {
    "backend.snr_db": ("SNR", "dB"),
    "backend.max_power": ("Power limit", "W"),
    "backend.precoder": ("Precoder", ""),
    "array.active": ("Active ports M", ""),
    "array.switch_loss_db": ("Switch loss", "dB"),
    "array.scan_deg": ("Scan angle", "degrees"),
    "data.users": ("Users K", ""),
    "csi_error_db": ("CSI error", "dB"),
    "csi.pilot_rounds": ("Pilot rounds", ""),
    "csi.estimator": ("Estimator", ""),
    "csi.coherence_symbols": ("Coherence block", "symbols"),
    "csi.delay_steps": ("Delay", "time steps"),
    "csi.hold_steps": ("Mask held for", "time steps"),
    "csi.precoder_delay_steps": ("Precoder's delay", "time steps"),
    "data.subcarriers": ("Subcarriers", ""),
    "data.speed_kmh": ("Speed", "km/h"),
    "data.step_ms": ("Time step", "ms"),
    "adaptive.switch_price": ("Price of a switch", RATE_UNIT),
    "psll_target_db": ("PSLL target", "dB"),
    "min_spacing": ("Minimum spacing", "λ"),
    THRESHOLD: ("Threshold", RATE_UNIT),
}


def key_column(key: str, style: str = "g") -> Column:
    """The column of a config key, under the field's name for it if it has one."""
    return Column(key, *_TITLES.get(key, (key, "")), style)


def in_words(setting: Mapping[str, Any], keys: Sequence[str]) -> str | None:
    """The values of `keys` as a paper's legend would give them, if the field has a name for each key."""
    if not all(key in _TITLES and is_number(setting.get(key)) for key in keys):
        return None
    return ", ".join(f"{_TITLES[key][0]} = {setting[key]:g} {_TITLES[key][1]}".strip() for key in keys)


def places(key: str, values: Sequence[Any]) -> tuple[Column, list[Any]]:
    """The column of the axis, and the entry in it for each of `values`.

    Numbers and null stay as they are. Lists become a number that tells them apart, if there is one that
    means something. Anything else becomes text.
    """
    given = [value for value in values if value is not None]
    if key == "data.bandwidth_hz":  # nobody reads an axis in hertz
        return Column("bandwidth_mhz", "Bandwidth", "MHz", "g"), [value and value / 1e6 for value in values]
    if all(map(is_number, given)):
        return key_column(key), list(values)
    if all(isinstance(value, list) and value and all(map(is_number, value)) for value in given):
        for column, numbers in _measures(key, given):
            if len(set(numbers)) == len(set(map(tuple, given))):
                found = iter(numbers)
                return column, [None if value is None else next(found) for value in values]
    return key_column(key, style=""), [value_text(value) for value in values]


def _measures(key: str, lists: Sequence[list[float]]) -> list[tuple[Column, list[float]]]:
    """Numbers that could stand for `lists`, the best first."""
    if key == "array.shape":
        return [(Column("ports", "Ports N", style="g"), [math.prod(shape) for shape in lists])]
    if len(set(map(len, lists))) > 1:
        return []
    entries = [list(entry) for entry in zip(*lists, strict=True)]
    if key == "array.aperture":
        sides = zip("xy", entries, strict=False)
        return [(Column("length", f"Aperture along {axis}", "λ", "g"), side) for axis, side in sides]
    varying = [(index, entry) for index, entry in enumerate(entries) if len(set(entry)) > 1]
    return [(key_column(f"{key}[{index}]"), entry) for index, entry in varying if len(varying) == 1]
