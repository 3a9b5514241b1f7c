import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from physics import references
from physics.references import SMALL, arrays, random_mask, rayleigh

from faa_lightning import Backend, InputError, System
from faa_lightning.physics._budgets import Budgets
from faa_lightning.physics._limits import LIMITS
from faa_lightning.physics._precoding import proxy_rates, rzf_precoder, user_rates

IMPEDANCE = System(SMALL).impedance[:8, :8]
LOOSE = {"max_power": 1e9, "max_current_sq": 1e9, "max_voltage_sq": 1e12}


def tensor(values):
    return torch.from_numpy(values.astype(complex))


def drive(h, backend, impedance=IMPEDANCE):
    return System(SMALL, backend).precoder._drive(
        tensor(h), torch.tensor(1.0), Budgets.of(tensor(impedance), backend)
    )


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@given(st.integers(1, 6), st.integers(1, 9), decades(-3, 2))
def test_the_proxy_equals_the_papers_equation_with_an_snr_for_each_channel(users, ports, regulariser):
    h, snr_db = rayleigh(3, users, ports).astype(complex), np.array([5.0, 10.0, 15.0])
    plain = [references.proxy(one, regulariser, 10 ** (db / 10)) for one, db in zip(h, snr_db, strict=True)]
    np.testing.assert_allclose(
        proxy_rates(tensor(h), regulariser, torch.from_numpy(snr_db)), plain, rtol=1e-7
    )


def test_one_user_gets_the_matched_filters_proxy_rate():
    h = rayleigh(1, 8)
    assert proxy_rates(tensor(h), 0.1).item() == pytest.approx(np.log2(1 + 10 * 8))


def test_zeroed_ports_count_as_absent():
    h, mask = rayleigh(3, SMALL.ports), random_mask(SMALL)
    torch.testing.assert_close(proxy_rates(tensor(h * mask), 0.1), proxy_rates(tensor(h[:, mask]), 0.1))


def test_a_user_is_disturbed_by_its_own_row_of_the_gains():
    rates = user_rates(torch.tensor([[3, 2j], [0, 1]]), 1.0)
    np.testing.assert_allclose(rates, np.log2([1 + 9 / 5, 1 + 1]), rtol=1e-6)


def test_without_regularisation_both_precoders_diagonalise_the_channel():
    h = rayleigh(4, 8)
    for precoder in (rzf_precoder(tensor(h), 1e-15), drive(h, Backend(lambda_rzf=1e-15)).currents):
        gains = (tensor(h) @ precoder).numpy()
        np.testing.assert_allclose(gains / gains[0, 0], np.eye(4), atol=1e-9)


@given(arrays(), st.integers(1, 6), decades(-2, 2), decades(-4, 0), decades(0, 5), st.floats(0, 100))
def test_the_backend_equals_the_papers_equations_and_keeps_all_limits(
    array, users, power, current, voltage, source
):
    backend = Backend(
        max_power=power, max_current_sq=current, max_voltage_sq=voltage, source_resistance=source
    )
    mask = random_mask(array)
    impedance, h = System(array).impedance[np.ix_(mask, mask)], rayleigh(users, array.active).astype(complex)
    found = drive(h, backend, impedance)
    currents, gamma = references.precoder(h, impedance, backend)
    np.testing.assert_allclose(found.currents, currents, rtol=1e-7, atol=1e-12)
    assert found.gamma.item() == pytest.approx(gamma)

    usage = references.usage(found.currents.numpy(), impedance, backend)
    np.testing.assert_allclose(found.usage, usage)
    assert usage.max() <= 1 + 1e-9
    assert found.gamma == 1 if found.binding == 0 else usage[found.binding - 1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("limit", "tight"),
    [
        ("none", {}),
        ("power", {"max_power": 1e-3}),
        ("current", {"max_current_sq": 1e-3}),
        ("voltage", {"max_voltage_sq": 1e-3}),
    ],
)
def test_the_binding_limit_is_named(limit, tight):
    found = drive(rayleigh(3, 8), Backend(**{**LOOSE, **tight}))
    assert LIMITS[found.binding] == limit
    assert (found.gamma == 1) == (limit == "none")


@pytest.mark.parametrize("ports", [1, 8])
def test_one_user_on_uncoupled_ports_gains_their_number_over_the_reference_snr(ports):
    h = np.exp(1j * np.arange(ports))[None]
    backend = Backend(**{**LOOSE, "max_power": 0.5}, snr_db=7)
    currents = drive(h, backend, (74.1 + 42.5j) * np.eye(ports)).currents
    rate = user_rates(tensor(h) @ currents, System(backend=backend).noise_power(h))
    assert rate.item() == pytest.approx(np.log2(1 + ports * 10**0.7))


def test_identical_users_share_a_finite_rate_below_one_bit_each():
    h = rayleigh(1, 8).repeat(2, axis=0)
    for rates in (proxy_rates(tensor(h), 0.1), user_rates(tensor(h) @ drive(h, Backend()).currents, 1e-3)):
        assert 0.5 < rates[0] < 1
        assert rates[0].item() == pytest.approx(rates[1].item())


def test_more_users_than_ports_need_no_regulariser():
    gammas = [drive(rayleigh(12, 8), Backend(lambda_rzf=value)).gamma.item() for value in (1e-7, 1e-30)]
    assert gammas[1] == pytest.approx(gammas[0], rel=1e-4)


@pytest.mark.parametrize("rows", [[0, 0, 1], [0, 1] * 6], ids=["identical", "too many"])
def test_a_regulariser_that_rounding_swamps_is_refused(rows):
    h = rayleigh(2, 8)[rows]
    accepted, safer = (drive(h, Backend(lambda_rzf=value)).gamma.item() for value in (1e-8, 1e-7))
    assert accepted == pytest.approx(safer, rel=1e-4)
    for value in (1e-14, 1e-30):
        with pytest.raises(InputError, match=r"backend\.lambda_rzf=.* too small"):
            drive(h, Backend(lambda_rzf=value))


def test_a_lossless_mode_that_nothing_bounds_is_refused():
    with pytest.raises(InputError, match=r"backend\.eta_current"):
        drive(rayleigh(1, 2), Backend(eta_current=0, eta_voltage=0), np.full((2, 2), 64.0))


@pytest.mark.parametrize("shape", [(4, 3, 5), (4, 2, 6)])
def test_noise_follows_the_median_of_each_realization(shape):
    h = rayleigh(*shape).astype(complex)
    expected = np.median(abs(h) ** 2, axis=(1, 2)) * 2 / (100 * 74.1)
    np.testing.assert_allclose(System(backend=Backend(max_power=2, snr_db=20)).noise_power(h), expected)


def test_a_sparse_channel_cannot_set_the_noise():
    with pytest.raises(InputError, match="median"):
        System().noise_power(np.eye(4, dtype=complex))


def test_the_proxy_stays_on_the_device_and_in_the_precision_of_its_channel():
    rates = proxy_rates(torch.empty(2, 3, 4, 8, dtype=torch.complex64, device="meta"), 0.1)
    assert (rates.device.type, rates.dtype, rates.shape) == ("meta", torch.float32, (2, 3, 4))
