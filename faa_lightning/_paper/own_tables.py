"""The tables that go beyond the paper."""

import dataclasses
from typing import Any

from faa_lightning._paper.findings import Findings
from faa_lightning._paper.own_stages import FRONT_CHANNELS
from faa_lightning._paper.pooled import Pooled
from faa_lightning._reporting.columns import DECISION, PASSES, PSLL, RATE, RATE_UNIT, SELECTOR, WORST_PSLL
from faa_lightning._reporting.table import Column, Table, counted
from faa_lightning._reporting.titles import titles

OWN = ("search", "adaptive", "designed")

_RIVALS = ("designed", "greedy", "ia_zpa")
_PAIRED = "± is half a 95% interval over channels, paired for a difference."


def _over(name: str) -> Column:
    return Column(f"over_{name}", f"Over {titles([name])[name]}", RATE_UNIT, "+.2f", f"over_{name}_ci95")


def _row(results: Pooled, name: str, *rivals: str) -> dict[str, Any]:
    row = {"selector": name, **results.rows[name]}
    for rival in rivals:
        if rival != name:
            row[f"over_{rival}"], row[f"over_{rival}_ci95"] = results.difference(name, rival)
    return row


def own_tables(findings: Findings) -> list[Table]:
    """Search has a table of its own if it ran on fewer channels: means over other channels do not compare."""
    main, searched = findings.main, findings.searched
    if searched is None:
        return []

    def table(name: str, title: str, results: Pooled) -> Table:
        names = [name for name in (*OWN, "greedy", "ia_zpa") if name in results.methods]
        columns = [SELECTOR, RATE, *map(_over, _RIVALS), WORST_PSLL, PASSES, DECISION]
        rows = [_row(results, name, *_RIVALS) for name in names]
        return Table(name, title, columns, rows, f"{_PAIRED} Greedy's time is that of our tuned Greedy.")

    everything = searched.count == main.count
    title = f"Our selectors on {counted(main.count, 'test channel')}"
    tables = [table("own_selectors", title, searched if everything else main)]
    if not everything:
        tables.append(table("search", f"With search, on the first {searched.count} of them", searched))
    return tables


def front_table(findings: Findings) -> Table:
    rows: list[dict[str, Any]] = []
    for target, point in findings.front.items():
        if isinstance(point, Pooled):
            rows += [{"target_db": target, **_row(point, name)} for name in point.methods]
        else:
            rows.append({"target_db": target, "selector": "designed", "remark": point})
    remark = [Column("remark", "Remark")] if any("remark" in row for row in rows) else []
    columns = [Column("target_db", "Target", "dB", "g"), SELECTOR, RATE, PSLL, WORST_PSLL, PASSES, *remark]
    plan = findings.plan
    caption = (
        f"Each target has its own design, with {plan.reproduce.front_effort:.0%} of the main design's moves "
        f"and generations, on up to {FRONT_CHANNELS} training channels. ± is half a 95% interval."
    )
    return Table("front", "Rate for each PSLL target", columns, rows, caption)


def trials_table(findings: Findings) -> Table:
    rows = [
        {"trials": count, **_row(found, "adaptive", "designed")} for count, found in findings.trials.items()
    ]
    p99 = dataclasses.replace(DECISION, key="decision_p99_ms", title="Decision p99")
    columns = [Column("trials", "Trials", style="d"), RATE, _over("designed"), PASSES, DECISION, p99]
    return Table("trials", "Adaptive for each value of trials", columns, rows, _PAIRED)


def csi_error_table(findings: Findings) -> Table:
    """It starts with perfect CSI."""
    errors = findings.csi_errors
    present = next(iter(errors.values())).methods if errors else {}
    names = [name for name in (*OWN, "greedy", "ia_zpa", "uniform") if name in present]
    rivals = [name for name in ("uniform", "designed") if name in present]
    rows = [
        {"csi_error_db": error, **_row(results, name, *rivals)}
        for error, results in [(None, findings.main), *errors.items()]
        for name in names
    ]
    columns = [Column("csi_error_db", "CSI error", "dB", "g"), SELECTOR, RATE, *map(_over, rivals), PASSES]
    caption = f"Rows without an error have perfect CSI. {_PAIRED}"
    return Table("csi_error", "Rate for each CSI error", columns, rows, caption)
