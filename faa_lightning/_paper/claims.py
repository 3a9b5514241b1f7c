"""The paper's claims, in our words, each with its figure, ours, and a verdict."""

from collections.abc import Iterator, Mapping

import numpy as np

from faa_lightning._paper import paper
from faa_lightning._paper.cuts import Cut, axis_cuts
from faa_lightning._paper.findings import Findings
from faa_lightning._paper.pooled import Pooled
from faa_lightning._paper.sweeps import Rows
from faa_lightning._paper.verdicts import (
    HOLDS,
    RULE,
    Claim,
    above_zero,
    all_of,
    interval,
    rises,
    verdict,
)
from faa_lightning._reporting.columns import RATE_UNIT
from faa_lightning._reporting.table import Column, Table
from faa_lightning._reporting.titles import titles
from faa_lightning.evaluation._statistics import pair_means

_TITLES = titles(paper.SELECTORS)
_PAPER = {**paper.TABLE_II, **paper.TABLE_I}
# The paper calls IA-ZPA's decision time much lower, and gives no threshold. This is ours.
_MUCH_FASTER = 10


def claims_table(findings: Findings) -> Table:
    main, target = findings.main, findings.plan.common.goal.psll_target_db
    claims = [
        *([] if target is None else _on_target(main, target)),
        *_on_ia_zpa(main),
        *_on_baselines(main, target),
        *_on_modules(findings.ablation),
        *_on_cuts(axis_cuts(main)),
        *_on_sweeps(findings.port_sweep, findings.user_sweep),
    ]
    theirs = [Column("paper", "Paper")] if findings.plan.is_papers_setup else []
    columns = [Column("claim", "Claim"), *theirs, Column("ours", "Ours"), Column("verdict", "Verdict")]
    caption = f"Among the paper's eight selectors. {RULE}"
    if target is None:
        caption += " There is no PSLL target, so the claims about meeting it are left out."
    if findings.plan.is_papers_setup:
        caption += " The rates of Uniform, Random, Full-port and Gain-based are fitted to the paper's."
    return Table("claims", "The paper's claims", columns, [claim._asdict() for claim in claims], caption)


def _exceeds(text: str, results: Pooled, first: str, second: str, key: str = "rate_em") -> Claim:
    unit = RATE_UNIT if key == "rate_em" else "dB"
    ours = results.values(first, key) - results.values(second, key)
    theirs = f"{_PAPER[first][key] - _PAPER[second][key]:+.2f} {unit}"
    return Claim(text, theirs, interval(ours, unit, results.samples), above_zero(ours, results.samples))


def _leads(text: str, results: Pooled, name: str, rivals: list[str], papers_rival: str) -> Claim:
    lead = _PAPER[name]["rate_em"] - _PAPER[papers_rival]["rate_em"]
    theirs = f"{lead:+.2f} {RATE_UNIT} to {_TITLES[papers_rival]}"
    if not rivals:
        return Claim(text, theirs, "no other selector meets it", HOLDS)
    leads = {rival: results.values(name) - results.values(rival) for rival in rivals}
    nearest = min(leads, key=lambda rival: leads[rival].mean())
    ours = f"{interval(leads[nearest], RATE_UNIT, results.samples)} to {_TITLES[nearest]}"
    return Claim(text, theirs, ours, all_of(*(above_zero(lead, results.samples) for lead in leads.values())))


def _on_target(results: Pooled, target: float) -> Iterator[Claim]:
    rows = results.rows
    row = rows["ia_zpa"]
    share = Column("psll_pass_fraction", "", style="share").text(row)
    meets = verdict(row["psll_db"] <= target)
    yield Claim(
        "IA-ZPA meets the PSLL target on average.",
        f"{_PAPER['ia_zpa']['psll_db']:.2f} dB",
        f"{row['psll_db']:.2f} dB; {share}% of its masks meet it",
        meets,
    )
    rivals = [name for name in paper.SELECTORS if name != "ia_zpa" and rows[name]["psll_db"] <= target]
    best = _leads(
        "Of those that meet it, IA-ZPA has the highest rate.", results, "ia_zpa", rivals, "psll_cga"
    )
    yield best if meets == HOLDS else best._replace(ours="IA-ZPA misses the target", verdict=meets)


