"""The tables of one comparison, from the content of its summary.json."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from faa_lightning._reporting.columns import (
    AT_OPTIMUM,
    BEAMWIDTHS,
    COUPLING,
    DECISION,
    GAMMA,
    GAP,
    JAIN,
    PASSES,
    PSLL,
    RATE,
    RATE_KEYS,
    SELECTOR,
    SERVED,
    SUM_RATE,
    WEAKEST,
    WORST_PSLL,
    Measure,
    capitalised,
    measure_of,
    metric_measures,
    net_measure,
    objective_measure,
    outage_measure,
)
from faa_lightning._reporting.conditions import Summary, binds_realized, timing_remark
from faa_lightning._reporting.knowledge import knowledge_table, knows_all
from faa_lightning._reporting.table import Column, Table
from faa_lightning.physics._limits import BROADSIDE_NULL_DB, SERVED_RATE


def _rows(summary: Summary) -> list[dict[str, Any]]:
    return [{"selector": name, **values} for name, values in summary["selectors"].items()]


def has_realized(summary: Summary) -> bool:
    """Whether the currents that flow give another PSLL than equal amplitudes do."""
    return any(row["psll_realized_db"] != row["psll_db"] for row in summary["selectors"].values())


def paired(summary: Summary, first: str, second: str, key: str) -> tuple[float, float | None]:
    """The figure `key` of `first` less that of `second`, and half of its paired interval."""
    for entry in summary["differences"]:
        if {entry["first"], entry["second"]} == {first, second}:
            return entry[key] if entry["first"] == first else -entry[key], entry[f"{key}_ci95"]
    raise KeyError((first, second))


def with_fine_intervals(columns: Sequence[Column], rows: Sequence[Mapping[str, Any]]) -> list[Column]:
    """`columns`, with more decimals where so many channels were drawn that every interval would read 0.00."""
    shown = []
    for column in columns:
        widest = max((row.get(column.spread) or 0.0 for row in rows), default=0.0)
        if column.style.endswith(".2f") and 5e-5 <= widest < 0.01:
            column = dataclasses.replace(
                column, style=column.style.replace("2", "3" if widest >= 1e-3 else "4")
            )
        shown.append(column)
    return shown


def _to_the_best(summary: Summary, rows: list[dict[str, Any]], measure: Measure) -> list[Column]:
    """Add each row's paired difference from the best one. Returns its column, if there are several rows."""
    best = max(rows, key=lambda row: row[measure.key])
    for row in rows:
        if row is not best:
            row["to_best"], row["to_best_ci95"] = paired(
                summary, row["selector"], best["selector"], measure.key
            )
    return [measure.difference("to_best", "To the best")] if len(rows) > 1 else []


def objective_table(summary: Summary) -> Table:
    """Has no rows if the objective is the sum rate, and the user has no metrics."""
    rows, objective, metrics = _rows(summary), objective_measure(summary), metric_measures(summary)
    columns = [SELECTOR, objective.column, *_to_the_best(summary, rows, objective)]
    columns += [measure.column for measure in (net_measure(summary), *metrics) if measure]
    caption = (
        f"The objective is {objective.symbol}, and higher is better. Means over channels; ± is half a 95% "
        "interval, paired for a difference."
    )
    title = "Objective and metrics" if metrics else "Objective"
    shown = rows if metrics or objective != SUM_RATE else []
    return Table("objective", title, with_fine_intervals(columns, rows), shown, caption)


