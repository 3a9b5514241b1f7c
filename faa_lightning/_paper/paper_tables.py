"""The paper's tables with our values, and its own beside them where they are comparable."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

from faa_lightning._paper import paper
from faa_lightning._paper.findings import Findings
from faa_lightning._reporting.columns import (
    COUPLING,
    DECISION,
    GAMMA,
    PASSES,
    PSLL,
    RATE,
    RATE_UNIT,
    SELECTOR,
    WORST_PSLL,
)
from faa_lightning._reporting.table import Column, Table, counted

_VARIANTS = {
    "uniform": "Uniform",
    "score_only": "CNN only",
    "checkerboard": "Checkerboard",
    "ia_zpa": "IA-ZPA",
}
_PSLL = dataclasses.replace(PSLL, title="PSLL")


def _beside(findings: Findings, *columns: Column) -> list[Column]:
    """Each column, and then the paper's."""
    if not findings.plan.is_papers_setup:
        return list(columns)
    both = []
    for ours in columns:
        style = "g" if ours.style == "time" else ours.style  # with the paper's own digits
        both += [ours, Column(f"paper_{ours.key}", "Paper", ours.unit, style)]
    return both


def _papers(values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"paper_{key}": value for key, value in values.items()}


def table_one(findings: Findings) -> Table:
    plan, main = findings.plan, findings.main
    target = plan.common.goal.psll_target_db
    rows = [
        {
            "selector": name,
            "basis": "fitted" if name in paper.FITTED else "prediction",
            **main.rows[name],
            "meets_target": None if target is None else main.rows[name]["psll_db"] <= target,
            **_papers({**theirs, "meets_target": theirs["psll_db"] <= paper.TARGET_DB}),
        }
        for name, theirs in paper.TABLE_I.items()
    ]
    basis = [Column("basis", "Basis")] if plan.is_papers_setup else []
    meets = [] if target is None else [Column("meets_target", "Meets")]
    meaning = "" if target is None else f"Meets: the mean PSLL is {target:g} dB or lower. "
    columns = [SELECTOR, *basis, *_beside(findings, RATE, GAMMA, _PSLL, *meets, DECISION)]
    timed = min(row["timed_channels"] for row in rows if row["timed_channels"])
    caption = (
        f"{counted(main.count, 'test channel')}; ± is half a 95% interval over channels. IA-ZPA is the "
        f"mean of {counted(plan.reproduce.checkpoints, 'checkpoint')}, with timings pooled. {meaning}"
        "Decision is the median from raw CSI to a mask on one thread, over "
        f"{timed} or more channels. Greedy's time is that of our tuned Greedy."
    )
    if plan.is_papers_setup:
        caption += (
            " The paper does not give its channel's angles, so ours are fitted to the R_EM of the four rows "
            "marked fitted, on channels outside the test split: their agreement is no evidence. The paper's "
            f"target is {paper.TARGET_DB:g} dB, and its times are from other code and hardware."
        )
    return Table("table_1", "Table I: all selectors under one backend", columns, rows, caption)


def table_two(findings: Findings) -> Table:
    results = findings.ablation
    rows = [
        {"variant": title, **results.rows[name], **_papers(paper.TABLE_II[name])}
        for name, title in _VARIANTS.items()
    ]
    for row, (before, name) in zip(rows[1:], itertools.pairwise(_VARIANTS), strict=True):
        row["step"], row["step_ci95"] = results.difference(name, before)
        row["paper_step"] = paper.STEPS[name]
    step = Column("step", "Step", RATE_UNIT, "+.2f", "step_ci95")
    rate = dataclasses.replace(RATE, spread="")
    columns = [Column("variant", "Variant"), *_beside(findings, rate, step, _PSLL, GAMMA, COUPLING)]
    caption = (
        "The learned rows share their checkpoints. Checkerboard adds that stage of the projection to the "
        "CNN, and IA-ZPA adds the impedance kernel to both. "
        "Step is R_EM over the row above, with half its paired 95% interval over channels."
    )
    if findings.plan.is_papers_setup:
        caption += " Uniform's R_EM is fitted; the other rows are predictions."
    return Table("table_2", "Table II: what each module adds", columns, rows, caption)


def checkpoint_table(findings: Findings) -> Table:
    main = findings.main
    rows = []
    for seed, label in enumerate(main.methods["ia_zpa"], findings.plan.common.run.seed):
        gain, half = main.difference(label, "uniform")
        rows.append({"label": label, "seed": seed, **main.rows[label], "gain": gain, "gain_ci95": half})
    columns = [
        Column("label", "Checkpoint"),
        Column("seed", "Seed", style="d"),
        RATE,
        Column("gain", "Over Uniform", RATE_UNIT, "+.2f", "gain_ci95"),
        PSLL,
        WORST_PSLL,
        PASSES,
        Column("csi_gain", "Worth of CSI", RATE_UNIT, "+.2f", "csi_gain_ci95"),
    ]
    caption = "The intervals of the other tables cover the channels only. This shows what the seed changes."
    return Table("checkpoints", "IA-ZPA, checkpoint by checkpoint", columns, rows, caption)