def _on_ia_zpa(results: Pooled) -> Iterator[Claim]:
    rows, row = results.rows, results.rows["ia_zpa"]
    yield _exceeds("IA-ZPA's rate is above Uniform's.", results, "ia_zpa", "uniform")
    yield _exceeds("Uniform's PSLL is above IA-ZPA's.", results, "uniform", "ia_zpa", "psll_db")
    ratio = rows["greedy"]["decision_ms"] / row["decision_ms"]
    yield Claim(
        f"IA-ZPA decides much faster than Greedy (taken as {_MUCH_FASTER}× or more).",
        f"{_PAPER['greedy']['decision_ms'] / _PAPER['ia_zpa']['decision_ms']:.0f}×",
        f"{ratio:.1f}×, against our tuned Greedy",
        verdict(ratio >= _MUCH_FASTER),
    )
    if row["csi_gain"] is not None:
        gain = pair_means(results.values("ia_zpa") - results.values("ia_zpa", "rate_em_other_channel"))
        pairs = None if results.samples is None else results.samples[: gain.shape[1]]
        ours = f"{interval(gain, RATE_UNIT, pairs)} to its masks on other channels"
        yield Claim(
            "IA-ZPA gains rate from CSI (the method's premise).",
            "not measured",
            ours,
            above_zero(gain, pairs),
        )


def _on_baselines(results: Pooled, target: float | None) -> Iterator[Claim]:
    rows = {name: results.rows[name] for name in paper.SELECTORS}
    others = [name for name in rows if name != "greedy"]
    yield _leads("Greedy has the highest rate.", results, "greedy", others, "ia_zpa")
    if target is not None:
        yield Claim(
            "Greedy misses the PSLL target on average.",
            f"{_PAPER['greedy']['psll_db']:.2f} dB",
            f"{rows['greedy']['psll_db']:.2f} dB",
            verdict(rows["greedy"]["psll_db"] > target),
        )

    def lowest(table: Mapping[str, Mapping[str, float]]) -> list[str]:
        return sorted(table, key=lambda name: table[name]["psll_db"])[:2]

    theirs, ours = (
        ", ".join(f"{_TITLES[name]} {table[name]['psll_db']:.2f} dB" for name in lowest(table))
        for table in (paper.TABLE_I, rows)
    )
    holds = verdict(set(lowest(rows)) == {"psll_cga", "psll_iga"})
    yield Claim("The two genetic masks have the lowest PSLL.", theirs, ours, holds)
    for name in ("random", "gain"):
        claim = _exceeds(
            f"IA-ZPA is better than {_TITLES[name]} in rate and in PSLL.", results, "ia_zpa", name
        )
        lobes = _exceeds("", results, name, "ia_zpa", "psll_db")
        yield Claim(
            claim.claim,
            f"{claim.paper}; PSLL lower by {lobes.paper}",
            f"{claim.ours}; PSLL lower by {lobes.ours}",
            all_of(claim.verdict, lobes.verdict),
        )
    full = rows["full"]
    theirs, ours = (
        f"{usage['power']:.0%} of power, {usage['current']:.0%} of current used"
        for usage in (paper.FULL_PORT_USAGE, full["budget_usage"])
    )
    holds = verdict(full["binding_limit"] == "voltage")
    yield Claim(
        "The voltage limit holds Full-port back.", theirs, f"{ours}; {full['binding_limit']} binds", holds
    )
    yield _exceeds("A sparse mask, IA-ZPA's, has more rate than all ports.", results, "ia_zpa", "full")