def rate_table(summary: Summary) -> Table:
    rows = _rows(summary)
    gap = _to_the_best(summary, rows, SUM_RATE) if objective_measure(summary) == SUM_RATE else []
    has_fairness = summary["users"] > 1 and any(row["served_users"] is not None for row in rows)
    columns = [
        SELECTOR,
        RATE,
        *gap,
        WEAKEST,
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
    columns = with_fine_intervals(columns, rows)
    return Table("rate", "Rate and decision time", columns, rows, caption + timing_remark(summary))


def outage_table(summary: Summary) -> Table:
    """Has no rows without thresholds."""
    rows = [
        {"selector": row["selector"], **entry, "low": entry["ci95"][0], "high": entry["ci95"][1]}
        for row in _rows(summary)
        for entry in row.get("outage", [])
    ]
    columns = [
        SELECTOR,
        Column("threshold", "Threshold", outage_measure(summary).unit, "g"),
        Column("probability", "Outage", style=".3g"),
        Column("low", "95% from", style=".3g"),
        Column("high", "95% to", style=".3g"),
    ]
    rate = f"the {outage_measure(summary).title}"
    caption = (
        f"The share of channels on which {rate} is below the threshold. The intervals are Clopper and "
        "Pearson's, which hold even where no outage was seen."
    )
    return Table("outage", f"Outage of {rate}", columns, rows, caption)


def _optimum_measure(summary: Summary) -> Measure:
    """The comparison's objective, unless the reference was made for one of the two rates instead."""
    objective = (summary["optimum"] or {}).get("objective")
    key = RATE_KEYS.get(objective) if isinstance(objective, str) else None
    return measure_of(summary, key) if key else objective_measure(summary)


def gap_column(summary: Summary) -> Column:
    measure = _optimum_measure(summary)
    style = GAP.style if measure.style == ".2f" else f"z{measure.style}"
    return dataclasses.replace(GAP, unit=measure.unit, style=style)


def optimum_table(summary: Summary) -> Table:
    """Has no rows without `exhaustive` or `search`."""
    if not (optimum := summary["optimum"]):
        return Table("optimum", "Gap to the optimum", [], [])
    best = "best known" if optimum["masks"] is None else "optimum"
    columns = [
        SELECTOR,
        dataclasses.replace(gap_column(summary), title=f"Gap to the {best}"),
        dataclasses.replace(AT_OPTIMUM, title=f"At the {best}"),
        Column("above_optimum_fraction", "Above it", "%", "share"),
        Column("keeps_rules_fraction", "Keeps the rules", "%", "share"),
    ]
    rules, target, spacing = ["the zones"], optimum["psll_target_db"], optimum["min_spacing"]
    if spacing:
        rules.append(f"a spacing of {spacing:g} wavelengths")
    if target is not None:
        kind = "realized " if optimum["psll_target_kind"] == "realized" else ""
        rules.append(f"a {kind}PSLL of {target:g} dB")
    rate = f"the {_optimum_measure(summary).title}"
    kept = f"keep the rules: {' and '.join(rules)}"
    if is_proven := optimum["masks"] is not None:
        caption = f"The optimum is the best of the {optimum['masks']:,} masks that {kept}. "
    else:
        caption = f"The best known is what {optimum['selector']} finds among the masks that {kept}. "
    caption += (
        f"The gap is how far {rate} falls below it, and ± is half a paired 95% interval. The other "
        "columns are shares of the channels. "
    )
    title = f"Gap to the {best} of {rate}"
    if not knows_all(summary):
        title += ", as chosen on the channel that was known"
        caption += f"The {best} is that of what was known, so on the true channel any mask may be above it."
    elif is_proven:
        caption += "Only a mask that breaks a rule can be above the optimum."
    else:
        caption += "A search proves no optimum, so a mask may be above it."
    return Table("optimum", title, columns, _rows(summary), caption)


def _is_judged(summary: Summary) -> bool:
    """Whether there is a target, and a PSLL to hold against it."""
    return any(row["psll_pass_fraction"] is not None for row in summary["selectors"].values())


def _pass_remark(summary: Summary) -> str:
    return (
        f" On target is the share of channels whose mask reaches {summary['psll_target_db']:g} dB or lower."
    )


def aperture_table(summary: Summary) -> Table:
    has_passes = _is_judged(summary) and not binds_realized(summary)
    passes, remark = ([PASSES], _pass_remark(summary)) if has_passes else ([], "")
    if any(row["psll_db"] is None for row in summary["selectors"].values()):
        remark += " A dash means that it is not defined: the array is too small to have a sidelobe region."
    widths = [one for one in BEAMWIDTHS if any(row.get(one.key) for row in summary["selectors"].values())]
    if summary["system"]["array"].get("main_lobe") == "first_null":
        remark = (
            " Each mask's main lobe runs to its first null, so read the level with the beam's mean width at "
            "half power, at broadside. A dash means that some mask has no null, or never falls to half power."
        )
    columns = [SELECTOR, PSLL, WORST_PSLL, *widths, *passes, COUPLING]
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
    if np.any(summary["system"]["array"].get("scan_deg", 0)):
        caption += (
            " It is the worst of the beams at broadside, and in eight directions each at half of the scan "
            "angle and at all of it."
        )
    if _is_judged(summary) and binds_realized(summary):
        columns.append(PASSES)
        caption += _pass_remark(summary)
    elif _is_judged(summary):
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
        "three columns are the mean use of each budget, with a dash for one that is switched off."
    )
    return Table("drive", "Drive limits", columns, rows, caption)


def control_table(summary: Summary) -> Table:
    """Has no rows if every mask is fixed, or if there is only one channel."""
    rows, measure = [row for row in _rows(summary) if row["csi_gain"] is not None], objective_measure(summary)
    if any(row["objective_value_other_channel"] is None for row in rows):  # as in older results
        measure = SUM_RATE
    key = "rate_em" if measure == SUM_RATE else "objective_value"
    columns = [
        SELECTOR,
        Column(key, "Own channel", measure.unit, measure.style),
        Column(f"{key}_other_channel", "Other channel", measure.unit, measure.style),
        measure.difference("csi_gain", "Worth of CSI"),
    ]
    caption = (
        f"{capitalised(measure.symbol)} with each mask on the channel that it was chosen for, and on another "
        "one. The precoder sees the channel in use either way, so the difference is what the selector gains "
        "from CSI."
    )
    return Table("csi_control", "What CSI is worth", with_fine_intervals(columns, rows), rows, caption)


def difference_table(summary: Summary) -> Table:
    measure = objective_measure(summary)
    columns = [
        Column("first", "First", selectors=True),
        Column("second", "Second", selectors=True),
        measure.difference(measure.key, "First − second"),
    ]
    caption = (
        f"Differences of {measure.symbol}, channel by channel. ± is half a paired 95% interval, with no "
        "correction for the number of pairs."
    )
    if net := net_measure(summary):
        columns.append(net.difference(net.key, "The same, net of pilots"))
    columns += [metric.difference(metric.key, f"Of {metric.title}") for metric in metric_measures(summary)]
    columns = with_fine_intervals(columns, summary["differences"])
    return Table("differences", "Paired differences", columns, summary["differences"], caption)


def result_tables(summary: Summary) -> list[Table]:
    """The tables of each selector's figures, without those that would be empty."""
    shows_realized = has_realized(summary) or (binds_realized(summary) and _is_judged(summary))
    tables = [
        objective_table(summary),
        rate_table(summary),
        knowledge_table(summary),
        outage_table(summary),
        optimum_table(summary),
        aperture_table(summary),
        *([realized_table(summary)] if shows_realized else []),
        drive_table(summary),
        control_table(summary),
    ]
    return [table for table in tables if table.rows]
