"""The searches follow the precoder in use."""

import numpy as np
import pytest
import torch
from search.cases import ARRAY, GOAL, channels, quick_design, rates

from faa_lightning import Array, Backend, InputError, System, load_selector, make_selector
from faa_lightning._search import Neighbourhood, Problem
from faa_lightning._search.annealing import feasible_ports, random_neighbours
from faa_lightning._search.backend import prepare_channels
from faa_lightning._search.circuit import mask_circuit
from faa_lightning._search.problem import model_rates
from faa_lightning._search.stand_in import with_best_stand_in
from faa_lightning._search.swaps import start_tracker
from faa_lightning._search.walk import swap_gains
from faa_lightning.physics._geometry import ports_of
from faa_lightning.physics._goal import Goal
from faa_lightning.selectors._design_files import save_design


def conjugate(h, noise, budgets):
    return h.mH


def pseudo_inverse(h, noise, budgets):
    return torch.linalg.pinv(h)


def first_user_only(h, noise, budgets):
    """No built-in precoder is like it."""
    return h.mH * (torch.arange(h.shape[-2]) == 0)


def assert_gains_are_exact(problem, h, rate_of, tolerance):
    ports, channel = problem.zones.random_ports(np.random.default_rng(2)), prepare_channels(h, problem.system)
    tracker = start_tracker(problem.model, mask_circuit(problem.model, ports), channel.h, channel.noise)
    np.testing.assert_allclose([tracker.rates[0], *problem.rates(ports, channel)], rate_of(ports), atol=1e-8)
    swaps = problem.swaps[~np.isin(problem.swaps[:, 1], ports)][::3]
    found = swap_gains(problem.model, tracker, swaps, channel.h[0], channel.noise[0])
    expected = [rate_of(np.where(np.arange(len(ports)) == slot, port, ports)) for slot, port in swaps]
    np.testing.assert_allclose(found + rate_of(ports), expected, atol=tolerance)


@pytest.mark.parametrize("precoder", ["mrt", "zf", "mmse"])
@pytest.mark.parametrize(
    ("array", "users", "keys"),
    [
        (ARRAY, 4, {}),
        (ARRAY, 4, {"snr_db": 40, "max_current_sq": 1e-3}),
        (ARRAY.replace(idle_load=50), 4, {"max_voltage_sq": 9}),
        (ARRAY.replace(idle_load=-300j), 4, {"snr_db": -10}),
        (ARRAY.replace(active=4, zones=(2, 2)), 4, {}),
        (ARRAY.replace(active=1, zones=(1, 1)), 1, {}),
    ],
    ids=["open", "high SNR", "loaded", "capacitive", "no port to spare", "one port"],
)
def test_closed_forms_are_tracked_exactly(precoder, array, users, keys):
    system, h = System(array, Backend(precoder=precoder, **keys)), channels(1, users=users)
    problem = Problem(system, GOAL)
    assert_gains_are_exact(problem, h, lambda ports: rates(system, h, problem.mask(ports))[0], 2e-3)


@pytest.mark.parametrize("precoder", ["mrt", "mmse"])
def test_the_kernels_can_follow_the_weakest_user(precoder):
    system, h = System(ARRAY, Backend(precoder=precoder)), channels(1)
    problem, channel = Problem(system, GOAL.replace(objective="min_rate")), prepare_channels(h, system)
    assert_gains_are_exact(problem, h, lambda ports: problem.user_rates(ports, channel).min(), 1e-3)


@pytest.mark.parametrize("load", [None, 50])
def test_the_uplink_surrogate_follows_wmmse(load):
    system, rng = System(ARRAY.replace(idle_load=load), Backend(precoder="wmmse")), np.random.default_rng(0)
    problem, h = Problem(system, GOAL), channels(3)
    ports = feasible_ports(problem, rng)
    masks = np.vstack([ports, random_neighbours(problem, ports, rng)[:12]])
    near = problem.near(ports, problem.for_served_users(ports, prepare_channels(h, system)))
    found = np.array([model_rates(mask, *near) for mask in masks])
    real = rates(system, np.tile(h, (len(masks), 1, 1)), problem.mask(masks).repeat(3, axis=0)).reshape(-1, 3)
    np.testing.assert_allclose(found[0], real[0], rtol=0.01)
    assert np.corrcoef((found - found[0]).ravel(), (real - real[0]).ravel())[0, 1] > 0.9


