"""The max-min precoder against closed forms, and against the dual bound of a plain loop."""

from itertools import islice

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from physics.references import SMALL, arrays, random_mask, rayleigh
from physics.test_precoders import BACKENDS, LOADS

from benchmarks.plain_precoding import plain_maxmin
from faa_lightning import Backend, System, compare, load_channels, make_selector
from faa_lightning.physics import Budgets, link

MAXMIN = Backend(precoder="maxmin")


def plain_bounds(found, rounds):
    """For each channel of a link, the weakest rate that the plain loop reaches, and its bound on any."""
    budgets = found.budgets
    forms = np.stack([m.numpy() / limit for m, limit in zip(budgets.matrices, budgets.limits, strict=True)])
    loops = (plain_maxmin(h, n, forms) for h, n in zip(found.h.numpy(), found.noise.numpy(), strict=True))
    return np.array([next(islice(loop, rounds, None)) for loop in loops]).T


def test_orthogonal_users_get_powers_that_invert_their_gains():
    gains, identity = torch.tensor([8.0, 2.0, 0.1], dtype=torch.float64), torch.eye(3, dtype=torch.complex128)
    budgets = Budgets((identity, identity, identity), (4.0, 2.0, 9.0))
    drive = System(SMALL, MAXMIN).precoder._drive(gains.sqrt() * identity, torch.tensor(1.0), budgets)
    torch.testing.assert_close(drive.currents.abs().square().sum(0), 2 / gains / (1 / gains).sum())


def test_users_on_one_port_share_it():
    system = System(
        SMALL.replace(active=1, zones=(1, 1)), MAXMIN.replace(noise="fixed", snr_db=30, max_voltage_sq=None)
    )
    h = rayleigh(5, 3, SMALL.ports).astype(complex)
    sinr = 1 / (2 + (1e-3 / abs(h[..., 0]) ** 2).sum(-1))
    rates = link(system, torch.from_numpy(h), torch.arange(SMALL.ports) == 0).rates
    np.testing.assert_allclose(rates.amin(-1), np.log2(1 + sinr), rtol=1e-3)


@settings(max_examples=25)
@given(arrays(), LOADS, BACKENDS, st.integers(1, 5))
def test_it_lies_between_what_a_plain_loop_reaches_and_its_bound(array, load, backend, users):
    system = System(array.replace(idle_load=load), backend.replace(precoder="maxmin"))
    h, mask = torch.from_numpy(rayleigh(2, users, array.ports)), torch.from_numpy(random_mask(array))
    found, start = (
        link(system, h, mask),
        link(System(system.array, backend.replace(precoder="mmse")), h, mask),
    )
    weakest, (reached, bound) = found.rates.amin(-1).numpy(), plain_bounds(found, 10)
    assert (reached - 1e-3 <= weakest).all() and (weakest <= bound + 1e-6).all()
    assert (weakest >= start.rates.amin(-1).numpy() - 1e-9).all()


@pytest.mark.parametrize(("file", "name"), [("umi.npy", "triangular"), ("munich.npy", "uniform")])
def test_it_is_within_a_hundredth_of_the_dual_bound(shared_data, file, name):
    system, h = System(backend=MAXMIN), load_channels(shared_data / file)[-8:]
    found = link(system, torch.from_numpy(h), torch.from_numpy(make_selector(name, system)(h[0])))
    gap = plain_bounds(found, 30)[1] - found.rates.amin(-1).numpy()
    assert gap.min() >= 0 and gap.max() < 0.01


@pytest.mark.parametrize(
    ("precoder", "objective"), [("mmse", "min_rate"), ("maxmin", "min_rate"), ("mmse", "sum_rate")]
)
def test_a_note_says_when_only_the_ports_serve_the_weakest_user(precoder, objective):
    system = System(SMALL, Backend(precoder=precoder))
    results = compare(["uniform"], rayleigh(2, 3, SMALL.ports), system, objective=objective)
    is_noted = any("backend.precoder=maxmin" in note for note in results.summary["notes"])
    assert is_noted == ((precoder, objective) == ("mmse", "min_rate"))
