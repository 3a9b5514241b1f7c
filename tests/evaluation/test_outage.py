import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from physics.references import SMALL, rayleigh
from scipy import stats

from faa_lightning import InputError, Results, System, compare
from faa_lightning._reporting.distributions import cdf_points, percentile_table
from faa_lightning.evaluation._metrics import distinct_masks
from faa_lightning.evaluation._statistics import clopper_pearson

H = rayleigh(40, 3, 24)


@given(st.integers(1, 10**6), st.sampled_from([0, 1e-5, 0.01, 0.5, 1]))
def test_the_interval_is_scipys_exact_one(count, share):
    events = round(share * count)
    expected = stats.binomtest(events, count).proportion_ci(method="exact")
    assert clopper_pearson(events, count) == pytest.approx(tuple(expected), rel=1e-5, abs=1e-11)


@pytest.mark.parametrize("probability", [1e-4, 3e-3, 0.02, 0.5])
def test_the_interval_covers_95_percent_even_near_zero(probability):
    low, high = np.array([clopper_pearson(events, 200) for events in range(201)]).T
    assert (
        stats.binom.pmf(np.arange(201), 200, probability) @ ((low <= probability) & (probability <= high))
        > 0.95
    )


@pytest.mark.parametrize(
    ("rate", "key", "words"),
    [("sum_rate", "rate_em", "the sum rate"), ("min_rate", "min_user_rate", "the rate of the weakest user")],
)
def test_outage_is_the_share_below_each_threshold(rate, key, words, tmp_path):
    ordered = np.sort(compare(["uniform"], H, System(SMALL))["uniform"][key])
    thresholds = np.array([1000, ordered[10], 1e-9, 1000])
    compare(["uniform"], H, System(SMALL), outage_thresholds=thresholds, outage_rate=rate).save(tmp_path)
    stored, results = json.loads((tmp_path / "summary.json").read_text()), Results.load(tmp_path)
    none, some, every = stored["selectors"]["uniform"]["outage"]
    assert none == {"threshold": 1e-9, "probability": 0, "ci95": [0, pytest.approx(1 - 0.025 ** (1 / 40))]}
    assert (some["probability"], every["probability"], every["ci95"][1]) == (0.25, 1, 1)
    assert results.summary == stored and f"Outage of {words}" in str(results)


def test_without_thresholds_there_is_no_outage():
    results = compare(["uniform"], H, System(SMALL))
    assert results.summary["selectors"]["uniform"]["outage"] == [] and "Outage" not in str(results)


@pytest.mark.parametrize("thresholds", [[-3], [0], [np.nan], "high", True, [[1, 2]], {"a": 1}])
def test_bad_thresholds_are_refused(thresholds):
    with pytest.raises(InputError, match="outage_thresholds"):
        compare(["uniform"], H, System(SMALL), outage_thresholds=thresholds)


@pytest.mark.parametrize("count", [1, 7, 100_000])
def test_the_points_of_a_cdf_lie_on_the_empirical_one_and_keep_its_tail(count):
    values = np.random.default_rng(0).exponential(size=count)
    x, y = cdf_points(values)
    np.testing.assert_allclose(y, stats.ecdf(values).cdf.evaluate(x))
    assert len(x) <= 2000 and np.array_equal(x[:50], np.sort(values)[:50]) and y[-1] == 1


def test_percentiles():
    (row,) = percentile_table({"mine": np.arange(200.0, 0, -1)}).rows
    assert (row["selector"], row["p1"], row["p50"], row["p95"]) == ("mine", 2, 100, 190)


@given(st.integers(1, 200), st.integers(0, 99))
def test_distinct_masks_are_found_at_any_width(ports, seed):
    rng = np.random.default_rng(seed)
    masks = np.eye(ports, dtype=bool)[rng.integers(ports, size=50)]
    first, back = distinct_masks(masks)
    assert np.array_equal(masks[first][back], masks) and len(first) == len(np.unique(masks, axis=0))
