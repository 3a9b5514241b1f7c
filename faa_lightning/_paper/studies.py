"""What `reproduce` varies, as curves: the two sweeps, the front, the trials and the CSI error."""

import dataclasses

from faa_lightning._paper.beyond import DESIGNS, PAIRED, over
from faa_lightning._paper.beyond_stages import FRONT_CHANNELS
from faa_lightning._paper.findings import Findings
from faa_lightning._reporting.columns import DECISION, PASSES, PSLL, RATE, RATE_UNIT, SELECTOR, WORST_PSLL
from faa_lightning._reporting.curves import Curves, curve_rows
from faa_lightning._reporting.swept_key import key_column
from faa_lightning._reporting.table import Column, Table

_ACTIVE, _USERS = Column("active", "Active ports M", style="d"), Column("users", "Users K", style="d")
_PROXY = Column("rate_proxy", "Proxy sum rate", RATE_UNIT, ".2f", "rate_proxy_ci95")
_WEAKEST = Column("min_user_rate_proxy", "Weakest user", RATE_UNIT, ".2f", "min_user_rate_proxy_ci95")
_PSLL = dataclasses.replace(PSLL, spread="psll_db_ci95")


def sweep_curves(findings: Findings) -> list[Curves]:
    columns = [_ACTIVE, _USERS, SELECTOR, _PROXY, _WEAKEST, _PSLL]
    caption = "± is half a 95% interval over channels. Full-port keeps all its ports, whatever M is."
    ports = Table("port_sweep", "The port sweep's values", columns, findings.port_sweep, caption)
    users = Table("user_sweep", "The user sweep's values", columns, findings.user_sweep, caption)
    target = findings.plan.common.goal.psll_target_db
    return [Curves(ports, _ACTIVE, [_PROXY, _PSLL], target), Curves(users, _USERS, [_PROXY, _WEAKEST])]


def front_curves(findings: Findings) -> Curves:
    points = [
        (target, {"designed": {"remark": point}} if isinstance(point, str) else point.compared(point.methods))
        for target, point in findings.front.items()
    ]
    rows = curve_rows("target_db", points)
    remark = [Column("remark", "Remark")] if any("remark" in row for row in rows) else []
    columns = [Column("target_db", "Target", "dB", "g"), SELECTOR, RATE, PSLL, WORST_PSLL, PASSES, *remark]
    caption = (
        f"Each target has its own design, with {findings.plan.reproduce.front_effort:.0%} of the main "
        f"design's moves and generations, on up to {FRONT_CHANNELS} evenly spaced training channels. "
        "± is half a 95% interval."
    )
    return Curves(Table("front", "Rate for each PSLL target", columns, rows, caption), WORST_PSLL, [RATE])


def trials_table(findings: Findings) -> Table:
    points = [(count, found.compared(["adaptive"], ["designed"])) for count, found in findings.trials.items()]
    p99 = dataclasses.replace(DECISION, key="decision_p99_ms", title="Decision p99")
    columns = [Column("trials", "Trials", style="d"), RATE, over("designed"), PASSES, DECISION, p99]
    return Table("trials", "Adaptive for each value of trials", columns, curve_rows("trials", points), PAIRED)


def csi_error_curves(findings: Findings) -> Curves:
    present = next(iter(findings.csi_errors.values())).methods
    names = [name for name in (*DESIGNS, "greedy", "ia_zpa", "uniform") if name in present]
    rivals = [name for name in ("uniform", "designed") if name in present]
    x, points = key_column("csi_error_db"), [(None, findings.main), *findings.csi_errors.items()]
    rows = curve_rows(x.key, ((error, found.compared(names, rivals)) for error, found in points))
    columns = [x, SELECTOR, RATE, *map(over, rivals), PASSES]
    caption = f"Rows without an error have perfect CSI. {PAIRED}"
    return Curves(
        Table("csi_error", "Rate for each CSI error", columns, rows, caption), x, [RATE, over("uniform")]
    )
