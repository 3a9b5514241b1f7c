"""Paths give the channels of their source, and a link at any positions with the right gradient."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import j0

from faa_lightning import Array, Backend, InputError, System, compare, make_selector, synthetic_channels
from faa_lightning.channels import (
    Paths,
    channel_paths,
    custom_channels,
    field_response_channels,
    rayleigh_channels,
)
from faa_lightning.physics import link

GRID = Array(shape=(5, 3), aperture=(1.0, 0.5), active=6, zones=(1, 1))
# Every other port of it is the conventional array of 3 × 2.
EVERY_OTHER = (np.indices(GRID.shape) % 2 == 0).all(axis=0).ravel()
OFF_CENTRE = Array(positions=[[1, 2], [1.4, 2.1], [2, 2.5], [1.2, 2.9], [1.9, 3.2]], active=3)


def some_waves(rng, count, users, positions):
    shape = count, users, rng.integers(2, 5)
    return Paths(np.exp(2j * np.pi * rng.random(shape)), rng.uniform(-0.7, 0.7, (*shape, 2)))


def no_paths(rng, count, users, positions):
    return some_waves(rng, count, users, positions).channel(positions)


SOURCES = {
    "synthetic": synthetic_channels,
    "field_response": field_response_channels,
    some_waves: lambda *arguments, **keys: custom_channels(some_waves, *arguments, **keys),
}


@pytest.mark.parametrize("normalise", [True, False])
@pytest.mark.parametrize("array", [GRID, OFF_CENTRE], ids=["grid", "off centre"])
@pytest.mark.parametrize("source", SOURCES)
def test_at_the_ports_they_give_the_channels_of_their_source(source, array, normalise):
    keys = {"users": 3, "seed": 4, "part": "train", "normalise": normalise}
    keys |= {"batch": 2} if callable(source) else {}
    h, paths = SOURCES[source](7, array, **keys), channel_paths(7, array, source=source, **keys)
    np.testing.assert_allclose(paths.channel(System(array).positions), h, atol=1e-5 * abs(h).max())


def test_the_channel_is_the_sum_of_the_waves():
    paths, positions = channel_paths(2, GRID, users=2), np.random.default_rng(0).normal(size=(2, 4, 2))
    waves = np.exp(2j * np.pi * np.einsum("nkld,nmd->nklm", paths.directions, positions))
    np.testing.assert_allclose(paths.channel(positions), np.einsum("nkl,nklm->nkm", paths.gains, waves))
    np.testing.assert_allclose(paths[1].channel(positions[1]), paths.channel(positions)[1:])


@settings(max_examples=15)
@given(
    st.sampled_from([GRID, OFF_CENTRE, GRID.replace(coupling=False), GRID.replace(switch_loss_db=1)]),
    st.sampled_from(["rzf", "zf", "wmmse", "maxmin"]),
    st.sampled_from(["median", "fixed"]),
    st.integers(0, 1000),
)
def test_positions_on_the_grid_give_the_masks_own_rates(array, precoder, noise, seed):
    system = System(array, Backend(precoder=precoder, noise=noise))
    paths = channel_paths(2, array, source="field_response", users=2, seed=seed)
    mask = np.random.default_rng(seed).permutation(array.ports) < array.active
    on_ports = link(system, paths.channel(system.positions), torch.from_numpy(mask))
    torch.testing.assert_close(paths.link(system, system.positions[mask]).rates, on_ports.rates)


@pytest.mark.parametrize("precoder", ["rzf", "mmse", "maxmin"])
def test_the_gradient_through_channel_and_impedance_matches_finite_differences(precoder):
    system, paths = System(GRID, Backend(precoder=precoder)), channel_paths(2, GRID, users=2)
    positions = torch.from_numpy(np.random.default_rng(1).uniform(-0.5, 0.5, (2, 3, 2))).requires_grad_()
    assert torch.autograd.gradcheck(lambda at: paths.link(system, at).rates, positions, atol=1e-6, rtol=1e-4)


def test_antennas_in_one_place_have_a_finite_gradient():
    positions = torch.zeros(2, 2, requires_grad=True)
    channel_paths(1, GRID, users=2).link(System(GRID), positions).rates.sum().backward()
    assert positions.grad.isfinite().all()


@pytest.mark.parametrize("normalise", [True, False])
@pytest.mark.parametrize(
    "keys",
    [
        {"source": "field_response"},
        {"source": some_waves},
        {"source": "rayleigh", "correlation": "jakes"},
        {"source": "rayleigh", "correlation": "clarke", "rician_k_db": 3},
        {"source": None},
    ],
    ids=["field response", "generator", "jakes", "clarke with a line of sight", "given paths"],
)
def test_conventional_equals_the_ports_that_stand_in_its_places(keys, normalise):
    system, data = System(GRID, Backend(precoder="mmse", normalise=normalise)), keys
    if keys["source"] is None:
        data = channel_paths(5, GRID, users=3, normalise=False)
        h = data.channel(system.positions)
    else:
        draw = {**SOURCES, "rayleigh": rayleigh_channels}[keys["source"]]
        h = draw(5, GRID, users=3, normalise=normalise, **{k: v for k, v in keys.items() if k != "source"})
    selectors = {"built": make_selector("conventional", system, data=data), "ports": EVERY_OTHER}
    results = compare(selectors, h, system, timing=False)
    np.testing.assert_allclose(results["built"]["rate_em"], results["ports"]["rate_em"], rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "law"), [("jakes", lambda d: j0(2 * np.pi * d)), ("clarke", lambda d: np.sinc(2 * d))]
)
def test_conventional_and_the_ports_sample_one_correlated_field(model, law):
    array = Array(shape=(3, 1), aperture=(1.4, 0), active=3, zones=(1, 1))  # too sparse to fix the field
    system = System(array, Backend(normalise=False))
    h = rayleigh_channels(5000, array, users=8, normalise=False, correlation=model)
    built = make_selector("conventional", system, data={"source": "rayleigh", "correlation": model})
    both = np.concatenate([h, built.channels_like(h[..., 0])], axis=-1).reshape(-1, 6)
    positions = np.vstack([system.positions, built.system.positions])
    np.testing.assert_allclose(both.conj().T @ both / len(both), law(cdist(positions, positions)), atol=0.02)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Paths(np.ones((2, 3)), np.zeros((2, 3, 2))), r"\[count, users, paths\]"),
        (lambda: Paths(np.ones((1, 2, 3)), np.full((1, 2, 3, 2), 30.0)), "not angles"),
        (lambda: Paths(np.full((1, 1, 1), np.nan), np.zeros((1, 1, 1, 2))), "gains holds NaN"),
        (lambda: channel_paths(2, GRID).channel(np.zeros((3, 4, 2))), r"\[2, M, 2\]"),
        (lambda: channel_paths(2, GRID, source="rayleigh"), "needs the propagation paths"),
        (lambda: channel_paths(10**8, GRID, source="field_response"), "Draw fewer"),
        (lambda: channel_paths(10**8, GRID), "Draw fewer"),
        (lambda: channel_paths(2, GRID, source="fields"), "is unknown"),
        (lambda: channel_paths(2, GRID, source=no_paths), "only the channels at the ports"),
        (lambda: custom_channels(lambda rng, *_: some_waves(rng, 1, 1, None), 2, GRID), "here .256, 16"),
        (lambda: channel_paths(1, GRID).link(System(GRID, None, 50 * np.eye(15)), [[0, 0]]), "impedance"),
        (lambda: make_selector("conventional", data={"source": "rayleigh", "correlation": "iid"}), "jakes"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()
