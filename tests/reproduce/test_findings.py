"""Pooling, the cuts' channel and the verdicts, on chosen numbers."""

import numpy as np
import pytest
from reporting.made_up import metrics, results
from reproduce.plans import plan
from scipy import stats

from faa_lightning._paper import paper
from faa_lightning._paper.beyond import design_tables, plotted_rows
from faa_lightning._paper.claims import claims_table
from faa_lightning._paper.cuts import shown_channel
from faa_lightning._paper.findings import Findings
from faa_lightning._paper.paper_tables import table_one, table_two
from faa_lightning._paper.pooled import Pooled
from faa_lightning._paper.report import closing_text
from faa_lightning._paper.verdicts import FAILS, HOLDS, OPEN, above_zero
from faa_lightning.evaluation._statistics import half_width

CHANNELS = np.array([-3.0, -1, 1, 3])


def findings(changes=None, overrides=(), own=None, searched=None):
    """The paper's own figures, as if we had measured them, but for `changes`."""
    selectors = {}
    for name in paper.TABLE_I | paper.TABLE_II:
        row = paper.TABLE_I.get(name, {}) | paper.TABLE_II.get(name, {}) | (changes or {}).get(name, {})
        rates = row["rate_em"] + CHANNELS
        selectors[name if name in paper.SELECTORS and name != "ia_zpa" else f"{name}_1"] = metrics(
            rates,
            row["psll_db"],
            row.get("decision_ms"),
            rates - row.get("csi_gain", 1) if "decision_ms" in row else None,
            mean_coupling=row.get("mean_coupling", 0.03),
            min_spacing=row.get("min_spacing", paper.SPACING.get(name, 0.3)),
        )
    parts = [results(selectors | (own or {}))]
    few = searched and Pooled([*parts, results(searched)], 2)
    return Findings(plan(*overrides), Pooled(parts), Pooled(parts), [], [], few, {}, {}, {}, [])


def failing(found):
    """Of the claims that do not rest on the made-up masks."""
    rows = claims_table(found).rows
    return [row["claim"] for row in rows if row["verdict"] != HOLDS and "cut shown" not in row["claim"]]


def test_checkpoints_are_pooled_without_counting_a_channel_twice():
    first = metrics([10, 20, 30], [-14, -14, -12], times=1, other=[9, 20, 28])
    second = metrics([14, 22, 30], -15, times=[2, 5, 6], other=[14, 21, 30])
    pooled = Pooled([results({"ia_zpa_1": first, "ia_zpa_2": second, "uniform": metrics([11, 19, 27])})])
    row = pooled.summary["selectors"]["ia_zpa"]
    assert (row["rate_em"], row["psll_worst_db"], row["decision_ms"]) == (21, -12, 1.5)
    assert row["psll_pass_fraction"] == 5 / 6
    assert row["rate_em_ci95"] == half_width(np.array([12, 21, 30]))
    assert (row["csi_gain"], row["csi_gain_ci95"]) == (2 / 3, None)  # three channels make one pair
    assert pooled.difference("ia_zpa", "uniform") == (2, half_width(np.array([1, 2, 3])))
    assert pooled.summary["selectors"]["ia_zpa_2"]["rate_em"] == 22


def test_the_cuts_show_an_above_median_channel_nearest_the_mean_psll():
    psll = [-13.0, -13.0, -13.0, -15.0, -12.5, -11.5]
    assert shown_channel(Pooled([results({"ia_zpa_1": metrics(range(6), psll)})])) == 4
    assert shown_channel(Pooled([results({"ia_zpa_1": metrics([1])})])) == 0


@pytest.mark.parametrize(
    ("differences", "expected"),
    [
        ([[1, 1.1, 0.9]], HOLDS),
        ([[-1, -1.1, -0.9]], FAILS),
        ([[0, 0, 0]], FAILS),
        ([[3, -2, 0.5]], OPEN),
        ([[3, 3, 3], [-1, -1, -1]], OPEN),
        ([[5]], OPEN),
    ],
)
def test_a_difference_needs_its_interval_and_all_checkpoints(differences, expected):
    assert above_zero(np.array(differences, float)) == expected


def test_the_papers_own_figures_bear_out_its_claims():
    assert failing(findings()) == []


