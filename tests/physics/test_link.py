"""`Link`, the built-in objectives against their closed forms, and `Goal` as the judge of a mask."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import faa_lightning as faa
from faa_lightning.physics import Array, Backend, System, link
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._link import AntennaLink, Link
from faa_lightning.physics._objectives import BUILT_IN, capacity, fama
from faa_lightning.physics._soft_rate import soft_link

ARRAY = Array(shape=(4, 2), aperture=(1.5, 0.5), active=3, zones=(1, 1))
UNCOUPLED = ARRAY.replace(coupling=False)
TEXTBOOK = Backend(precoder="mmse", max_current_sq=None, max_voltage_sq=None, noise="fixed", normalise=False)
PORTS = np.array([[0, 3, 6], [1, 2, 7], [2, 4, 5], [0, 1, 2]])
MASKS = torch.zeros(4, 8, dtype=torch.bool).scatter(1, torch.tensor(PORTS), True)


def rayleigh(*shape):
    return torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))


H = rayleigh(4, 2, 8)


def test_a_link_has_the_channel_and_the_positions_of_the_active_ports_and_their_rates():
    system = System(ARRAY)
    found = link(system, H.to(torch.complex64), MASKS)
    for row, ports in enumerate(PORTS):
        h, currents = H[row][:, ports].numpy(), found.currents[row].numpy()
        np.testing.assert_allclose(found.h[row], h, rtol=1e-6)
        np.testing.assert_array_equal(found.positions[row], system.positions[ports])
        np.testing.assert_array_equal(found.all_currents[row, ports], currents)
        power = abs(h @ currents) ** 2
        sinr = power.diagonal() / (power.sum(1) - power.diagonal() + found.noise[row].item())
        np.testing.assert_allclose(found.rates[row], np.log2(1 + sinr), rtol=1e-5)
        resistance = system.impedance[np.ix_(ports, ports)].real
        assert found.power[row].item() == pytest.approx(
            np.trace(currents.conj().T @ resistance @ currents).real
        )
    shared = link(system, H, MASKS[0].float())
    assert [shared.positions.shape, shared.currents.shape, shared.noise.shape] == [(4, 3, 2), (4, 3, 2), (4,)]


def test_masks_of_several_sizes_are_refused():
    with pytest.raises(faa.InputError, match="between 3 and 4 active ports"):
        link(System(ARRAY), H, MASKS | (torch.arange(8) == 0))


def test_what_reads_no_currents_runs_no_precoder():
    def precoder(h, noise, budgets):
        raise AssertionError

    found = link(System(UNCOUPLED, Backend(precoder=precoder)), H, MASKS)
    assert capacity(found).shape == fama(found).shape == (4,)
    with pytest.raises(AssertionError):
        found.rates.sum()


def test_the_links_of_two_threads_run_their_precoders_at_the_same_time():
    both = threading.Barrier(2, timeout=30)

    def precoder(h, noise, budgets):
        both.wait()
        return h.mH

    system = System(ARRAY, Backend(precoder=precoder))
    with ThreadPoolExecutor(2) as pool:
        torch.testing.assert_close(*pool.map(lambda _: link(system, H, MASKS).rates, range(2)))


def test_gradients_reach_the_channel_and_a_precoders_weights():
    system = System(ARRAY.replace(idle_load=50))
    h = H[:1].clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda h: link(system, h, MASKS[0]).rates, h, fast_mode=True)

    def rates(weight):
        backend = Backend(precoder=lambda h, noise, budgets: h.mH * weight)
        goal = Goal(objective=lambda link: link.rates[:, 0])
        return goal.values(System(ARRAY, backend), H[:, None], torch.full((4,), 0.01), PORTS[:2])

    assert torch.autograd.gradcheck(rates, torch.tensor([1.0, 2.0], dtype=torch.float64, requires_grad=True))


@pytest.mark.parametrize("users", [2, 5])
def test_capacity_is_the_textbooks(users):
    h = rayleigh(4, users, 8)
    active = np.take_along_axis(h.numpy(), PORTS[:, None], axis=-1)
    expected = np.log2(np.linalg.det(np.eye(users) + 10 / 3 * active @ active.conj().swapaxes(1, 2)).real)
    np.testing.assert_allclose(capacity(link(System(UNCOUPLED, TEXTBOOK), h, MASKS)), expected)


def test_capacity_with_coupling_uses_up_the_tightest_limit():
    system, ports = System(ARRAY), PORTS[3]
    z = system.impedance[np.ix_(ports, ports)]
    loop = z + 50 * np.eye(3)
    forms = [z.real, np.eye(3) / 0.03621, loop.conj().T @ loop / 443.4]
    w = np.linalg.inv(scipy.linalg.sqrtm(sum(forms)))
    gains = H[3][:, ports].numpy() @ w / max(np.trace(w.conj().T @ form @ w).real for form in forms) ** 0.5
    expected = np.linalg.det(np.eye(2) + gains @ gains.conj().T / system.noise_power(H[3].numpy()))
    assert capacity(link(system, H, MASKS))[3].item() == pytest.approx(np.log2(expected.real))


@pytest.mark.parametrize(("users", "active"), [(1, 3), (3, 1), (3, 3), (5, 2)])
def test_fama_is_the_rate_of_the_best_combiner(users, active):
    h = rayleigh(4, users, 8)
    found = fama(Link(System(UNCOUPLED, TEXTBOOK), h, PORTS[:, :active]))
    for value, rows, ports in zip(found, h.numpy(), PORTS, strict=True):
        wanted, *others = rows[:, ports[:active]]
        covariance = sum(np.outer(g, g.conj()) for g in others) + np.eye(active) / 10
        assert value.item() == pytest.approx(
            np.log2(1 + wanted.conj() @ np.linalg.solve(covariance, wanted)).real
        )


def test_fama_refuses_coupling():
    with pytest.raises(faa.InputError, match="coupling=false"):
        fama(link(System(ARRAY), H, MASKS))


@pytest.mark.parametrize("precoder", ["rzf", "mmse"])
@pytest.mark.parametrize("array", [UNCOUPLED.replace(idle_load=20), ARRAY, ARRAY.replace(idle_load="30-10j")])
def test_a_soft_link_on_a_binary_mask_is_the_link(array, precoder):
    system = System(array, Backend(precoder=precoder))
    hard, mask = link(system, H, MASKS), MASKS.double().requires_grad_()
    soft, cut = link(system, H, mask), soft_link(system, H, mask, 0.3, cutoff=0.01)
    torch.testing.assert_close(soft.h.mT[MASKS].reshape(4, 3, 2).mT, hard.h)
    torch.testing.assert_close(soft.currents[MASKS].reshape(4, 3, 2), hard.currents)
    for found in (soft, cut):
        torch.testing.assert_close((found.all_currents, found.power), (hard.all_currents, hard.power))
    for name in BUILT_IN.keys() - {"fama"} if array.coupling else BUILT_IN:
        for found in (soft, cut):
            torch.testing.assert_close(BUILT_IN[name](found), BUILT_IN[name](hard))
        slope = torch.autograd.grad(BUILT_IN[name](soft).sum(), mask, retain_graph=True)[0]
        assert (slope[~MASKS].abs() > 1e-6).all()


def test_antennas_at_the_places_of_ports_have_their_link():
    system = System(ARRAY)
    ports = link(system, H, MASKS)
    impedance = torch.tensor(system.impedance[PORTS[:, :, None], PORTS[:, None]])
    torch.testing.assert_close(
        AntennaLink(system, ports.h, impedance, ports.positions, ports.noise).rates, ports.rates
    )


@pytest.mark.parametrize("precoder", ["rzf", "wmmse", lambda h, noise, budgets: torch.linalg.pinv(h)])
@pytest.mark.parametrize("shared", [True, False])
def test_a_goals_values_are_means_over_the_band(precoder, shared):
    def weighted(link):
        assert link.h.ndim == link.positions.ndim == link.all_currents.ndim == 3
        return link.rates @ link.rates.new_tensor([1, 3]) + link.positions[:, 0, 0]

    system = System(ARRAY.replace(idle_load=50), Backend(precoder=precoder, wmmse_iterations=6))
    h, noise = rayleigh(2, 3, 2, 8), np.array([1e-3, 2e-3])
    ports = PORTS[:2] if shared else PORTS.reshape(2, 2, 3)
    values = Goal(objective=weighted).values(system, h, noise, ports, estimates=h + 0.1)
    for band, mask in np.ndindex(2, 2):
        alone = Link(
            system, h[band], ports[mask] if shared else ports[band, mask], noise[band], h[band] + 0.1
        )
        torch.testing.assert_close(values[band, mask], weighted(alone).mean())


@settings(max_examples=15, deadline=None, derandomize=True)
@given(spacing=st.sampled_from([0, 0.5, 0.6, 1.0]), target=st.none() | st.floats(-6, -0.5))
def test_a_goal_judges_as_a_plain_loop_does(spacing, target):
    system, goal = (
        System(ARRAY.replace(active=4, zones=(2, 1))),
        Goal(min_spacing=spacing, psll_target_db=target),
    )
    masks = np.array(list(itertools.product([False, True], repeat=8))[1:])
    pairs = [itertools.combinations(system.positions[mask], 2) for mask in masks]
    expected = {
        "zones": [(mask[:4].sum(), mask[4:].sum()) != (2, 2) for mask in masks],
        "spacing": [any(np.linalg.norm(a - b) < spacing - 1e-9 for a, b in each) for each in pairs],
        "target": [target is not None and level > target for level in system.psll_db(masks)],
    }
    assert {rule: where.tolist() for rule, where in goal.breaches(system, masks).items()} == expected
    assert (goal.feasible(system, masks) == ~np.any(list(expected.values()), axis=0)).all()
    assert [mask @ goal.too_close(system) @ mask for mask in masks] == expected["spacing"]
