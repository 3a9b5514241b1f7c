import numpy as np
import pytest
import torch
from hypothesis import given, settings
from physics.references import SMALL, arrays, line, random_mask

from benchmarks.plain import direct_psll_db
from faa_lightning import Array, InputError, System, make_selector
from faa_lightning.physics._directions import DirectionGrid
from faa_lightning.physics._pattern import array_factor, pattern_db, psll_db
from faa_lightning.physics._region import SidelobeRegion


@pytest.mark.parametrize(("name", "level"), [("full", -13.15), ("uniform", -10.26)])
def test_fixed_masks_have_the_papers_psll(name, level):
    assert System().psll_db(make_selector(name).mask) == pytest.approx(level, abs=0.005)


def test_the_guard_and_the_visible_circle_include_their_edges():
    u, v = np.array([[0.2, 0.4], [0.21, 0.0], [0.0, -0.41], [0.6, 0.8], [0.61, 0.8]]).T
    assert SidelobeRegion.of(Array()).contains(u, v).tolist() == [False, True, True, True, False]


@settings(max_examples=15)
@given(arrays())
def test_both_fast_paths_equal_the_direct_sum(array):
    system, mask = System(array), random_mask(array)
    direct = direct_psll_db(system.positions[mask], array.aperture)
    assert system.psll_db(mask) == pytest.approx(direct, abs=1e-3)
    assert psll_db(torch.from_numpy(mask).float(), DirectionGrid(array)).item() == pytest.approx(
        direct, abs=1e-3
    )


@pytest.mark.parametrize("array", [line(21, 9), Array(shape=(1, 20), aperture=(0, 6), active=9, zones=None)])
def test_a_line_has_the_psll_of_its_one_cut(array):
    system, mask, length = System(array), random_mask(array), max(array.aperture)
    cosines = np.arange(int(150 / length) + 1, 151) / 150
    field = np.exp(2j * np.pi * np.outer(cosines, system.positions[mask].sum(axis=1))).mean(axis=1)
    assert system.psll_db(mask) == pytest.approx(20 * np.log10(abs(field).max()), abs=1e-3)


def test_a_batch_of_any_shape_gives_each_masks_own_psll():
    system = System(SMALL)
    masks = np.array([random_mask(SMALL.replace(active=active), active) for active in range(1, 7)])
    batch = system.psll_db(np.asfortranarray(masks.reshape(2, 3, -1)))
    np.testing.assert_allclose(batch, np.reshape([system.psll_db(mask) for mask in masks], (2, 3)))


@pytest.mark.parametrize(("ports", "length"), [(64, 21.0), (200, 90.0), (257, 128.0)])
def test_the_grid_resolves_the_lobes_of_a_large_aperture(ports, length):
    array = Array(shape=(ports, 1), aperture=(length, 0), active=ports, zones=None)
    phase = np.pi * length / (ports - 1) * np.linspace(1 / length, 1, 400_001)
    dirichlet = np.sin(ports * phase) / (ports * np.sin(phase))
    true = 20 * np.log10(abs(dirichlet).max())
    assert System(array).psll_db(np.ones(ports, bool)) == pytest.approx(true, abs=0.03)


def test_a_subdivided_grid_equals_the_direct_sum_on_it():
    array = Array(shape=(7, 6), aperture=(8.0, 9.5), active=5, zones=None)
    system, mask = System(array), random_mask(array)
    direct = direct_psll_db(system.positions[mask], array.aperture, points=601)
    assert system.psll_db(mask) == pytest.approx(direct, abs=1e-6)


def test_steered_weights_peak_in_their_direction():
    system, grid = System(), DirectionGrid(Array(), points=21)
    weights = torch.from_numpy(np.exp(-2j * np.pi * system.positions @ [0.3, -0.6]))
    field = array_factor(weights, grid).abs().numpy()
    row, column = np.unravel_index(field.argmax(), field.shape)
    assert (grid.u[row], grid.v[column], field.max()) == pytest.approx((0.3, -0.6, 256))


def test_an_exact_null_has_a_finite_level_and_gradient():
    array = Array(shape=(2, 1), aperture=(2.5, 0), active=2, zones=None)
    weights = torch.ones(2, requires_grad=True)
    levels = pattern_db(weights, DirectionGrid(array, points=11))
    levels.sum().backward()
    assert -301 < levels.min() < -120
    assert weights.grad.isfinite().all()


def test_the_pattern_stays_on_the_device_of_its_weights():
    levels = pattern_db(torch.ones(3, SMALL.ports, device="meta"), DirectionGrid(SMALL, points=11))
    assert (levels.device.type, levels.shape) == ("meta", (3, 11, 11))


@pytest.mark.parametrize("masks", [np.ones(23, bool), np.ones(24), np.zeros(24, bool), True])
def test_what_is_no_mask_is_refused(masks):
    with pytest.raises(InputError, match="Masks must be bool"):
        System(SMALL).psll_db(masks)


def test_an_aperture_above_one_wavelength_by_rounding_alone_has_no_psll():
    assert np.isnan(System(SMALL.replace(aperture=(np.nextafter(1, 2), 0.5))).psll_db(random_mask(SMALL)))
