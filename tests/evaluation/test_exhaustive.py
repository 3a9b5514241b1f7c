import itertools

import numpy as np
import pytest
import torch
from evaluation.brute_force import brute_force
from physics.references import rayleigh
from scipy import stats
from scipy.spatial.distance import pdist

from faa_lightning import (
    Array,
    Backend,
    InputError,
    ModelMismatchWarning,
    Results,
    System,
    compare,
    make_selector,
)
from faa_lightning.physics import _band_values

LINE = Array(shape=(8, 1), aperture=(2.5, 0.0), active=3, zones=(1, 1))
PLANE = Array(shape=(4, 3), aperture=(1.8, 1.2), active=4, zones=(2, 1))
FREE = {"psll_target_db": None, "timing": False}


def every_mask(array):
    picks = itertools.combinations(range(array.ports), array.active)
    return {str(ports): np.isin(np.arange(array.ports), ports) for ports in picks}


def assert_optimal(system, h, is_allowed=lambda ports: True, **goal):
    key, objective = ("min_user_rate", np.min) if goal.get("objective") else ("rate_em", np.sum)
    found = compare(["exhaustive"], h, system, **FREE | goal)["exhaustive"]
    best, ports = brute_force(system, h, objective, is_allowed)
    np.testing.assert_allclose(found[key], best, rtol=1e-8)
    assert np.take_along_axis(found["mask"], ports, axis=1).all()
    return found


def test_4_of_16_ports_with_3_users_equal_the_brute_force():
    assert_optimal(System(LINE.replace(shape=(16, 1), active=4)), rayleigh(3, 3, 16))


@pytest.mark.parametrize("precoder", ["rzf", "mrt", "zf", "mmse"])
@pytest.mark.parametrize("goal", [{}, {"objective": "min_rate"}], ids=["sum", "weakest"])
def test_each_precoder_and_objective_in_several_blocks(precoder, goal, monkeypatch):
    monkeypatch.setattr(_band_values, "_CACHE_FACTOR", 2**10)
    assert_optimal(System(LINE, Backend(precoder=precoder)), rayleigh(5, 2, 8), **goal)


def test_the_textbook_setting_keeps_the_path_loss():
    backend = Backend(
        precoder="mmse", max_current_sq=None, max_voltage_sq=None, noise="fixed", normalise=False
    )
    h = rayleigh(5, 2, 8) * np.array([[4], [0.25]], np.float32)
    assert_optimal(System(LINE.replace(coupling=False), backend), h)


def test_zones_spacing_and_target_each_bind():
    system, h = System(PLANE), rayleigh(12, 2, 12)
    rules = [
        lambda ports: sum(port < 6 for port in ports) == 2,
        lambda ports: pdist(system.positions[ports]).min() >= 0.7,
        lambda ports: system.psll_db(np.isin(np.arange(12), ports)) <= -1.5,
    ]
    goals, rates = [{}, {"min_spacing": 0.7}, {"min_spacing": 0.7, "psll_target_db": -1.5}], []
    for count, goal in enumerate(goals, 1):
        found = assert_optimal(system, h, lambda p, n=count: all(rule(p) for rule in rules[:n]), **goal)
        rates.append(found["rate_em"].mean())
    assert rates[0] > rates[1] > rates[2]


def test_a_ring_with_unequal_zones():
    angles = 2 * np.pi * np.arange(9) / 9
    ring = Array(positions=np.c_[np.cos(angles), np.sin(angles)], port_zones=[0, 1, 1] * 3, active=4)
    assert_optimal(System(ring), rayleigh(4, 2, 9), lambda ports: sum(port % 3 == 0 for port in ports) == 2)


def first_user_only(h, noise, budgets):
    assert h.ndim == 3  # as in any evaluation
    return h.mH * (torch.arange(h.shape[1]) == 0)


@pytest.mark.parametrize("precoder", ["rzf", "wmmse", first_user_only])
def test_loaded_ports_and_a_realized_target_under_any_precoder(precoder):
    array = LINE.replace(shape=(6, 1), aperture=(1.8, 0), idle_load=-40j)
    system, h = System(array, Backend(precoder=precoder, wmmse_iterations=6)), rayleigh(4, 2, 6)
    target = {"psll_target_db": -4.0, "psll_target_kind": "realized", "timing": False}
    results = compare({"exhaustive": "exhaustive", **every_mask(array)}, h, system, **target)
    rows = [results[name] for name in results.names[1:]]
    allowed = [row["rate_em"] for row in rows if row["psll_realized_db"][0] <= -4]
    assert 1 < len(allowed) == results.summary["optimum"]["masks"]
    assert any((row["psll_db"][0] <= -4) != (row["psll_realized_db"][0] <= -4) for row in rows)
    np.testing.assert_allclose(results["exhaustive"]["rate_em"], np.max(allowed, axis=0), rtol=1e-9)


