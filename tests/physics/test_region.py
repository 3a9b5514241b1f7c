"""The sidelobe regions other than the paper's, against plain sums over explicitly steered beams."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from physics.references import line, random_mask
from scipy.signal.windows import chebwin

from faa_lightning import Array, InputError, System, physics
from faa_lightning.physics._main_lobe import beamwidths_deg
from faa_lightning.physics._radiation import Radiation

PLANE = Array(shape=(8, 6), aperture=(3.0, 2.0), active=20, zones=(1, 1))
FREE = Array(positions=np.random.default_rng(0).uniform(0, [3, 2], (30, 2)), active=16)


def field(positions, weights, u, v):
    return np.exp(2j * np.pi * (u[..., None] * positions[:, 0] + v[..., None] * positions[:, 1])) @ weights


def beam_level(positions, weights, lobe, beam=(0, 0), element=lambda u, v: 1):
    """The highest visible level outside the main lobe about `beam`, on a polar grid and the lobe's edge."""
    turn = np.exp(2j * np.pi * np.arange(720) / 720)
    if np.ndim(lobe):
        square = turn / np.maximum(abs(turn.real), abs(turn.imag))
        edge = lobe[0] * square.real + 1j * lobe[1] * square.imag
    else:
        edge = lobe * turn
    visible = (np.linspace(0, 1, 110)[:, None] * turn).ravel()
    offset = visible - complex(*beam)
    inside = (
        (abs(offset.real) < lobe[0]) & (abs(offset.imag) < lobe[1]) if np.ndim(lobe) else abs(offset) < lobe
    )
    edge += complex(*beam)
    points = np.r_[complex(*beam), visible[~inside], edge[abs(edge) <= 1]]
    level = abs(field(positions, weights, points.real, points.imag) * element(points.real, points.imag))
    return 20 * np.log10(level[1:].max() / level[0])


def first_null_level(positions, weights, rays=360, samples=300):
    """On each ray from broadside, the highest level after the first minimum."""
    points = np.exp(1j * np.pi * np.arange(rays) / rays)[:, None] * np.linspace(0, 1, samples)
    level = abs(field(positions, weights, points.real, points.imag))
    past = np.logical_or.accumulate(np.diff(level) > 1e-12, axis=1)
    return 20 * np.log10(level[:, 1:][past].max() / weights.sum())


def test_a_long_uniform_line_has_the_textbook_first_sidelobe_and_width():
    array = Array(shape=(200, 1), aperture=(99.5, 0), active=200, zones=(1, 1), main_lobe="first_null")
    assert System(array).psll_db(np.ones(200, bool)) == pytest.approx(-13.26, abs=0.005)
    along, across = beamwidths_deg(array, np.ones((1, 200), bool))[0]
    assert along == pytest.approx(np.degrees(0.886 / 100), rel=1e-3) and np.isnan(across)


@pytest.mark.parametrize("level", [50, 60])
@pytest.mark.parametrize("shape", [(24, 1), (1, 24), (16, 12)])
def test_a_chebyshev_taper_has_its_design_level_beyond_the_first_null(shape, level):
    aperture = [(size - 1) / 2 for size in shape]
    system = System(Array(shape=shape, aperture=aperture, active=4, zones=(1, 1), main_lobe="first_null"))
    taper = np.outer(*(chebwin(size, level) for size in shape)).reshape(1, -1)
    assert physics.psll_db(system, torch.from_numpy(taper)).item() == pytest.approx(-level, abs=0.05)


@pytest.mark.parametrize("array", [PLANE, FREE])
def test_first_null_of_thinned_arrays_equals_a_fine_sum(array):
    system, mask = System(array.replace(main_lobe="first_null")), random_mask(array)
    expected = first_null_level(system.positions[mask], np.ones(array.active))
    assert system.psll_db(mask) == pytest.approx(expected, abs=0.05)


def test_a_beam_without_a_null_has_no_level():
    system = System(Array(shape=(5, 1), aperture=(1.0, 0), active=2, zones=(1, 1), main_lobe="first_null"))
    neighbours, ends = system.psll_db(np.array([[1, 1, 0, 0, 0], [1, 0, 0, 0, 1]], bool))
    assert np.isnan(neighbours) and ends == pytest.approx(0, abs=1e-9)


@settings(max_examples=12)
@given(
    st.sampled_from([PLANE, FREE]),
    st.one_of(st.floats(0.15, 0.9), st.tuples(st.floats(0.1, 0.8), st.floats(0.1, 1.5))),
)
def test_a_given_main_lobe_counts_its_edge(array, lobe):
    system, mask = System(array.replace(main_lobe=lobe)), random_mask(array)
    expected = beam_level(system.positions[mask], np.ones(array.active), lobe)
    assert system.psll_db(mask) == pytest.approx(expected, abs=0.05)
    assert physics.psll_db(system, torch.tensor(mask[None] * 1.0)).item() == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("scan", [12, 20, (25, 0), (0, 30), (10, 25)])