@pytest.mark.parametrize("precoder", ["mrt", "zf", "mmse", "wmmse", first_user_only])
def test_each_selector_improves_on_the_last_under_the_real_precoder(precoder, tmp_path):
    system, h = System(ARRAY, Backend(precoder=precoder, wmmse_iterations=20)), channels(6)
    save_design(quick_design(system), tmp_path)
    selectors = [load_selector(tmp_path / f"{name}.npz", system) for name in ("designed", "adaptive")]
    selectors.append(make_selector("search", system, start=selectors[1], moves=2048))
    masks = np.array([select(h) for select in selectors])
    assert (system.psll_db(masks) <= GOAL.psll_target_db).all()
    steps = np.diff([rates(system, h, mask) for mask in masks], axis=0)
    assert (steps >= -1e-9).all() and (steps.mean(axis=1) > 0).all()
    for select in selectors[1:]:
        assert any("surrogate" in text for text in select.traits.caveats) == (
            precoder in ("wmmse", first_user_only)
        )


@pytest.mark.parametrize("precoder", ["mrt", first_user_only])
def test_a_search_for_the_precoder_beats_one_for_rzf(precoder):
    system, h = System(ARRAY, Backend(precoder=precoder)), channels(6)
    own, other = (
        make_selector("search", s, psll_target_db=-9, moves=4096)(h) for s in (system, System(ARRAY))
    )
    assert (rates(system, h, own) - rates(system, h, other)).mean() > 0.3


@pytest.mark.parametrize(("own", "alike"), [(conjugate, {"mrt"}), (pseudo_inverse, {"zf", "rzf", "mmse"})])
def test_the_stand_in_is_the_precoder_most_alike(own, alike):
    problem, rng = Problem(System(ARRAY, Backend(precoder=own)), GOAL), np.random.default_rng(0)
    prepared = prepare_channels(channels(4), problem.system)
    assert with_best_stand_in(problem, feasible_ports(problem, rng), prepared, rng).followed in alike


def test_zero_forcing_with_too_few_ports_is_refused():
    system = System(Array(shape=(6, 4), aperture=(2.0, 1.0), active=3, zones=(3, 1)), Backend(precoder="zf"))
    with pytest.raises(InputError, match="needs an active port for each user"):
        quick_design(system, Goal(psll_target_db=-0.1))
    with pytest.raises(InputError, match="needs an active port for each user"):
        make_selector("search", system, psll_target_db=-0.1, moves=1)(channels(1, array=system.array))


@pytest.mark.parametrize("precoder", ["wmmse", conjugate])
def test_swap_scorer_refuses_a_precoder_without_exact_gains(precoder):
    problem = Problem(System(ARRAY, Backend(precoder=precoder)), GOAL)
    with pytest.raises(InputError, match="Use adaptive"):
        Neighbourhood(problem, feasible_ports(problem, np.random.default_rng(0)))


def test_the_weakest_user_under_wmmse_is_judged_by_wmmse():
    system, h = System(ARRAY, Backend(precoder="wmmse", wmmse_iterations=5)), channels(2)
    search = make_selector("search", system, psll_target_db=-9, moves=512, objective="min_rate")
    problem, prepared = search._annealing.problem, prepare_channels(h, system)
    before, after = (
        problem.user_rates(ports, prepared).min(axis=1) for ports in (search._ports, ports_of(search(h)))
    )
    assert problem.followed != "wmmse" and (after > before).all()


def test_each_objective_wins_by_its_own_measure():
    system, h = System(ARRAY, Backend(precoder="mrt")), channels(4)
    problem, found = Problem(system, GOAL), []
    for objective in ("sum_rate", "min_rate"):
        masks = make_selector("search", system, psll_target_db=-9, moves=4096, objective=objective)(h)
        found.append(problem.user_rates(ports_of(masks), prepare_channels(h, system)))
    assert found[0].sum() > found[1].sum() and found[0].min(axis=1).mean() < found[1].min(axis=1).mean()