def _on_modules(results: Pooled) -> Iterator[Claim]:
    def step(text: str, first: str, second: str) -> Claim:
        # The paper's own differences come from unrounded values.
        return _exceeds(text, results, first, second)._replace(paper=f"{paper.STEPS[first]:+.2f} {RATE_UNIT}")

    yield _exceeds(
        "Uniform's PSLL is above that of the CNN alone.", results, "uniform", "score_only", "psll_db"
    )
    yield step("The CNN alone adds rate to Uniform's.", "score_only", "uniform")
    yield step("The checkerboard adds rate.", "checkerboard", "score_only")
    spacing = {name: results.rows[name]["min_spacing"] for name in paper.SPACING}
    theirs, ours = (f"{s['score_only']:.3f} λ to {s['checkerboard']:.3f} λ" for s in (paper.SPACING, spacing))
    wider = verdict(spacing["checkerboard"] > spacing["score_only"] + 1e-9)
    yield Claim("The checkerboard widens the minimum spacing.", theirs, ours, wider)
    before, after = (results.values(name, "mean_coupling") for name in ("checkerboard", "ia_zpa"))
    drop = 100 * (before - after) / (before.mean() or 1)  # one active port has no coupling
    theirs = f"{paper.COUPLING_DROP_PERCENT:+.2f} % lower"
    yield Claim(
        "The impedance kernel lowers the coupling.",
        theirs,
        interval(drop, "% lower", results.samples),
        above_zero(drop, results.samples),
    )
    yield step("The impedance kernel adds rate.", "ia_zpa", "checkerboard")
    kernel = results.values("ia_zpa") - results.values("checkerboard")
    rest = results.values("checkerboard") - results.values("uniform")
    steps = paper.STEPS
    yield Claim(
        "The kernel adds less rate than CNN and checkerboard together.",
        f"{steps['ia_zpa']:+.2f} against {steps['score_only'] + steps['checkerboard']:+.2f} {RATE_UNIT}",
        f"{kernel.mean():+.2f} against {rest.mean():+.2f} {RATE_UNIT}",
        above_zero(rest - kernel, results.samples),
    )


def _on_cuts(cuts: Mapping[str, Cut]) -> Iterator[Claim]:
    def peaks(cut: Cut, where: np.ndarray) -> dict[str, float]:
        return {name: float(level[where].max()) for name, level in cut.levels_db.items()}

    if cut := cuts.get("u"):
        found = peaks(cut, cut.sidelobe)
        top = sorted(found, key=lambda name: -found[name])[:2]
        ours = ", then ".join(f"{_TITLES[name]} {found[name]:.1f} dB" for name in top)
        text = "In the u cut shown, Gain-based has the highest sidelobe."
        yield Claim(text, None, ours, verdict(top[0] == "gain"))
    if cut := cuts.get("v"):
        distance = np.abs(cut.cosines)
        found = peaks(cut, cut.sidelobe & (distance <= 2 * distance[cut.sidelobe].min()))
        ours = ", ".join(f"{_TITLES[name]} {found[name]:.1f} dB" for name in ("ia_zpa", "gain", "greedy"))
        text = "In the v cut shown, IA-ZPA peaks below Gain-based and Greedy within twice the guard."
        yield Claim(text, None, ours, verdict(found["ia_zpa"] < min(found["gain"], found["greedy"])))


def _on_sweeps(ports: Rows, users: Rows) -> Iterator[Claim]:
    for text, rows, key, sign in (
        ("IA-ZPA's proxy sum rate rises with each step of M.", ports, "rate_proxy", 1),
        ("IA-ZPA's proxy sum rate rises with each step of K.", users, "rate_proxy", 1),
        ("Its weakest user's proxy rate falls with each step of K.", users, "min_user_rate_proxy", -1),
    ):
        values = [row[key] for row in rows if row["selector"] == "ia_zpa"]
        if len(values) > 1:
            ours = f"{', '.join(f'{value:.1f}' for value in values)} {RATE_UNIT}"
            yield Claim(text, None, ours, verdict(rises([sign * value for value in values])))
