"""`movable` against closed forms and the grid's optimum, under its rules, and through a comparison."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from faa_lightning import Array, Backend, Csi, InputError, Results, System, compare, make_selector, plots
from faa_lightning.channels import Paths, channel_paths, field_response_channels
from faa_lightning.physics import link

TEXTBOOK = Backend(precoder="mmse", max_current_sq=None, max_voltage_sq=None, noise="fixed", normalise=False)
GRID = Array(shape=(5, 4), aperture=(2.0, 1.5), active=3, zones=(1, 1))
RING = Array(positions=[[3 + np.cos(a), np.sin(a) - 2] for a in np.arange(9) * 0.7], active=3)
LINE = Array(shape=(7, 1), aperture=(3.0, 0.0), active=3, zones=(1, 1))
DATA = {"source": "field_response"}
QUICK = {"starts": 3, "steps": 15, "psll_target_db": None, "min_spacing": 0.4}


def drawn(count, array):
    return channel_paths(count, array, users=2, **DATA)


def test_one_antenna_on_two_paths_reaches_the_sum_of_their_amplitudes():
    rng = np.random.default_rng(0)
    gains = rng.normal(size=(8, 1, 2)) + 1j * rng.normal(size=(8, 1, 2))
    paths = Paths(gains, np.array([[0.4, 0.1], [-0.4, -0.2]]) + rng.uniform(-0.1, 0.1, (8, 1, 2, 2)))
    select = make_selector("movable", System(GRID.replace(active=1), TEXTBOOK), psll_target_db=None, starts=4)
    np.testing.assert_allclose(paths.channel(select(paths)).abs()[..., 0], abs(gains).sum(-1), rtol=1e-6)


def test_it_beats_the_optimum_of_the_grid():
    system = System(GRID.replace(coupling=False), TEXTBOOK)
    h = field_response_channels(6, GRID, users=3, normalise=False)
    select = make_selector("movable", system, data=DATA, min_spacing=0.5, psll_target_db=None, steps=60)
    results = compare({"movable": select, "best": "exhaustive"}, h, system, psll_target_db=None, timing=False)
    assert (results["movable"]["optimum_gap"] < 0).all() and results.difference("movable", "best")[0] > 0.5


@settings(max_examples=12)
@given(
    st.sampled_from([GRID, RING, LINE, LINE.replace(coupling=False)]),
    st.sampled_from(["sum_rate", "min_rate", "capacity"]),
    st.floats(0.1, 1.2),
    st.integers(0, 12),
)
def test_it_keeps_aperture_and_spacing_and_is_never_below_its_start(array, objective, spacing, steps):
    system, paths = System(array, Backend(precoder="mmse")), drawn(3, array)
    goal = {"objective": objective, "min_spacing": spacing, "psll_target_db": None}
    select = make_selector("movable", system, data=paths, starts=2, steps=steps, **goal)
    selectors = {"movable": select, "start": "local_search"}
    results = compare(selectors, paths.channel(system.positions), system, timing=False, **goal)
    positions, low, high = results["movable"]["positions"], system.positions.min(0), system.positions.max(0)
    assert positions.shape == (3, 3, 2) and (low <= positions).all() and (positions <= high).all()
    assert min(pdist(each).min() for each in positions) >= spacing - 1e-6
    assert (results["movable"]["objective_value"] >= results["start"]["objective_value"] - 1e-5).all()


@pytest.mark.parametrize(
    ("keys", "kind", "target"),
    [
        ({}, "equal_amplitude", -8.0),
        ({"scan_deg": 20}, "equal_amplitude", -6.0),
        ({"realized_drive": "voltage"}, "realized", -6.0),
    ],
    ids=["broadside", "scanned", "realized"],
)
def test_it_gains_under_a_psll_target_that_binds(keys, kind, target):
    array = Array(shape=(13, 1), aperture=(3.0, 0.0), active=6, zones=(1, 1), **keys)
    system, paths = System(array, Backend(precoder="mmse")), drawn(4, array)
    goal = {"psll_target_db": target, "psll_target_kind": kind, "min_spacing": 0.25}
    selectors = {
        name: make_selector("movable", system, data=paths, starts=2, steps=30, **goal | changes)
        for name, changes in {"bound": {}, "free": {"psll_target_db": None}}.items()
    }
    results = compare(
        selectors | {"start": "local_search"}, paths.channel(system.positions), system, timing=False, **goal
    )
    rows = results.summary["selectors"]
    assert rows["bound"]["psll_pass_fraction"] == 1 > rows["free"]["psll_pass_fraction"]
    assert results.difference("bound", "start")[0] > 0.05
    if not keys:
        u, x = np.linspace(-1, 1, 301), results["bound"]["positions"][..., :1]
        levels = 20 * np.log10(abs(np.exp(2j * np.pi * x * u[abs(u) > 0.334]).mean(1)).max(-1))
        np.testing.assert_allclose(results["bound"]["psll_db"], levels, atol=1e-6)


def test_its_stored_positions_give_its_figures_as_an_array_of_ports_does(tmp_path):
    system = System(RING.replace(idle_load=50, switch_loss_db=1), Backend(noise="fixed"))
    h = 1e-4 * field_response_channels(2, RING, users=2)
    compare({"movable": make_selector("movable", system, data=DATA, **QUICK)}, h, system).save(tmp_path)
    results = Results.load(tmp_path)
    found, positions = results["movable"], results["movable"]["positions"]
    for channel, partner in ((0, 1), (1, 0)):
        ports = System(Array(positions=positions[channel], active=3), system.backend)
        rates = link(ports, drawn(2, RING).channel(ports.positions), torch.ones(3)).rates.sum(-1)
        expected = found["rate_em"][channel], found["rate_em_other_channel"][partner]
        assert rates[[channel, partner]].tolist() == pytest.approx(expected, rel=1e-6)
        assert found["mean_coupling"][channel] == pytest.approx(ports.coupling.sum() / 6)
    assert "pays for none" in results.summary["notes"][0] and found["decision_ms"].shape == (3, 2)
    np.testing.assert_allclose(plots.mask(results, "movable", 1).collections[0].get_offsets(), positions[1])


def in_numpy(link):
    return link.rates.numpy().sum(-1)


def detached(link):
    return link.rates.detach().sum(-1)


def served(link):
    return link.rates.round().sum(-1)


def precoder_in_numpy(h, noise, budgets):
    return h.numpy().conj().mT


@pytest.mark.parametrize(
    ("system", "keys", "options", "words"),
    [
        (System(GRID), {"data": {"source": "rayleigh"}}, {}, "needs the propagation paths"),
        (System(GRID), {"data": {"source": "file", "path": "h.npy"}}, {}, "needs the propagation paths"),
        (System(GRID), {"data": {"seed": 1, **DATA}}, {}, "are not the first 2"),
        (System(GRID), {"data": drawn(3, GRID)[1:]}, {}, "other paths"),
        (System(GRID, impedance=50 * np.eye(20)), {}, {}, "impedance_file"),
        (
            System(GRID.replace(pattern_file="p.npz", pattern_convention="open_circuit")),
            {},
            {},
            "pattern_file",
        ),
        (System(GRID), {}, {"csi": Csi(pilot_rounds=2, estimator="ls")}, "pilots"),
        (System(GRID), {}, {"csi_error_db": -20}, "csi_error_db"),
        (System(GRID), {"min_spacing": 0.05}, {}, "thin dipoles"),
        (System(LINE), {"min_spacing": 1.6}, {}, "room for 2 at most"),
        (System(GRID), {"objective": in_numpy}, {}, "gradient"),
        (System(GRID), {"objective": detached}, {}, "gradient"),
        (System(GRID), {"objective": served}, {}, "gradient"),
        (System(GRID, Backend(precoder=precoder_in_numpy)), {}, {}, "gradient"),
    ],
)
def test_what_it_cannot_serve_is_refused_before_any_work(system, keys, options, words):
    def first(h):
        pytest.fail("A selector was measured before the refusal.")

    h = field_response_channels(2, system.array, users=2)
    with pytest.raises(InputError, match=words):
        select = make_selector("movable", system, **QUICK | {"data": DATA} | keys)
        compare({"first": first, "movable": select}, h, system, **options)


def test_it_takes_paths_even_without_gradients_and_no_channels():
    select, paths = make_selector("movable", System(GRID), **QUICK), drawn(2, GRID)
    with torch.inference_mode():
        positions = select(Paths(1e-5 * paths.gains, paths.directions))
    np.testing.assert_allclose(positions, select(paths), atol=1e-5)
    with pytest.raises(InputError, match="channel_paths"):
        select(paths.channel(select.system.positions))
