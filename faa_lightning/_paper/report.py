"""What `reproduce` shows: on the terminal, and on its page."""

import dataclasses
from collections import Counter
from pathlib import Path

from faa_lightning._paper import beyond, paper, paper_tables, studies
from faa_lightning._paper.claims import claims_table
from faa_lightning._paper.cuts import axis_cuts, shown_channel, shown_masks
from faa_lightning._paper.findings import Findings
from faa_lightning._paper.paper_figures import cut_figure
from faa_lightning._paper.verdicts import FAILS, HOLDS, OPEN
from faa_lightning._reporting.conditions import Summary, conditions
from faa_lightning._reporting.evaluation import add_apertures, add_settings
from faa_lightning._reporting.main_table import main_tables
from faa_lightning._reporting.page import Page
from faa_lightning._reporting.ranking import ranking_of
from faa_lightning._reporting.rate_figures import BOX_CAPTION, PSLL_CAPTION, rate_against_psll, rate_box
from faa_lightning._reporting.result_tables import (
    control_table,
    difference_table,
    has_realized,
    realized_table,
    result_tables,
)
from faa_lightning._reporting.table import Column, Table, counted
from faa_lightning._reporting.terminal import results_text
from faa_lightning._reporting.verdict import listed, verdict


def closing_text(findings: Findings) -> str:
    summary = {**_ranked(findings), "notes": _notes(findings)}
    return results_text(summary, (_beside_the_paper(findings, table) for table in main_tables(summary)))


def _ranked(findings: Findings) -> Summary:
    """The summary of all methods that ran on every test channel."""
    results = findings.main if _search_is_apart(findings) else findings.searched or findings.main
    return {**results.summary_of(results.methods), "config": findings.main.summary["config"]}


def _search_is_apart(findings: Findings) -> bool:
    return findings.searched is not None and findings.searched.count < findings.main.count


def _notes(findings: Findings) -> list[str]:
    notes = list(findings.notes)
    if _search_is_apart(findings):
        notes.append("Search ran on fewer channels, so it has a table of its own in the report, and no rank.")
    return notes


def _beside_the_paper(findings: Findings, table: Table) -> Table:
    """The main table with the count of the claims, and with the paper's rates where they are comparable."""
    caption = f"{table.caption} {_claims_text(claims_table(findings))}".strip()
    if not findings.plan.is_papers_setup:
        return dataclasses.replace(table, caption=caption)
    selector, rate, *others = table.columns
    return dataclasses.replace(
        table,
        columns=[selector, rate, Column("paper", "Paper", rate.unit, ".2f"), *others],
        rows=[{**row, "paper": paper.TABLE_I.get(row["selector"], {}).get("rate_em")} for row in table.rows],
        caption=f"The rates of {listed(paper.FITTED)} are fitted to the paper's. {caption}",
    )


def _claims_text(claims: Table) -> str:
    counts = Counter(row["verdict"] for row in claims.rows)
    return (
        f"Of the paper's {len(claims.rows)} claims that were checked, the results support {counts[HOLDS]}, "
        f"contradict {counts[FAILS]} and leave {counts[OPEN]} unresolved."
    )


def write_reproduction_report(findings: Findings, folder: Path) -> None:
    summary = findings.main.summary
    page = Page(folder, "Reproduction of the IA-ZPA paper", conditions(summary), _notes(findings))
    _add_opening(page, findings)
    page.part("The paper", f"The experiments of {paper.CITATION}, run with this package.")
    _add_tables(page, findings)
    _add_figures(page, findings)
    if findings.searched or findings.front or findings.csi_errors:
        ours = "Nothing from here on is the paper's: these selectors and studies are ours."
        page.part("Beyond the paper", ours)
    _add_designs(page, findings)
    _add_trades(page, findings)
    add_settings(page, summary)
    page.write()


def _add_opening(page: Page, findings: Findings) -> None:
    caption = "Mean R_EM on the test channels; up and left is better. Gain-based is left out."
    page.figure("headline", beyond.headline_figure(findings), caption + _remarks(findings))
    page.verdict([_claims_text(claims_table(findings)), *verdict(ranking_of(_ranked(findings)))])