def test_zero_forcing_passes_over_masks_that_cannot_separate_the_users():
    system, h = System(LINE.replace(active=2), Backend(precoder="zf")), rayleigh(3, 2, 8)
    h[..., 1] = -h[..., 0]
    h[..., 2:] *= np.sqrt((8 - 2 * abs(h[..., :1]) ** 2) / (abs(h[..., 2:]) ** 2).sum(-1, keepdims=True))
    assert_optimal(system, h, lambda ports: ports != [0, 1])
    with pytest.raises(InputError, match="cannot separate"):
        compare(["exhaustive"], h[:, [0, 0]], system, **FREE)


def test_gaps_are_paired_stored_and_shown(tmp_path):
    system, h = System(LINE), rayleigh(40, 2, 8)
    compare(["exhaustive", "greedy"], h, system, **FREE).save(tmp_path)
    results = Results.load(tmp_path)
    gaps, rows = brute_force(system, h)[0] - results["greedy"]["rate_em"], results.summary["selectors"]
    np.testing.assert_allclose(results["greedy"]["optimum_gap"], gaps, atol=1e-9)
    low, high = stats.ttest_1samp(gaps, 0).confidence_interval()
    assert rows["greedy"]["optimum_gap"] == pytest.approx((low + high) / 2)
    assert rows["greedy"]["optimum_gap_ci95"] == pytest.approx((high - low) / 2)
    same = (results["greedy"]["mask"] == results["exhaustive"]["mask"]).all(axis=1).mean()
    assert 0 < rows["greedy"]["at_optimum_fraction"] == same < rows["exhaustive"]["at_optimum_fraction"] == 1
    assert rows["greedy"]["keeps_rules_fraction"] == 1
    assert all("main lobe" in note for note in results.summary["notes"])
    assert "Gap to the optimum of the sum rate" in str(results)


def test_a_selector_that_breaks_the_rules_is_named_and_only_then_exceeds_the_optimum():
    goal = {"psll_target_db": -1.5, "min_spacing": 0.7, "timing": False}
    results = compare(["exhaustive", "greedy", "full"], rayleigh(30, 2, 12), System(PLANE), **goal)
    greedy, note = results["greedy"], results.summary["notes"][-1]
    above = greedy["optimum_gap"] < -1e-9
    assert results.summary["selectors"]["greedy"]["above_optimum_fraction"] == above.mean() > 0
    assert not greedy["keeps_rules"][above].any() and results["exhaustive"]["keeps_rules"].all()
    for words in ("'greedy' ignores the zones on", "spacing", "PSLL target", "'full' has 12 active ports"):
        assert words in note


def test_an_optimum_of_another_model_is_no_reference():
    other = make_selector("exhaustive", System(LINE, Backend(snr_db=-10)), psll_target_db=None)
    with pytest.warns(ModelMismatchWarning):
        summary = compare({"other": other}, rayleigh(2, 2, 8), System(LINE), **FREE).summary
    assert summary["optimum"] is None and summary["selectors"]["other"]["optimum_gap"] is None


def test_with_a_csi_error_the_table_says_what_was_optimised():
    results = compare(["exhaustive", "greedy"], rayleigh(4, 2, 8), System(LINE), csi_error_db=0, **FREE)
    assert "as chosen on the channel that was" in str(results)


@pytest.mark.parametrize(
    ("array", "goal", "words"),
    [
        (Array(), {}, r"about 10\^39 masks .* limit is 2,000,000"),
        (LINE.replace(shape=(100, 1), active=4), {}, "3,921,225 masks"),
        (LINE, {"psll_target_db": -30}, "No mask meets psll_target_db=-30: the lowest PSLL of the 56"),
        (LINE, {"min_spacing": 2}, "None of the 56 masks"),
        (LINE, {"moves": 2}, "moves is not a setting"),
    ],
)
def test_refusals(array, goal, words):
    with pytest.raises(InputError, match=words):
        make_selector("exhaustive", System(array), **goal)