@pytest.mark.parametrize(
    ("changes", "claims"),
    [
        ({"ia_zpa": {"psll_db": -13.4}}, ["meets the PSLL target", "highest rate"]),
        ({"psll_iga": {"rate_em": 76.5}}, ["IA-ZPA has the highest rate"]),
        ({"ia_zpa": {"csi_gain": 0}}, ["from CSI"]),
        ({"greedy": {"decision_ms": 8}}, ["faster"]),
        ({"greedy": {"rate_em": 76}}, ["Greedy has the highest"]),
        ({"psll_cga": {"psll_db": -13}}, ["genetic"]),
        ({"score_only": {"rate_em": 74}}, ["CNN alone adds"]),
        ({"checkerboard": {"mean_coupling": 0.02, "min_spacing": 1 / 6}}, ["spacing", "coupling"]),
        ({"checkerboard": {"rate_em": 75}}, ["checkerboard adds", "adds less"]),
    ],
)
def test_a_verdict_follows_the_figures(changes, claims):
    for claim, words in zip(failing(findings(changes)), claims, strict=True):
        assert words in claim


def test_the_papers_values_are_shown_only_on_its_setup():
    found = findings({"greedy": {"rate_em": 50}})
    rows = {row["selector"]: row for row in table_one(found).rows}
    assert (rows["greedy"]["rate_em"], rows["greedy"]["paper_rate_em"]) == (50, 76.75)
    assert {name for name in rows if rows[name]["basis"] == "fitted"} == {"uniform", "random", "full", "gain"}
    other = findings(overrides=["array.idle_load=50"])
    for make in (table_one, table_two, claims_table):
        assert "Paper" in {column.title for column in make(found).columns}
        assert not {"Paper", "Basis"} & {column.title for column in make(other).columns}
        assert "fitted" not in make(other).caption


def test_search_on_fewer_channels_is_only_compared_on_those():
    own = {"designed": metrics(80 + CHANNELS), "adaptive": metrics(81 + CHANNELS, times=1)}
    found = findings(own=own, searched={"search": metrics(81.5 + CHANNELS[:2], times=500)})
    everything, few = ({row["selector"]: row for row in table.rows} for table in design_tables(found))
    assert "search" not in everything
    assert (everything["designed"]["rate_em"], few["designed"]["rate_em"]) == (80, 78)
    assert few["search"]["over_designed"] == 1.5
    assert plotted_rows(found)["search"]["rate_em"] == 81.5


def test_the_terminal_shows_one_table_beside_the_paper_and_counts_the_claims():
    found = findings({"uniform": {"rate_em": 99.0}})
    text = " ".join(closing_text(found).split())
    verdicts = [row["verdict"] for row in claims_table(found).rows]
    assert "uniform 99.00 ± 4.11 74.92 -" in text and text.count("Selector") == 1
    assert f"support {verdicts.count(HOLDS)}, contradict {verdicts.count(FAILS)} and" in text


def test_the_intervals_are_those_of_a_comparison_and_count_related_channels_once():
    rng = np.random.default_rng(0)
    rates = 50 + rng.normal(size=(3, 6)).repeat(4, axis=1)  # each of 6 samples four times
    rates[:2] += 0.9 - (rates[:2].mean() - rates[2].mean())
    others, related = rates - rng.random(6).repeat(4), {"count": 4, "offset": 0}
    labels = ("ia_zpa_1", "ia_zpa_2", "uniform")
    parts = {
        label: metrics(rate, other=other) for label, rate, other in zip(labels, rates, others, strict=True)
    }
    pooled = Pooled([results(parts, related_channels=related)])
    mean = metrics(rates[:2].mean(0), other=others[:2].mean(0))
    plain = results({"ia_zpa": mean, "uniform": parts["uniform"]}, related_channels=related).summary
    found = pooled.summary_of(["ia_zpa", "uniform"])
    assert found["differences"] == [pytest.approx(plain["differences"][0])]
    for key in ("rate_em_ci95", "min_user_rate_ci95", "objective_value_ci95", "csi_gain_ci95"):
        assert found["selectors"]["ia_zpa"][key] == pytest.approx(plain["selectors"]["ia_zpa"][key])
    lead = rates[:2] - rates[2]
    assert pooled.difference("ia_zpa", "uniform")[1] == pytest.approx(
        stats.t.ppf(0.975, 5) * stats.sem(lead.mean(0)[::4])
    )
    assert (above_zero(lead), above_zero(lead, pooled.samples)) == (HOLDS, OPEN)
