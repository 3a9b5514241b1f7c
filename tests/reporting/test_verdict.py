"""The sentences that open a report, and the table that a command prints."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reporting.made_up import metrics, results
from scipy.stats import ttest_rel

from faa_lightning import Results
from faa_lightning._reporting.ranking import ranking_of
from faa_lightning._reporting.verdict import verdict

# The channels differ far more than the selectors do, so only a paired interval resolves anything.
CHANNELS, JITTER = np.array([-30.0, -10, 10, 30]), np.array([1.0, -1, -1, 1])


def at(rate, psll=-14.0, jitter=0.0, **more):
    return metrics(rate + CHANNELS + jitter * JITTER, psll, **more)


def said(selectors, **info):
    return " ".join(verdict(ranking_of(results(selectors, **info).summary)))


def test_the_highest_rate_the_best_on_target_and_the_baselines():
    selectors = {
        "triangular": at(80, -10, 0.1),
        "greedy": at(90, -5),
        "designed": at(83, jitter=0.1),
        "conventional": at(86, [-14, -14, -14, -13], 0.2),
        "adaptive": at(85),
    }
    assert said(selectors) == (
        "Greedy has the highest mean sum rate, 90.00 ± 41.09 bit/s/Hz. It leads Conventional by 4.00 ± 0.37. "
        "Greedy misses the PSLL target of −13.5 dB on every channel. Of those that always meet it, Adaptive "
        "has the highest mean, 85.00 ± 41.09 bit/s/Hz. It leads Designed by 2.00 ± 0.18. "
        "Adaptive is 5.00 ± 0.18 above Triangular. Adaptive is 1.00 ± 0.37 below Conventional."
    )


def test_no_difference_is_stated_twice():
    assert said({"conventional": at(86, -13), "adaptive": at(85)}).count("1.00 ± 0.00") == 1


def test_a_lead_has_to_be_resolved_from_every_rival():
    text = said({"a": at(85), "b": at(84, jitter=0.1), "c": at(83, jitter=2), "d": at(82, jitter=3)})
    assert "leads" not in text and "lead of 2.00 ± 3.67 over c is not resolved, nor is that over d." in text


@settings(max_examples=30, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32 - 1), count=st.integers(2, 4))
def test_a_lead_is_claimed_just_when_paired_t_tests_find_it(seed, count):
    rng = np.random.default_rng(seed)
    rates = 50 + 3 * rng.normal(size=(count, 1)) + rng.normal(size=(count, 6)) + 9 * rng.normal(size=6)
    best, *others = sorted(rates, key=np.mean, reverse=True)
    text = said({str(index): metrics(rate) for index, rate in enumerate(rates)}, psll_target_db=None)
    assert text.startswith(f"{rates.mean(axis=1).argmax()} has") and "PSLL" not in text
    assert ("It leads" in text) == all(ttest_rel(best, other).pvalue < 0.05 for other in others)


@pytest.mark.parametrize(
    ("selectors", "expected"),
    [
        ({"a": at(5, [-14, -14, -14, -1])}, "bit/s/Hz. a misses the PSLL target of −13.5 dB on 25.0% of"),
        ({"a": at(5), "b": at(5)}, "b has the same rate on every channel. All of a's masks meet"),
        ({"a": at(5, -9), "b": at(4, -9)}, "No selector always meets it."),
        ({"a": at(5, -9), "b": at(4)}, "Only b always meets it, at 4.00"),
        ({"a": at(5, np.nan), "b": at(4)}, "a has no PSLL to hold against"),
        ({"a": at(5, psll_realized_db=-7)}, "meet the equal-amplitude PSLL target"),
        ({"a": at(5), "b": at(4.999, jitter=1e-4)}, "It leads b by 0.0010 ± 0.0002."),
        ({"a": at(5), "b": at(4), "triangular": at(3, jitter=2)}, "over Triangular is not resolved"),
        ({"a": at(5, -9), "b": at(4), "designed": at(3, -9, 2)}, "between b and Designed is not resolved"),
    ],
)
def test_each_case_has_its_sentence(selectors, expected):
    assert expected in said(selectors)


def test_one_channel_resolves_nothing_and_no_psll_meets_no_target():
    assert said({"a": metrics([5], np.nan), "designed": metrics([4], np.nan)}) == (
        "a has the highest mean sum rate, 5.00 bit/s/Hz. A single sample gives no interval, so no difference "
        "is resolved."
    )


def test_the_net_rate_decides_where_there_is_one(tmp_path):
    found = results({"a": at(85, rate_net=60 + JITTER), "b": at(84, rate_net=70)})
    assert "a 85.00 ± 41.09 60.00 ± 1.84 -10.00 ± 1.84" in " ".join(str(found).split())
    found.write_report(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8").partition("<body>")[2]
    places = [page.index(text) for text in ("rate_net_psll.png", "b has the highest mean net rate", "<table")]
    assert places == sorted(places) and "figures/rate_psll.png" in page


def test_stored_results_of_version_1_get_a_verdict():
    stored = Results.load(Path(__file__).parents[1] / "stored" / "v1")
    best = max(stored[name]["rate_em"].mean() for name in stored)
    assert f"highest mean sum rate, {best:.2f}" in verdict(ranking_of(stored.summary))[0]


def test_the_terminal_has_one_table_that_fits_whatever_is_defined():
    extras = {"rate_net": 100 + CHANNELS, "switches": 15, "optimum_gap": 11 + JITTER, "psll_realized_db": -9}
    optimum = {"psll_target_db": None, "min_spacing": 0, "objective": "sum_rate", "masks": 9}
    for size in range(len(extras) + 1):
        for chosen in itertools.combinations(extras, size):
            more = {key: extras[key] for key in chosen} | {"times": 0.0123, "keeps_rules": 1}
            found = results(
                {"conventional": at(140, **more), "adaptive": at(120, jitter=9, **more)},
                outage_thresholds=[1, 100, 120, 140, 160],
                optimum=optimum if "optimum_gap" in chosen else None,
            )
            lines = str(found).splitlines()
            assert max(map(len, lines)) <= 110 and sum(line.startswith("---") for line in lines) == 1
            heads = lines[lines.index("Results") + 1]
            for key, title in {"rate_net": "Net rate", "switches": "Switches", "optimum_gap": "Gap"}.items():
                assert (title in heads) == (key in chosen)
            assert (heads.count("Outage") < 5) == ("more thresholds" in " ".join(lines))
