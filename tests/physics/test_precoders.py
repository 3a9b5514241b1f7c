"""Every precoder against its definition, under the drive limits."""

from itertools import islice

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from physics import references
from physics.references import SMALL, arrays, random_mask, rayleigh

from benchmarks.plain_precoding import plain_linear, plain_wmmse, sum_rate
from faa_lightning import Array, Backend, InputError, System, compare, load_channels
from faa_lightning.physics import Budgets
from faa_lightning.physics._link import Link
from faa_lightning.physics._settings import PRECODERS

PORTS = np.flatnonzero(random_mask(SMALL))
H = torch.from_numpy(rayleigh(4, 3, SMALL.ports).astype(complex))
LOADS = st.sampled_from([None, 50, "short", "-300j", "20+1000j"])


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


BACKENDS = st.builds(
    Backend,
    max_power=decades(-2, 2),
    max_current_sq=decades(-4, 0),
    max_voltage_sq=decades(0, 5),
    snr_db=st.floats(-20, 30),
)


def loud_conjugate(h, noise, budgets):
    return 1e200 * h.mH


def system_with(precoder, array=SMALL, **keys):
    return System(array, Backend(precoder=precoder, **keys))


def forms_of(system):
    metrics = references.drive_metrics(system.impedance[np.ix_(PORTS, PORTS)], system.backend)
    return np.array([matrix / limit for matrix, limit in metrics])


def seen_impedance(system, mask):
    """The Schur complement, written out."""
    z, load = system.impedance, system.array.idle_load
    if load is None or mask.all():
        return z[np.ix_(mask, mask)]
    idle = z[np.ix_(~mask, ~mask)] + load * np.eye((~mask).sum())
    return z[np.ix_(mask, mask)] - z[np.ix_(mask, ~mask)] @ np.linalg.solve(idle, z[np.ix_(~mask, mask)])


@pytest.mark.parametrize("precoder", [*PRECODERS, loud_conjugate])
@settings(max_examples=20)
@given(arrays(), LOADS, BACKENDS, st.integers(1, 5), st.booleans())
def test_all_limits_hold_with_any_load_and_any_estimate(precoder, array, load, backend, users, imperfect):
    users = min(users, array.active) if precoder == "zf" else users
    system = System(array.replace(idle_load=load), backend.replace(precoder=precoder))
    masks = np.array([random_mask(array, seed) for seed in range(2)])
    h, error = (torch.from_numpy(rayleigh(2, users, array.ports, seed=seed)) for seed in (0, 1))
    ports = np.nonzero(masks)[1].reshape(2, -1)
    link = Link(system, h, ports, estimates=h + 0.5 * error if imperfect else None)
    rates, drive = link.rates, link.drive
    assert rates.isfinite().all() and (rates >= 0).all()
    for mask, currents, usage in zip(masks, drive.currents.numpy(), drive.usage, strict=True):
        used = references.usage(currents, seen_impedance(system, mask), backend)
        np.testing.assert_allclose(usage, used, rtol=1e-6)
        assert used.max() <= 1 + 1e-6 and (precoder == "rzf" or used.max() >= 1 - 1e-6)


@settings(max_examples=30)
@given(arrays(), LOADS, BACKENDS, st.integers(1, 6), st.integers(1, 30))
def test_wmmse_is_never_below_mmse(array, load, backend, users, iterations):
    h, ports = torch.from_numpy(rayleigh(3, users, array.ports)), np.flatnonzero(random_mask(array))
    array, backend = array.replace(idle_load=load), backend.replace(wmmse_iterations=iterations)
    start, end = (Link(System(array, backend.replace(precoder=p)), h, ports).rates for p in ("mmse", "wmmse"))
    assert (end.sum(-1) >= start.sum(-1) - 1e-9).all()


@pytest.mark.parametrize("name", ["mrt", "zf", "mmse"])
def test_a_linear_precoder_equals_its_equation(name):
    system = system_with(name)
    cases = zip(H.numpy()[..., PORTS], system.noise_power(H.numpy()), strict=True)
    plain = [plain_linear(name, h, noise, forms_of(system)) for h, noise in cases]
    for ports in (PORTS, np.tile(PORTS, (len(H), 1))):
        np.testing.assert_allclose(Link(system, H, ports).drive.currents, plain, rtol=1e-8)


def test_wmmse_reaches_the_rate_of_plain_iterations():
    system = system_with("wmmse")
    cases = zip(H.numpy()[..., PORTS], system.noise_power(H.numpy()), strict=True)
    plain = [sum_rate(h, next(islice(plain_wmmse(h, n, forms_of(system)), 400, None)), n) for h, n in cases]
    np.testing.assert_allclose(Link(system, H, PORTS).rates.sum(-1), plain, atol=0.01)


def test_wmmse_fills_water_over_orthogonal_users_and_drops_the_weakest():
    gains, identity = torch.tensor([8.0, 2.0, 0.1], dtype=torch.float64), torch.eye(3, dtype=torch.complex128)
    budgets = Budgets((identity, identity, identity), (1.0, 5.0, 9.0))
    precoder = system_with("wmmse").precoder
    currents = precoder._drive(gains.sqrt() * identity, torch.tensor(1.0), budgets).currents
    level = (1 + 1 / 8 + 1 / 2) / 2
    np.testing.assert_allclose(currents.abs().square().sum(0), [level - 1 / 8, level - 1 / 2, 0], atol=1e-4)


@pytest.mark.parametrize("name", PRECODERS)
def test_a_channels_rate_does_not_depend_on_its_batch(name):
    system = system_with(name)
    torch.testing.assert_close(Link(system, H, PORTS).rates[2:3], Link(system, H[2:3], PORTS).rates)


@pytest.mark.parametrize("name", PRECODERS)
def test_the_gradient_matches_finite_differences(name):
    system, h = system_with(name, wmmse_iterations=10), H[:1].clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda h: Link(system, h, PORTS, noise=[1e-3]).rates, h, fast_mode=True)


@pytest.mark.parametrize("name", ["rzf", "mrt", "mmse", "wmmse", "maxmin"])
def test_users_that_no_active_port_reaches_get_no_rate(name):
    h = H.clone()
    h[0, 0, PORTS] = h[1, :, PORTS] = 0
    link = Link(system_with(name), h, PORTS)
    rates, drive = link.rates, link.drive
    assert rates[0, 0] == 0 and (rates[0, 1:] > 0).all() and not rates[1].any()
    assert drive.gamma.isfinite().all()


def test_zero_forcing_refuses_users_that_it_cannot_separate():
    with pytest.raises(InputError, match="3 users and 2 active ports"):
        _ = Link(system_with("zf"), H, PORTS[:2]).rates
    with pytest.raises(InputError, match="cannot tell apart"):
        _ = Link(system_with("zf"), H[:, [0, 0, 1]], PORTS).rates


def test_the_rates_of_a_separate_implementation_on_umi(shared_data):
    h, names = load_channels(shared_data / "umi.npy")[200:], ["uniform", "triangular"]
    mmse, wmmse = (compare(names, h, system_with(p, Array()), timing=False) for p in ("mmse", "wmmse"))
    assert [mmse[name]["rate_em"].mean() for name in names] == pytest.approx([48.20, 67.89], abs=0.01)
    assert [wmmse[name]["rate_em"].mean() for name in names] == pytest.approx([60.13, 74.67], abs=0.1)
    assert mmse["triangular"]["psll_db"][0] == pytest.approx(-10.25, abs=0.005)
