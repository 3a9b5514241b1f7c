"""The low-rank engine and the sidelobe pattern, against the plain evaluation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from search.cases import ARRAY, GOAL, channels, rates

from faa_lightning import Array, Backend, System
from faa_lightning._search.annealing import feasible_ports
from faa_lightning._search.model import prepare_channels
from faa_lightning._search.problem import Problem
from faa_lightning._search.sidelobes import move_port, peak_power, tracked_pattern
from faa_lightning._search.swaps import accept_swap, mask_circuit, propose_swap, start_tracker, trial_rate
from faa_lightning._search.walk import permitted, swap_gains

LOADS = [None, 50, "short", 30 - 20j, 500 + 100j, 1e12]
SEEDS = st.integers(0, 2**32 - 1)


def swapped(ports, slot, port):
    return np.where(np.arange(len(ports)) == slot, port, ports)


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("limits", [{}, {"max_power": 0.05}, {"max_current_sq": 1e-3}, {"max_voltage_sq": 9}])
def test_exact_rates_equal_the_evaluation(load, limits):
    system = System(ARRAY.replace(idle_load=load), Backend(**limits))
    problem, h = Problem(system, GOAL), channels(3)
    ports = problem.random_ports(np.random.default_rng(1))
    expected = rates(system, h, problem.mask(ports))
    np.testing.assert_allclose(problem.rates(ports, prepare_channels(h, system)), expected, atol=1e-8)
    tracker = start_tracker(problem.model, mask_circuit(problem.model, ports), *prepare_channels(h, system))
    np.testing.assert_allclose(tracker.rates, expected, atol=1e-8)


@pytest.mark.parametrize("load", LOADS)
def test_each_swap_gain_is_near_the_evaluation(load):
    system = System(ARRAY.replace(idle_load=load))
    problem, h = Problem(system, GOAL), channels(1)
    ports, channel = problem.random_ports(np.random.default_rng(2)), prepare_channels(h, system)
    tracker = start_tracker(problem.model, mask_circuit(problem.model, ports), *channel)
    found = swap_gains(problem.model, tracker, problem.swaps, channel.h[0], channel.noise[0])
    masks = [problem.mask(swapped(ports, *swap)) for swap in problem.swaps]
    expected = np.array([rates(system, h, mask)[0] for mask in masks]) - rates(system, h, problem.mask(ports))
    # What is left comes from r̄ and q̄, which the tracker holds still.
    np.testing.assert_allclose(found, expected, atol=0.05 * np.abs(expected).max())


@given(SEEDS)
def test_tracking_is_exact_when_the_metric_needs_no_normalisers(seed):
    system, rng = System(ARRAY, Backend(eta_voltage=0)), np.random.default_rng(seed)  # r̄ is constant here
    problem, h = Problem(system, GOAL), channels(2)
    channel = prepare_channels(h, system)
    tracker = start_tracker(problem.model, mask_circuit(problem.model, problem.random_ports(rng)), *channel)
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
    ports = problem.random_ports(rng)
    pattern = tracked_pattern(problem.grid, ports)
    for slot, port in problem.swaps[rng.integers(len(problem.swaps), size=200)]:
        if port not in ports:
            move_port(problem.grid, pattern, ports[slot], port)
            peak = peak_power(problem.grid, pattern, 0.0, np.inf)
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
