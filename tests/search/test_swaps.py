"""The low-rank engine and the sidelobe pattern, against the plain evaluation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from search.cases import ARRAY, GOAL, channels, rates

from faa_lightning import Array, Backend, System
from faa_lightning._search.annealing import climbing_plan, feasible_ports
from faa_lightning._search.backend import prepare_channels
from faa_lightning._search.circuit import mask_circuit
from faa_lightning._search.grids import no_directions
from faa_lightning._search.lattices import lattice_starts
from faa_lightning._search.problem import Problem
from faa_lightning._search.sidelobes import move_port, peak_power, tracked_pattern
from faa_lightning._search.swaps import accept_swap, propose_swap, start_tracker, trial_rate
from faa_lightning._search.walk import permitted, swap_gains
from faa_lightning._search.zones import Zones

LOADS = [None, 50, "short", 30 - 20j, 500 + 100j, 1e12]
SEEDS = st.integers(0, 2**32 - 1)


def swapped(ports, slot, port):
    return np.where(np.arange(len(ports)) == slot, port, ports)


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("limits", [{}, {"max_power": 0.05}, {"max_current_sq": 1e-3}, {"max_voltage_sq": 9}])
def test_exact_rates_equal_the_evaluation(load, limits):
    system = System(ARRAY.replace(idle_load=load), Backend(**limits))
    problem, h = Problem(system, GOAL), channels(3)
    ports = problem.zones.random_ports(np.random.default_rng(1))
    expected = rates(system, h, problem.mask(ports))
    np.testing.assert_allclose(problem.rates(ports, prepare_channels(h, system)), expected, atol=1e-8)
    tracker = start_tracker(
        problem.model, mask_circuit(problem.model, ports), *prepare_channels(h, system)[:2]
    )
    np.testing.assert_allclose(tracker.rates, expected, atol=1e-8)


@pytest.mark.parametrize("load", LOADS)
def test_each_swap_gain_is_near_the_evaluation(load):
    system = System(ARRAY.replace(idle_load=load))
    problem, h = Problem(system, GOAL), channels(1)
    ports, channel = problem.zones.random_ports(np.random.default_rng(2)), prepare_channels(h, system)
    tracker = start_tracker(problem.model, mask_circuit(problem.model, ports), channel.h, channel.noise)
    found = swap_gains(problem.model, tracker, problem.swaps, channel.h[0], channel.noise[0])
    masks = [problem.mask(swapped(ports, *swap)) for swap in problem.swaps]
    expected = np.array([rates(system, h, mask)[0] for mask in masks]) - rates(system, h, problem.mask(ports))
    # What is left comes from r̄ and q̄, which the tracker holds still. Shorted ports move them most.
    np.testing.assert_allclose(
        found, expected, atol=(0.15 if load == "short" else 0.05) * np.abs(expected).max()
    )


@given(SEEDS)
def test_tracking_is_exact_when_the_metric_needs_no_normalisers(seed):
    system, rng = System(ARRAY, Backend(eta_voltage=0)), np.random.default_rng(seed)  # r̄ is constant here
    problem, h = Problem(system, GOAL), channels(2)
    channel = prepare_channels(h, system)
    tracker = start_tracker(
        problem.model, mask_circuit(problem.model, problem.zones.random_ports(rng)), channel.h, channel.noise
    )
    for slot, port in rng.permutation(problem.swaps)[:20]:
        if port not in tracker.ports:
            propose_swap(problem.model, tracker, slot, port)
            for c in range(2):
                trial_rate(problem.model, tracker, c, slot, port, channel.h[c], channel.noise[c])
            accept_swap(problem.model, tracker, slot, port)
    np.testing.assert_allclose(tracker.rates, rates(system, h, problem.mask(tracker.ports)), atol=2e-3)


@pytest.mark.parametrize(
    "array",
    [
        ARRAY,
        Array(),
        Array(shape=(24, 1), aperture=(9.0, 0), active=8, zones=(4, 1)),
        Array(shape=(1, 12), aperture=(0, 4.0), active=5, zones=(1, 2)),
    ],
)
def test_the_guard_follows_the_psll_through_swaps(array):
    system, rng = System(array), np.random.default_rng(3)
    problem = Problem(system, GOAL)
    ports = problem.zones.random_ports(rng)
    pattern = tracked_pattern(problem.grid, ports)
    for slot, port in problem.swaps[rng.integers(len(problem.swaps), size=200)]:
        if port not in ports:
            move_port(problem.grid, pattern, ports[slot], port)
            peak = peak_power(problem.grid, pattern, problem.grid.error, 0.0, np.inf)
            ports[slot] = port
            level = 10 * np.log10(peak / array.active**2)
            assert level == pytest.approx(system.psll_db(problem.mask(ports)), abs=1e-4)


@given(SEEDS)
def test_permitted_swaps_are_exactly_the_feasible_ones(seed):
    problem = Problem(System(ARRAY), GOAL.replace(min_spacing=0.35))
    ports = feasible_ports(problem, np.random.default_rng(seed))
    swaps = problem.swaps[~np.isin(problem.swaps[:, 1], ports)]
    found = permitted(problem.grid, problem.rules, tracked_pattern(problem.grid, ports), ports, swaps)
    masks = [problem.mask(swapped(ports, *swap)) for swap in swaps]
    clear = np.abs(problem.system.psll_db(np.array(masks)) - GOAL.psll_target_db) > 2e-3
    assert (found == [problem.is_feasible(mask) for mask in masks])[clear].all()


def test_a_walk_without_a_target_needs_no_directions_and_reaches_a_local_optimum():
    system, h = System(ARRAY), channels(1)
    problem = Problem(system, GOAL)
    problem.grid, problem.rules = no_directions(ARRAY.ports), problem.rules._replace(limit=np.inf)
    start = problem.zones.random_ports(np.random.default_rng(0))
    outcome = problem.walk(start, prepare_channels(h, system), climbing_plan(problem.swaps))[0]
    around = [rates(system, h, problem.mask(swapped(outcome.best, *swap)))[0] for swap in problem.swaps]
    assert outcome.best_violation == 0
    assert max(around) < rates(system, h, problem.mask(outcome.best))[0] + 0.01


def test_a_fee_for_each_switch_is_charged_and_holds_ports_back():
    system, h = System(ARRAY, Backend(precoder="mmse")), channels(1)
    problem, moved = Problem(system, GOAL), []
    start = feasible_ports(problem, np.random.default_rng(0))
    for fee in (0.0, 0.5, 100.0):
        problem.rules = problem.rules._replace(fees=fee * ~problem.mask(start))
        outcome = problem.walk(start, prepare_channels(h, system), climbing_plan(problem.swaps))[0]
        moved.append((outcome.best != start).sum())
        net = rates(system, h, problem.mask(outcome.best))[0] - fee * moved[-1]
        assert outcome.best_rate == pytest.approx(net, abs=1e-3)
    assert moved[0] > moved[1] > moved[2] == 0


def test_zones_of_unequal_size_keep_their_quotas():
    members, rng = (
        [np.array([4]), np.array([0, 2, 5]), np.arange(6, 30), np.array([1, 3])],
        np.random.default_rng(0),
    )
    zones = Zones(members, np.array([1, 2, 3, 0]), rng.random((30, 2)))
    ports = zones.best_ports(np.arange(30))
    assert ports.tolist() == [4, 5, 2, 29, 28, 27]
    for slot, port in np.vstack([zones.swaps, zones.random_swaps(ports, 200, rng)]):
        if port not in ports:
            assert [np.isin(swapped(ports, slot, port), zone).sum() for zone in members] == [1, 2, 3, 0]


def test_a_grid_that_holds_a_half_wavelength_lattice_starts_from_it():
    array = Array(shape=(21, 11), zones=(1, 1))
    problem = Problem(System(array), GOAL)
    best = lattice_starts(problem, prepare_channels(channels(8, array=array, users=16), problem.system))[0]
    gaps = pdist(problem.system.positions[best])
    assert gaps.min() > 0 and (gaps < 0.499).sum() <= 2  # but for a port that fills up the quota
