"""What designed, adaptive and search promise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from search.cases import ARRAY, GOAL, QUICK, channels, quick_design, rates

from benchmarks.optimum import feasible_masks
from faa_lightning import Array, Backend, InputError, System, compare, load_selector, make_selector
from faa_lightning._search import NoFeasibleMask, make_design
from faa_lightning._search.settings import AdaptiveSettings
from faa_lightning.physics._geometry import zone_ports, zone_quotas
from faa_lightning.physics._goal import Goal
from faa_lightning.selectors._design_files import save_design


def trio(design, folder):
    save_design(design, folder)
    designed, adaptive = (load_selector(folder / f"{name}.npz") for name in ("designed", "adaptive"))
    return designed, adaptive, make_selector("search", design.system, start=adaptive, moves=1024)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    save_design(quick_design(), folder)
    return folder


@pytest.mark.parametrize(
    ("system", "goal"),
    [
        (System(ARRAY), GOAL),
        (System(ARRAY), GOAL.replace(min_spacing=0.45)),
        (System(ARRAY.replace(idle_load=50)), GOAL),
        (System(ARRAY.replace(idle_load="short"), Backend(max_power=0.1)), GOAL),
        (System(ARRAY.replace(active=17, zones=(2, 3))), Goal(psll_target_db=-12)),
        (System(Array(shape=(16, 1), aperture=(4.0, 0), active=8, zones=(4, 1))), GOAL),
    ],
    ids=["open", "spaced", "loaded", "shorted", "uneven quotas", "linear"],
)
def test_rules_hold_and_each_selector_improves_on_the_last(system, goal, tmp_path):
    h = channels(12, array=system.array)
    masks = [select(h) for select in trio(quick_design(system, goal), tmp_path)]
    for mask in np.concatenate(masks):
        assert (mask[zone_ports(system.array)].sum(axis=1) == zone_quotas(system.array)).all()
        assert system.psll_db(mask) <= goal.psll_target_db
        assert pdist(system.positions[mask]).min() >= goal.min_spacing
    designed, adaptive, search = (rates(system, h, mask) for mask in masks)
    assert (adaptive >= designed - 1e-12).all() and (search >= adaptive - 1e-12).all()
    assert search.mean() > adaptive.mean() > designed.mean()


@given(st.integers(0, 2**32 - 1), st.integers(1, 16), st.sampled_from([0.0, 1e-4, 1.0]))
def test_adaptive_is_never_worse_on_any_channel(folder, seed, users, diversity):
    """K = 1, K > M and identical users included."""
    rng, system = np.random.default_rng(seed), System(ARRAY)
    draws = rng.standard_normal((users + 1, ARRAY.ports, 2)).view(complex)[..., 0]
    selectors = {name: load_selector(folder / f"{name}.npz") for name in ("designed", "adaptive")}
    results = compare(selectors, draws[:1] + diversity * draws[1:], system, timing=False)
    assert results["adaptive"]["rate_em"] >= results["designed"]["rate_em"]
    assert results["adaptive"]["psll_db"] <= GOAL.psll_target_db


def test_trials_trade_time_for_rate(folder):
    h, system = channels(30), System(ARRAY)
    masks = [load_selector(folder / "adaptive.npz", trials=trials)(h) for trials in (0, 3, 10, 1000)]
    masks.insert(0, load_selector(folder / "designed.npz")(h))
    assert (np.diff([rates(system, h, mask).mean() for mask in masks]) > 0).all()


def test_search_and_designed_find_the_enumerated_optimum():
    system = System(Array(shape=(6, 4), aperture=(2.0, 1.0), active=6, zones=(3, 2)))
    goal = Goal(psll_target_db=-6.0)
    masks = feasible_masks(system, goal.psll_target_db)
    assert 100 < len(masks) < 4**6

    def table(h):
        return np.array([rates(system, np.repeat(one[None], len(masks), axis=0), masks) for one in h])

    h = channels(6, array=system.array)
    found = make_selector("search", system, psll_target_db=goal.psll_target_db, moves=4096)(h)
    np.testing.assert_allclose(rates(system, h, found), table(h).max(axis=1), atol=1e-9)
    means = np.sort(table(channels(24, "train", system.array)).mean(axis=0))
    design = quick_design(system, goal, QUICK.replace(population=6))
    assert design.record["training_rate_em"] >= means[-10]


def test_a_design_for_loaded_ports_beats_the_open_one_under_loads():
    loaded, h = System(ARRAY.replace(idle_load=50)), channels(300)
    splits = channels(200, "train"), channels(40, "validation")
    own, other = (
        np.isin(
            np.arange(ARRAY.ports),
            make_design(system, *splits, GOAL, QUICK, AdaptiveSettings()).codebook.ports[0],
        )
        for system in (loaded, System(ARRAY))
    )
    assert rates(loaded, h, own).mean() > rates(loaded, h, other).mean()


def test_a_design_depends_on_its_seed_and_not_on_threads():
    system = System(Array(shape=(12, 8), aperture=(4.0, 2.0), active=24, zones=(6, 4)))
    one, two, other = (quick_design(system, seed=seed, threads=n) for seed, n in ((0, 1), (0, 2), (1, 1)))
    assert all(map(np.array_equal, one.codebook, two.codebook))
    assert not np.array_equal(one.codebook.ports, other.codebook.ports)


def test_search_depends_on_the_channel_alone():
    select, h = make_selector("search", System(ARRAY), psll_target_db=-9, moves=512, threads=2), channels(4)
    assert np.array_equal(select(h), select(h[::-1])[::-1])


def test_search_leaves_a_start_that_misses_its_target(folder, caplog):
    start, system = load_selector(folder / "adaptive.npz"), System(ARRAY)
    target = float(system.psll_db(load_selector(folder / "designed.npz").mask)) - 0.1
    masks = make_selector("search", system, start=start, psll_target_db=target, moves=512)(channels(3))
    assert (system.psll_db(masks) <= target).all() and "starts afresh" in caplog.text


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (Goal(psll_target_db=-30), "Raise psll_target_db"),
        (GOAL.replace(min_spacing=1.5), "Lower min_spacing"),
    ],
)
def test_an_impossible_goal_is_refused_with_the_best_psll(goal, words, monkeypatch):
    monkeypatch.setattr("faa_lightning._search.annealing._ATTEMPTS", (2048,) * 8)
    system = System(Array(shape=(6, 4), aperture=(2.0, 1.0), active=6, zones=(3, 2)))
    with pytest.raises(NoFeasibleMask, match=words) as refusal:
        quick_design(system, goal)
    if not goal.min_spacing:
        lowest = system.psll_db(feasible_masks(system, 0.0)).min()
        assert f"reached is {lowest:.2f} dB" in str(refusal.value)


def test_results_note_a_search_with_a_looser_target_than_its_design(folder):
    start = load_selector(folder / "designed.npz")
    like, loose = (
        make_selector("search", start.system, start=start, moves=1, psll_target_db=t) for t in (-9, -5)
    )
    results = compare({"like": like, "loose": loose}, channels(1), start.system, timing=False)
    note, on_the_gap = results.summary["notes"]
    assert on_the_gap.startswith("A selector may exceed 'like'")
    assert "'loose'" in note and "psll_target_db=-9" in note


def test_results_note_zones_that_stay_empty():
    system = System(ARRAY.replace(active=8))
    search = make_selector("search", system, moves=1, psll_target_db=-1)
    note = compare({"search": search, "gain": "gain"}, channels(1), system, timing=False).summary["notes"][0]
    assert "'search' can never use 4 of its zones" in note


def test_search_refuses_another_kind_of_start():
    with pytest.raises(InputError, match="designed or adaptive"):
        make_selector("search", System(ARRAY), start=make_selector("uniform", System(ARRAY)))


@pytest.mark.parametrize("precoder", ["rzf", "mmse"])
def test_no_sidelobe_region_and_one_budget_leave_the_rate_alone_to_decide(precoder, tmp_path):
    array = Array(shape=(8, 1), aperture=(0.9, 0), active=2, zones=(2, 1))
    system = System(array, Backend(precoder=precoder, max_current_sq=None, max_voltage_sq=None))
    h = channels(4, array=array, users=2)
    design = make_design(system, h, h, Goal(), QUICK, AdaptiveSettings())
    every = [np.isin(np.arange(8), [left, right]) for left in range(4) for right in range(4, 8)]
    table = np.array([rates(system, h, mask) for mask in every])
    designed, _, search = trio(design, tmp_path)
    assert rates(system, h, designed(h)).mean() == pytest.approx(table.mean(axis=1).max())
    np.testing.assert_allclose(rates(system, h, search(h)), table.max(axis=0))
