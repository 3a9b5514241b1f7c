from types import SimpleNamespace

import numpy as np
import pytest
import torch
from physics import references
from physics.references import SMALL, random_mask, rayleigh, unit_power
from scipy.spatial.distance import pdist

from benchmarks.plain import direct_psll_db
from faa_lightning import (
    Backend,
    InputError,
    ModelMismatchWarning,
    System,
    compare,
    make_selector,
    synthetic_channels,
)
from faa_lightning.channels._checked import fingerprints
from faa_lightning.channels._observed import Observed
from faa_lightning.evaluation import _metrics as metrics
from faa_lightning.evaluation import _timing as timing

SYSTEM, H = System(SMALL), rayleigh(9, 3, SMALL.ports)


def run(selectors, channels=H, system=SYSTEM, **keys):
    return compare(selectors, channels, system, **{"timing": False, **keys})


def plain_rates(masks, estimates=None):
    known = H if estimates is None else estimates
    cases = zip(H, masks, known, strict=True)
    return [references.link(h, mask, SYSTEM.impedance, estimate=seen)[0].sum() for h, mask, seen in cases]


@pytest.mark.parametrize("name", ["uniform", "full", "gain"])
def test_each_channels_metrics_equal_the_plain_computation(name):
    backend = Backend(lambda_rzf=0.3, eta_current=0.2, eta_voltage=0.1, max_power=0.7, snr_db=13)
    system = System(SMALL.replace(loss_resistance=3), backend)
    found = run([name], H[:3] * np.array([[1e-9], [1], [50]]), system)[name]
    for index, mask in enumerate(found["mask"]):
        rates, gamma = references.link(H[index], mask, system.impedance, backend)
        pairs = system.coupling[np.ix_(mask, mask)][~np.eye(mask.sum(), dtype=bool)]
        expected = {
            "rate_em": rates.sum(),
            "min_user_rate": rates.min(),
            "gamma": gamma,
            "psll_db": direct_psll_db(system.positions[mask], SMALL.aperture),
            "mean_coupling": pairs.mean(),
            "min_spacing": pdist(system.positions[mask]).min(),
        }
        assert {key: found[key][index] for key in expected} == pytest.approx(expected, rel=1e-5)


def test_the_proxy_metrics_equal_the_plain_computation():
    masks = make_selector("gain", SYSTEM)(H)
    rates = np.array([references.proxy(h[:, mask].astype(complex)) for h, mask in zip(H, masks, strict=True)])
    found = metrics.proxy_metrics(SYSTEM, H, masks)
    np.testing.assert_allclose(found["rate_proxy"], rates.sum(axis=1))
    np.testing.assert_allclose(found["min_user_rate_proxy"], rates.min(axis=1))


def test_the_control_uses_each_mask_on_the_channel_half_the_set_away():
    found = run(["gain"])["gain"]
    masks = found["mask"][[4, 5, 6, 7, 0, 1, 2, 3, 0]]
    np.testing.assert_allclose(found["rate_em_other_channel"], plain_rates(masks))


def test_the_controls_interval_matches_its_spread_over_fresh_draws():
    channels = synthetic_channels(60 * 40, SMALL, users=3).reshape(60, 40, 3, -1)
    rows = [run(["gain"], h).summary["selectors"]["gain"] for h in channels]
    spread = np.std([row["csi_gain"] for row in rows], ddof=1)
    assert np.mean([row["csi_gain_ci95"] for row in rows]) == pytest.approx(2.09 * spread, rel=0.25)


@pytest.mark.parametrize("name", ["array", "backend", "positions", "impedance", "coupling"])
def test_a_system_cannot_be_changed_under_its_caches(name):
    with pytest.raises(AttributeError, match="Make a new System"):
        setattr(System(SMALL), name, getattr(SYSTEM, name))


def test_the_heading_names_an_idle_load():
    results = run(["uniform"], system=System(SMALL.replace(idle_load="50-25j")))
    assert "idle ports on 50-25j ohms" in str(results) and "idle" not in str(run(["uniform"]))
    assert list(results) == ["uniform"] and "gain" not in results


def test_csi_is_worth_something_only_to_a_selector_that_uses_it():
    selectors = {"greedy": "greedy", "blind": lambda h: random_mask(SMALL), "fixed": "uniform"}
    greedy, blind, fixed = run(selectors, rayleigh(60, 3, SMALL.ports)).summary["selectors"].values()
    assert greedy["csi_gain"] > 3 * greedy["csi_gain_ci95"] > 0
    assert (blind["csi_gain"], fixed["csi_gain"]) == (0, None)


def test_with_imperfect_csi_selector_and_precoder_see_the_estimate_and_the_rate_the_truth():
    seen = []
    gain = make_selector("gain", SYSTEM)
    results = run({"spy": lambda h: seen.append(h) or gain(h), "gain": gain}, csi_error_db=-8)
    assert not np.isin(seen, H).any()
    for name in results.names:
        assert np.array_equal(results[name]["mask"], gain(np.array(seen)))
        np.testing.assert_allclose(results[name]["rate_em"], plain_rates(results[name]["mask"], seen))


def test_the_csi_error_is_drawn_as_in_the_first_release():
    results = compare(["uniform"], synthetic_channels(4), csi_error_db=-10, timing=False)
    np.testing.assert_allclose(results["uniform"]["rate_em"], [42.8339, 46.1968, 44.4695, 44.5475], atol=1e-3)


