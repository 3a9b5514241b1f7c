"""The tables of one comparison, from the content of its summary.json."""

from collections.abc import Mapping
from typing import Any

from faa_lightning._reporting.columns import (
    COUPLING,
    DECISION,
    GAMMA,
    JAIN,
    PASSES,
    PSLL,
    RATE,
    RATE_UNIT,
    SELECTOR,
    SERVED,
    WORST_PSLL,
)
from faa_lightning._reporting.table import Column, Table, counted
from faa_lightning.physics._limits import BROADSIDE_NULL_DB, SERVED_RATE

Summary = Mapping[str, Any]


def conditions(summary: Summary) -> str:
    """What was measured, with whatever is not the paper's and moves the rate most."""
    array, error = summary["system"]["array"], summary["csi_error_db"]
    (nx, ny), csi = array["shape"], "perfect CSI" if error is None else f"CSI error {error:g} dB"
    config, load = summary.get("config") or {}, array["idle_load"]
    data, precoder = config.get("data", {}), summary["system"]["backend"]["precoder"]
    capacitance, loss = array["off_capacitance_pf"], array["switch_loss_db"]
    source = data.get("path") or ("Sionna's UMi" if data.get("source") == "sionna_umi" else None)
    parts = [
        counted(summary["channels"], "channel") + (f" from {source}" if source else ""),
        "all splits" if config.get("split") == "all" else "",
        counted(summary["users"], "user"),
        f"{array['active']} of {nx}×{ny} ports",
        f"impedances from {array['impedance_file']}" if array["impedance_file"] else "",
        f"idle ports on {complex(*load) if load[1] else load[0]:g} ohms" if load else "",
        f"idle switches of {capacitance:g} pF at {array['frequency_hz'] / 1e9:g} GHz" if capacitance else "",
        f"switch loss {loss:g} dB" if loss else "",
        ""
        if precoder == "rzf"
        else f"precoder {precoder if isinstance(precoder, str) else precoder['name']}",
        csi,
        f"{'realized ' if binds_realized(summary) else ''}PSLL target {summary['psll_target_db']:g} dB",
    ]
    apart = [_own_array_remark(name, own, array) for name, own in summary["own_arrays"].items()]
    return " ".join([f"{', '.join(filter(None, parts))}.", *apart])


def _own_array_remark(name: str, own: Mapping[str, Any], fluid: Mapping[str, Any]) -> str:
    (nx, ny), (dx, dy) = own["shape"], own["aperture"]
    is_larger = any(mine > theirs for mine, theirs in zip(own["aperture"], fluid["aperture"], strict=True))
    return (
        f"{name!r} is {own['active']} fixed elements on a {nx}×{ny} half-wavelength grid of {dx:g}×{dy:g} "
        f"wavelengths{', which does not fit the fluid aperture' if is_larger else ''}, on the same paths."
    )


def binds_realized(summary: Summary) -> bool:
    """Whether the target is for the realized PSLL, and not for that of equal amplitudes."""
    return bool(summary["psll_target_kind"] == "realized")


def timing_remark(summary: Summary) -> str:
    timed = summary["selectors"].get("greedy", {}).get("decision_ms") is not None
    return " Greedy's time is that of our tuned Greedy." if timed else ""


def _rows(summary: Summary) -> list[dict[str, Any]]:
    return [{"selector": name, **values} for name, values in summary["selectors"].items()]


def has_realized(summary: Summary) -> bool:
    """Whether the currents that flow give another PSLL than equal amplitudes do."""
    return any(row["psll_realized_db"] != row["psll_db"] for row in summary["selectors"].values())


def paired(summary: Summary, first: str, second: str) -> tuple[float, float | None]:
    """R_EM(first) − R_EM(second), and half of its paired interval."""
    for entry in summary["differences"]:
        if {entry["first"], entry["second"]} == {first, second}:
            return entry["rate_em"] if entry["first"] == first else -entry["rate_em"], entry["rate_em_ci95"]
    raise KeyError((first, second))


def rate_table(summary: Summary) -> Table:
    rows = _rows(summary)
    best = max(rows, key=lambda row: row["rate_em"])
    for row in rows:
        if row is not best:
            row["to_best"], row["to_best_ci95"] = paired(summary, row["selector"], best["selector"])
    gap = [Column("to_best", "To the best", RATE_UNIT, "+.2f", "to_best_ci95")] if len(rows) > 1 else []
    has_fairness = any(row["served_users"] is not None for row in rows)
    columns = [
        SELECTOR,
        RATE,
        *gap,
        Column("min_user_rate", "Weakest user", RATE_UNIT, ".2f"),
        *([SERVED, JAIN] if has_fairness else []),
        DECISION,
        Column("decision_p99_ms", "Decision p99", "ms", "time"),
    ]
    caption = (
        "Means over channels; ± is half a 95% interval, paired for a difference. Decision is the median "
        "time from raw CSI to a mask, one channel at a time on one thread; a fixed mask has none."
    )
    if has_fairness:
        caption += (
            f" A user is served from {SERVED_RATE:g} bit/s/Hz on. Jain's index is 1 when all users have the "
            "same rate."
        )
    return Table("rate", "Rate and decision time", columns, rows, caption + timing_remark(summary))


