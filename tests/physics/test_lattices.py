import numpy as np
from hypothesis import given
from physics.references import arrays, line
from scipy.spatial import KDTree

from faa_lightning import Array, System
from faa_lightning.physics._lattices import triangular_mask, uniform_mask


def test_the_papers_grid_has_uniforms_rows_with_every_other_one_shifted():
    expected = np.zeros((16, 16), bool)
    for k, j in enumerate([0, 2, 4, 6, 9, 11, 13, 15]):
        expected[k % 2 :: 2, j] = True
    assert np.array_equal(triangular_mask(Array()), expected.ravel())
    turned = triangular_mask(Array(aperture=(2.5, 5.0)))
    assert np.array_equal(turned, expected.T.ravel())


@given(arrays())
def test_any_grid_gets_its_active_count(array):
    mask = triangular_mask(array)
    assert mask.shape == (array.ports,) and mask.sum() == array.active


def test_a_line_has_nothing_to_shift():
    assert np.array_equal(triangular_mask(line(12, 5)), uniform_mask(line(12, 5)))


def test_a_fine_grid_gets_a_lattice_with_half_a_wavelength_between_most_ports():
    array = Array(shape=(21, 11), zones=(1, 1))
    points = System(array).positions[triangular_mask(array)]
    assert np.median(KDTree(points).query(points, k=2)[0][:, 1]) >= 0.5 - 1e-9