def _remarks(findings: Findings) -> str:
    """What the captions say about the points of adaptive and search."""
    curve = " The line through Adaptive follows its trials setting." if len(findings.trials) > 1 else ""
    return curve + beyond.search_remark(findings)


def _add_tables(page: Page, findings: Findings) -> None:
    page.section("Tables I and II")
    page.table(paper_tables.table_one(findings))
    page.table(paper_tables.table_two(findings))
    page.table(paper_tables.checkpoint_table(findings))
    summary = findings.main.summary_of(paper.SELECTORS)
    control = control_table(summary)
    for table in (*result_tables(summary), difference_table(summary)):
        if table.name != control.name:
            page.table(table, folded=table.name != "realized")
    page.section("Claims")
    page.table(claims_table(findings))
    if control.rows:
        page.section("CSI control")
        page.text("The paper has no such control.")
        page.table(control)


def _add_figures(page: Page, findings: Findings) -> None:
    main, target = findings.main, findings.plan.common.goal.psll_target_db
    page.section("Rates")
    rates = {name: main.values(name).ravel() for name in paper.SELECTORS}
    page.figure(
        "rate_box", rate_box(rates), f"{BOX_CAPTION} IA-ZPA's box holds the rates of all checkpoints."
    )
    page.figure(
        "rate_psll", rate_against_psll({name: main.rows[name] for name in rates}, target), PSLL_CAPTION
    )
    page.section("Cuts, masks and patterns")
    channel = shown_channel(main)
    caption = (
        f"Equal-amplitude array factors on test channel {channel}: of those where the rate of IA-ZPA's first "
        "checkpoint is above its median, the one whose PSLL is nearest its mean. Markers are at each cut's "
        "highest sidelobe, and the guard is shaded. The PSLL covers all directions, so it can be higher."
    )
    page.figure("cuts", cut_figure(axis_cuts(main), target), caption)
    add_apertures(page, main.system, shown_masks(main, paper.SELECTORS), channel)
    if findings.port_sweep or findings.user_sweep:
        page.section("Zero-shot sweeps")
    for sweep, symbol, held in zip(studies.sweep_curves(findings), "KM", ("users", "active"), strict=True):
        if sweep.table.rows:
            first = sweep.table.rows[0]
            caption = (
                f"{symbol} = {first[held]}, {counted(first['channels'], 'channel')} a point. IA-ZPA is not "
                "trained again; the genetic masks are searched for each M; Full-port keeps all its ports. "
                "The proxy rate knows nothing of impedance or drive limits, and does not compare with R_EM. "
                "Bars are 95% intervals."
            )
            page.curves(sweep, caption, folded=True)


def _add_designs(page: Page, findings: Findings) -> None:
    if findings.searched is None:
        return
    page.section("Our selectors")
    for table in beyond.design_tables(findings):
        page.table(table)
    main, names = findings.main, ("designed", "adaptive")
    summary = main.summary_of(names)
    for table in (control_table(summary), *([realized_table(summary)] if has_realized(summary) else [])):
        page.table(dataclasses.replace(table, name=f"own_{table.name}"))
    add_apertures(page, main.system, shown_masks(main, names), shown_channel(main), "own_")
    page.section("Decision time")
    page.figure(
        "rate_time", beyond.time_figure(findings), f"Mean R_EM against median time.{_remarks(findings)}"
    )
    page.table(studies.trials_table(findings))


def _add_trades(page: Page, findings: Findings) -> None:
    if findings.front:
        page.section("Rate–PSLL front")
        front = studies.front_curves(findings)
        caption = (
            "Designed and Adaptive have one point for each target, at their worst PSLL on any channel. The "
            "others stand at their mean PSLL, with a line to their worst. Bars are 95% intervals."
        )
        page.figure("front", beyond.front_figure(findings, front), caption)
        page.table(front.table)
    if findings.csi_errors:
        page.section("CSI error")
        caption = (
            "Selector and precoder see a noisy estimate, whose error is given relative to the channel. The "
            "rate comes from the true channel. A fixed mask loses rate too, through its precoder. "
            "Bars are 95% intervals, paired for the difference."
        )
        page.curves(studies.csi_error_curves(findings), caption, wide=True, folded=True)
