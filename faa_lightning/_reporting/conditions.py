"""The conditions of one comparison in words, from the content of its summary.json."""

from collections.abc import Mapping
from typing import Any

from faa_lightning._own_code import parse_choice
from faa_lightning._reporting.knowledge import knowledge_texts, realizations_text
from faa_lightning._reporting.table import counted
from faa_lightning.physics._goal import OBJECTIVES

Summary = Mapping[str, Any]

# How the heading names the models that channels are drawn from, but for the paper's own.
_MODELS = {
    "sionna_umi": "Sionna's UMi",
    "rayleigh": "the {correlation} fading model",
    "field_response": "the field-response model",
}


def conditions(summary: Summary) -> str:
    """What was measured, with whatever is not the paper's and moves the rate most."""
    array = summary["system"]["array"]
    config, load = summary.get("config") or {}, array["idle_load"]
    data, precoder = config.get("data", {}), summary["system"]["backend"]["precoder"]
    capacitance, loss = array["off_capacitance_pf"], array["switch_loss_db"]
    source = data.get("path") or data.get("_target_") or _MODELS.get(data.get("source"), "").format(**data)
    parts = [
        realizations_text(summary) + (f" from {source}" if source else ""),
        "all splits" if config.get("split") == "all" else "",
        counted(summary["users"], "user"),
        f"{array['active']} of {_ports_text(array)}",
        f"impedances from {array['impedance_file']}" if array["impedance_file"] else "",
        f"idle ports on {complex(*load) if load[1] else load[0]:g} ohms" if load else "",
        f"idle switches of {capacitance:g} pF at {array['frequency_hz'] / 1e9:g} GHz" if capacitance else "",
        f"switch loss {loss:g} dB" if loss else "",
        *_departures(summary["system"]),
        ""
        if precoder == "rzf"
        else f"precoder {precoder if isinstance(precoder, str) else precoder['name']}",
        *knowledge_texts(summary),
        *_region_texts(array),
        _target_text(summary),
        _objective_text(summary.get("objective", "sum_rate")),
    ]
    apart = [_array_apart_remark(name, other, array) for name, other in summary["own_arrays"].items()]
    return " ".join([f"{', '.join(filter(None, parts))}.", *apart])


def _objective_text(objective: str | Mapping[str, Any]) -> str:
    if objective in ("sum_rate", "min_rate"):
        return "searching for the weakest user's rate" if objective == "min_rate" else ""
    return f"objective {parse_choice(tuple(OBJECTIVES), objective)}"


def _ports_text(array: Mapping[str, Any]) -> str:
    nx, ny = array["shape"]
    if array["positions"] is None:
        return f"{nx}×{ny} ports"
    return f"{nx * ny} ports from {array['positions_file'] or 'given coordinates'}"


def _departures(system: Mapping[str, Any]) -> list[str]:
    """The parts of the paper's model that are switched off, as in the textbook setting."""
    backend = system["backend"]
    budgets = {"power": "max_power", "current": "max_current_sq", "voltage": "max_voltage_sq"}
    off = " or ".join(name for name, key in budgets.items() if backend[key] is None)
    return [
        "" if system["array"]["coupling"] else "no coupling",
        f"no {off} limit" if off else "",
        f"fixed noise at an SNR of {backend['snr_db']:g} dB" if backend["noise"] == "fixed" else "",
        "" if backend["normalise"] else "channels not normalised",
    ]


def _region_texts(array: Mapping[str, Any]) -> list[str]:
    """Where sidelobes count, if not where the paper has them."""
    lobe, scan, texts = array.get("main_lobe", "nominal"), array.get("scan_deg", 0), []
    if lobe == "first_null":
        texts.append("main lobe to the first null")
    elif isinstance(lobe, list):
        texts.append("main lobe of ±{:g} × ±{:g}".format(*lobe))
    elif lobe != "nominal":
        texts.append(f"main lobe of radius {lobe:g}")
    if isinstance(scan, list) and any(scan):
        texts.append("PSLL over scans of {:g}° along x and {:g}° along y".format(*scan))
    elif not isinstance(scan, list) and scan:
        texts.append(f"PSLL over scans of {scan:g}°")
    return texts


def _target_text(summary: Summary) -> str:
    if all(row["psll_db"] is None for row in summary["selectors"].values()):
        return "PSLL not defined (no sidelobe region)"
    if (target := summary["psll_target_db"]) is None:
        return "no PSLL target"
    return f"{'realized ' if binds_realized(summary) else ''}PSLL target {target:g} dB"


def _array_apart_remark(name: str, array: Mapping[str, Any], fluid: Mapping[str, Any]) -> str:
    (nx, ny), (dx, dy) = array["shape"], array["aperture"]
    is_larger = any(mine > theirs for mine, theirs in zip(array["aperture"], fluid["aperture"], strict=True))
    return (
        f"{name!r} is {array['active']} fixed elements on a {nx}×{ny} half-wavelength grid of {dx:g}×{dy:g} "
        f"wavelengths{', which does not fit the fluid aperture' if is_larger else ''}, on the same paths."
    )


def binds_realized(summary: Summary) -> bool:
    """Whether the target is for the realized PSLL, and not for that of equal amplitudes."""
    return bool(summary["psll_target_kind"] == "realized")


def timing_remark(summary: Summary) -> str:
    timed = summary["selectors"].get("greedy", {}).get("decision_ms") is not None
    return " Greedy's time is that of our tuned Greedy." if timed else ""