@pytest.mark.parametrize("error_db", [-20, 0, 6])
def test_the_csi_error_has_its_power_and_is_circular(error_db):
    h = rayleigh(20, 8, 256)
    observed, part = Observed(h * 1e-7, error_db, seed=0), slice(0, 20)
    estimate = observed.estimated(part, 0, observed.bands(part))[:, 0]
    np.testing.assert_allclose(estimate, unit_power(estimate), atol=1e-5)
    variance = 10 ** (error_db / 10)
    error = estimate * np.sqrt(1 + variance) - h
    assert np.mean(abs(error) ** 2) == pytest.approx(variance, rel=0.02)
    assert abs(np.mean(error**2)) < 0.02 * variance
    assert abs(np.mean(error[1:] * error[:-1].conj())) < 0.02 * variance


def test_the_seed_decides_the_csi_error():
    first, again, other = (
        run(["uniform"], csi_error_db=-10, seed=s)["uniform"]["rate_em"] for s in (0, 0, 1)
    )
    assert np.array_equal(first, again)
    assert (first != other).all()


@pytest.mark.parametrize("entries", [1, 4 * H[0].size])
@pytest.mark.parametrize("system", [SYSTEM, System(SMALL.replace(idle_load=50))], ids=["open", "loaded"])
def test_results_do_not_depend_on_chunks_or_on_the_other_selectors(monkeypatch, system, entries):
    names = ["uniform", "random", "greedy"]
    whole = run(names, system=system, csi_error_db=-10)
    monkeypatch.setattr("faa_lightning._chunks._CHUNK_ENTRIES", entries)
    for name in names:
        for key, values in run([name], system=system, csi_error_db=-10)[name].items():
            np.testing.assert_allclose(values, whole[name][key], rtol=1e-9, err_msg=key)


def test_one_channel_as_a_tensor_has_a_rate_and_no_interval():
    found = run("gain", torch.from_numpy(H[0])).summary["selectors"]["gain"]
    assert found["rate_em"] == pytest.approx(run(["gain"])["gain"]["rate_em"][0])
    assert (found["rate_em_ci95"], found["csi_gain"]) == (None, None)


@pytest.mark.parametrize(
    "h", [H[:, :1], H[:, [0, 0, 0]], rayleigh(2, 30, 24)], ids=["one", "identical", "many"]
)
def test_awkward_users_give_finite_results(h):
    results = run(["uniform", "greedy"], h)
    assert all(np.isfinite(values).all() for name in results.names for values in results[name].values())


@pytest.mark.parametrize(("seconds", "timed"), [(0.003, 9), (0.75, 3)])
def test_decision_time_leaves_out_the_warm_up_and_keeps_to_its_budget(monkeypatch, seconds, timed):
    clock = [0.0]

    def select(h):
        clock.append(clock[-1] + (100 if len(clock) == 1 + len(H) else seconds))
        return random_mask(SMALL)

    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: clock[-1]))
    results = run({"mine": select, "uniform": "uniform"}, timing=True)
    np.testing.assert_allclose(results["mine"]["decision_ms"], np.full((3, timed), 1e3 * seconds))
    mine, uniform = results.summary["selectors"].values()
    assert (mine["decision_ms"], uniform["decision_ms"]) == (pytest.approx(1e3 * seconds), None)


def test_a_machine_that_slows_down_favours_no_selector(monkeypatch):
    clock = [0.0]

    def select(h):
        clock.append(clock[-1] + 1e-3 * (1 + len(clock) / 1000))

    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: clock[-1]))
    first, second = timing.decision_times(dict.fromkeys("ab", lambda _: lambda: select(H[0])), 250).values()
    assert first.shape == second.shape == (3, 250)
    assert np.median(second) / np.median(first) == pytest.approx(1, abs=0.05)  # one after the other: 1.5


def test_channels_that_a_selector_has_seen_are_pointed_out():
    selector = make_selector("uniform", SYSTEM)
    selector.traits = selector.traits.but(learned_from=fingerprints(H[:4]))
    assert "2 of these 7 channels" in run({"mine": selector}, H[2:]).summary["notes"][0]
    assert run({"mine": selector}, H[4:]).summary["notes"] == []


def test_a_selector_tuned_to_another_model_gets_a_warning_and_a_note():
    selector = make_selector("uniform", SYSTEM)
    selector.traits = selector.traits.but(tuned_to_model=True)
    with pytest.warns(ModelMismatchWarning, match=r"array\.idle_load was open, now 50"):
        results = run({"mine": selector}, system=System(SMALL.replace(idle_load=50)))
    assert "idle_load" in results.summary["notes"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"selectors": []}, "nothing to compare"),
        ({"channels": H[:0]}, "nothing to compare"),
        ({"selectors": [len]}, "without a label"),
        ({"selectors": len}, "without a label"),
        ({"selectors": random_mask(SMALL)}, "without a label"),
        ({"selectors": {"a\nb": "gain"}}, "cannot name a selector"),
        (
            {"selectors": {"a": make_selector("gain", System(SMALL.replace(active=4)))}},
            r"'a'.*array\.active=4",
        ),
        ({"channels": H[..., :20]}, "24 ports"),
        ({"channels": H * (np.arange(9) != 7)[:, None, None]}, "realization 7 is all zero"),
        ({"system": SMALL}, "system cannot be of type Array"),
        ({"psll_target_db": 13.5}, "psll_target_db"),
        ({"csi_error_db": np.nan}, "csi_error_db"),
    ],
)
def test_bad_arguments_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(**{"selectors": ["gain"], **keys})