def test_a_scanned_level_is_the_worst_of_steered_beams(scan):
    """The flank of a grating lobe rises over the horizon, so the level hangs on the region's outer edge."""
    array = Array(shape=(4, 3), aperture=(2.1, 1.3), active=12, zones=(1, 1), scan_deg=scan)
    system, sines = System(array), np.sin(np.radians(np.broadcast_to(scan, 2)))
    beams = [sines * [np.cos(angle), np.sin(angle)] for angle in np.linspace(0, np.pi / 2, 4)]
    worst = max(
        beam_level(system.positions, np.exp(-2j * np.pi * system.positions @ beam), (1 / 2.1, 1 / 1.3), beam)
        for beam in beams
    )
    assert worst > System(array.replace(scan_deg=0)).psll_db(np.ones(12, bool)) + 1
    assert system.psll_db(np.ones(12, bool)) == pytest.approx(worst, abs=0.05)


@pytest.mark.parametrize("lobe", [0.3, (0.3, 0), (0.3, 1)])
def test_across_a_line_the_main_lobe_has_no_end(lobe):
    array = line(21, 9).replace(main_lobe=lobe, scan_deg=(30, 80))
    system, mask, u = System(array), random_mask(array), np.linspace(0.3, 1.5, 20001)
    expected = 20 * np.log10(abs(field(system.positions[mask], np.ones(9) / 9, u, 0 * u)).max())
    assert system.psll_db(mask) == pytest.approx(expected, abs=0.02)


def cosine(u, v):
    return np.sqrt(1.2 - u**2 - v**2)


def with_elements(array, folder):
    (x, y), u = System(array).positions.T[..., None, None], np.linspace(-1, 1, 161)
    element = np.sqrt(np.maximum(1.2 - u[:, None] ** 2 - u**2, 0))
    np.savez(folder / "p.npz", patterns=element * np.exp(2j * np.pi * (x * u[:, None] + y * u)), u=u, v=u)
    return array.replace(pattern_file=folder / "p.npz", pattern_convention="open_circuit")


@pytest.mark.parametrize("has_file", [False, True])
def test_the_realized_level_is_the_worst_of_the_stated_beams(tmp_path, has_file):
    array = Array(shape=(5, 3), aperture=(2, 1), active=8, zones=(1, 1), idle_load=50)
    array = array.replace(main_lobe=(0.35, 0.7), scan_deg=(40, 0))
    system, mask = System(with_elements(array, tmp_path) if has_file else array), random_mask(array)
    z, levels = system.impedance, []
    for sine in np.outer(np.sin(np.radians([20, 40])), [-1, -np.sqrt(0.5), 0, np.sqrt(0.5), 1]).ravel():
        currents = np.exp(-2j * np.pi * system.positions[:, 0] * sine)
        currents[~mask] = -np.linalg.solve(
            z[~mask][:, ~mask] + 50 * np.eye(7), z[~mask][:, mask] @ currents[mask]
        )
        element = cosine if has_file else lambda u, v: 1
        levels.append(beam_level(system.positions, currents, (0.35, 0.7), (sine, 0), element))
    assert Radiation(system).psll_db(np.flatnonzero(mask)) == pytest.approx(max(levels), abs=0.05)


def test_the_realized_level_follows_the_first_null_of_each_beam():
    """Without coupling, equal voltages give equal currents, and steering is a plain shift."""
    array = PLANE.replace(main_lobe="first_null", scan_deg=(30, 0), coupling=False, realized_drive="voltage")
    system, mask = System(array), random_mask(array)
    assert Radiation(system).psll_db(np.flatnonzero(mask)) == pytest.approx(system.psll_db(mask), abs=0.05)


def test_a_steered_line_counts_the_edge_of_its_realized_main_lobe():
    array = line(21, 9).replace(main_lobe=0.05, scan_deg=25, coupling=False, realized_drive="voltage")
    system, mask = System(array), random_mask(array)
    assert Radiation(system).psll_db(np.flatnonzero(mask)) == pytest.approx(system.psll_db(mask), abs=1e-6)


def test_pattern_is_the_plain_sum_and_has_gradients(tmp_path):
    system, rng = System(FREE), np.random.default_rng(0)
    currents, (u, v) = rng.normal(size=(2, 3, 30, 2)) @ [1, 1j], rng.uniform(-0.6, 0.6, (2, 4, 5))
    expected = np.moveaxis(field(system.positions, currents.reshape(6, 30).T, u, v), -1, 0).reshape(
        2, 3, 4, 5
    )
    np.testing.assert_allclose(physics.pattern(system, currents, u, v), expected, atol=1e-10)
    assert physics.pattern(system, np.ones(30, bool), 0, 0).item() == 30
    elements = physics.pattern(System(with_elements(FREE, tmp_path)), currents, u, v)
    np.testing.assert_allclose(elements, expected * cosine(u, v), rtol=0.01)
    inputs = [torch.tensor(values, requires_grad=True) for values in (currents[0, 0], u[0], v[0])]
    assert torch.autograd.gradcheck(lambda *given: physics.pattern(system, *given), inputs)
    with pytest.raises(InputError, match=r"Give \[\.\.\., 30\]"):
        physics.pattern(system, currents[..., :16], u, v)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"main_lobe": 1.0}, "covers every direction"),
        ({"main_lobe": [10, 20], "scan_deg": 60}, "not in degrees"),
        ({"main_lobe": [0.2, 0]}, "has no width"),
        *(({"main_lobe": value}, "give nominal, first_null") for value in ("null", -0.1, [0.1], True)),
        *(({"scan_deg": value}, "between 0 and 90") for value in (91, -5, [60, 95], "wide", float("nan"))),
    ],
)
def test_a_region_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Array(**keys)
