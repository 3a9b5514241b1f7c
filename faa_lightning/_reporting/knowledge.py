"""How a report says what selector and precoder knew, and what that cost."""

from collections.abc import Mapping
from typing import Any

from faa_lightning._reporting.columns import (
    NET_RATE,
    PRECODER_ERROR,
    RATE,
    SELECTOR,
    SELECTOR_ERROR,
    SWITCHES,
)
from faa_lightning._reporting.table import Table, counted

_Summary = Mapping[str, Any]

_CAPTIONS = {
    NET_RATE: "The net rate is what is left after the pilots' share of each coherence block.",
    SELECTOR_ERROR: "The selector's error is over all ports.",
    PRECODER_ERROR: "The precoder's error is over the active ports. Errors are mean squared differences from "
    "the channel that is true at transmission, relative to its power.",
    SWITCHES: "Switches are the ports that a decision turns on anew.",
}


def knows_all(summary: _Summary) -> bool:
    """Whether every mask was chosen on the true channel that it was used on."""
    csi = summary["csi"]
    is_current = csi["delay_steps"] == 0 and csi["hold_steps"] == 1
    return summary["csi_error_db"] is None and csi["pilot_rounds"] is None and is_current


def realizations_text(summary: _Summary) -> str:
    """Such as "100 sequences of 20 steps (5 ms each, 3 km/h)"."""
    data = (summary.get("config") or {}).get("data", {})
    is_sionna, steps, subcarriers = (
        data.get("source") == "sionna_umi",
        summary["time_steps"],
        summary["subcarriers"],
    )
    text = counted(summary["channels"], "sequence" if steps > 1 else "channel")
    if steps > 1:
        text += f" of {steps} steps"
        text += f" ({data['step_ms']:g} ms each, {data['speed_kmh']:g} km/h)" if is_sionna else ""
    if subcarriers > 1:
        text += f" with {subcarriers} subcarriers"
        text += f" over {data['bandwidth_hz'] / 1e6:g} MHz" if is_sionna else ""
    return text


def knowledge_texts(summary: _Summary) -> list[str]:
    """The parts of a heading. Those that do not apply are empty."""
    csi, error = summary["csi"], summary["csi_error_db"]
    if rounds := csi["pilot_rounds"]:
        estimator = csi["estimator"] if isinstance(csi["estimator"], str) else csi["estimator"]["name"]
        noise = "without noise" if error is None else f"with noise at {error:g} dB"
        seen = f"{counted(rounds, 'pilot round')} {noise}, estimator {estimator}"
    else:
        seen = "perfect CSI" if error is None else f"CSI error {error:g} dB"
    delay, hold, precoder_delay = (csi[f"{key}_steps"] for key in ("delay", "hold", "precoder_delay"))
    return [
        seen,
        f"blocks of {csi['coherence_symbols']} symbols" if csi["coherence_symbols"] else "",
        f"masks {counted(delay, 'step')} late" if delay else "",
        f"masks held for {hold} steps" if hold > 1 else "",
        f"precoder {counted(precoder_delay, 'step')} late" if precoder_delay else "",
    ]


def knowledge_table(summary: _Summary) -> Table:
    """Has no rows if knowing the channel was free and exact, and nothing moved."""
    rows = [{"selector": name, **values} for name, values in summary["selectors"].items()]
    shown = [column for column in _CAPTIONS if any(row[column.key] is not None for row in rows)]
    caption = " ".join(_CAPTIONS[column] for column in shown)
    return Table(
        "knowledge", "Pilots, errors and switching", [SELECTOR, RATE, *shown], rows if shown else [], caption
    )