def _pass_remark(summary: Summary) -> str:
    return (
        f" On target is the share of channels whose mask reaches {summary['psll_target_db']:g} dB or lower."
    )


def aperture_table(summary: Summary) -> Table:
    passes, remark = ([], "") if binds_realized(summary) else ([PASSES], _pass_remark(summary))
    columns = [SELECTOR, PSLL, WORST_PSLL, *passes, COUPLING]
    columns.append(Column("min_spacing", "Min. spacing", "λ", ".3f"))
    caption = f"PSLL is that of equal amplitudes on the active ports.{remark}"
    return Table("aperture", "Sidelobes and geometry", columns, _rows(summary), caption)


def realized_table(summary: Summary) -> Table:
    columns = [
        SELECTOR,
        Column("psll_db", "Equal-amplitude mean", "dB", ".2f"),
        Column("psll_realized_db", "Realized mean", "dB", ".2f"),
        Column("psll_realized_worst_db", "Realized worst", "dB", ".2f"),
    ]
    rows = _rows(summary)
    caption = (
        "Realized PSLL comes from the currents on all ports, idle ones included, and the element patterns."
    )
    if binds_realized(summary):
        columns.append(PASSES)
        caption += _pass_remark(summary)
    else:
        caption += " The target applies to the equal-amplitude PSLL only."
    if any(row["broadside_null_fraction"] for row in rows):
        columns.append(Column("broadside_null_fraction", "Null at broadside", "%", "share"))
        caption += (
            f" A mask whose broadside is more than {BROADSIDE_NULL_DB:g} dB below its peak has no realized "
            "PSLL, and is left out of the mean."
        )
    return Table("realized", "Realized sidelobes", columns, rows, caption)


def drive_table(summary: Summary) -> Table:
    rows = _rows(summary)
    has_own_scale = summary["system"]["backend"]["precoder"] == "rzf"  # for the others, γ says nothing
    for row in rows:
        row["binding_fraction"] = row["binding_shares"][row["binding_limit"]]
        row.update({f"{limit}_usage": share for limit, share in row["budget_usage"].items()})
    columns = [
        SELECTOR,
        *([GAMMA] if has_own_scale else []),
        Column("binding_limit", "Binding limit"),
        Column("binding_fraction", "Binds on", "%", "share"),
        *(
            Column(f"{limit}_usage", f"{limit.capitalize()} used", "%", "percent")
            for limit in rows[0]["budget_usage"]
        ),
    ]
    caption = (
        "The binding limit is the one that sets the scale of the currents on the most channels. The last "
        "three columns are the mean use of each budget."
    )
    return Table("drive", "Drive limits", columns, rows, caption)


def control_table(summary: Summary) -> Table:
    """Has no rows if every mask is fixed, or if there is only one channel."""
    columns = [
        SELECTOR,
        Column("rate_em", "Own channel", RATE_UNIT, ".2f"),
        Column("rate_em_other_channel", "Other channel", RATE_UNIT, ".2f"),
        Column("csi_gain", "Worth of CSI", RATE_UNIT, "+.2f", "csi_gain_ci95"),
    ]
    rows = [row for row in _rows(summary) if row["csi_gain"] is not None]
    caption = (
        "R_EM with each mask on the channel that it was chosen for, and on another one. The precoder sees "
        "the channel in use either way, so the difference is what the selector gains from CSI."
    )
    return Table("csi_control", "What CSI is worth", columns, rows, caption)


def difference_table(summary: Summary) -> Table:
    columns = [
        Column("first", "First", selectors=True),
        Column("second", "Second", selectors=True),
        Column("rate_em", "First − second", RATE_UNIT, "+.2f", "rate_em_ci95"),
    ]
    caption = (
        "Differences of R_EM, channel by channel. ± is half a paired 95% interval, with no correction for "
        "the number of pairs."
    )
    return Table("differences", "Paired differences", columns, summary["differences"], caption)


def result_tables(summary: Summary) -> list[Table]:
    """The tables with one row for each selector."""
    realized = [realized_table(summary)] if has_realized(summary) or binds_realized(summary) else []
    tables = [rate_table(summary), aperture_table(summary), *realized, drive_table(summary)]
    return [table for table in (*tables, control_table(summary)) if table.rows]
