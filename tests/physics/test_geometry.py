import numpy as np
import pytest
from hypothesis import given
from physics.references import SMALL, arrays, random_mask

from faa_lightning import Array, Backend, InputError, System
from faa_lightning.physics._geometry import (
    mask_of,
    minimum_spacing,
    port_parity,
    port_positions,
    ports_of,
    zone_ports,
    zone_quotas,
)


def test_the_papers_ports_span_the_aperture_with_y_running_fastest():
    positions = port_positions(Array())
    np.testing.assert_allclose(positions[[1, 16, 255]] - positions[0], [[0, 1 / 6], [1 / 3, 0], [5, 2.5]])


def test_the_papers_zones_are_squares_in_raster_order_with_one_port_each():
    assert zone_ports(Array())[[0, 1, 8]].tolist() == [[0, 1, 16, 17], [2, 3, 18, 19], [32, 33, 48, 49]]
    assert zone_quotas(Array()).tolist() == [1] * 64


def test_one_parity_of_the_papers_array_is_a_third_of_a_wavelength_apart():
    positions = port_positions(Array())
    assert minimum_spacing(positions) == pytest.approx(1 / 6)
    for parity in (0, 1):
        assert minimum_spacing(positions[port_parity(Array()) == parity]) == pytest.approx(1 / 3)


@given(arrays())
def test_zones_are_rectangles_that_hold_each_port_once(array):
    zones = zone_ports(array)
    assert sorted(zones.ravel()) == list(range(array.ports))
    for i, j in zip(*np.divmod(zones, array.shape[1]), strict=True):
        assert (np.ptp(i) + 1) * (np.ptp(j) + 1) == zones.shape[1]


@given(arrays())
def test_quotas_total_the_active_count_and_fit_their_zones(array):
    quotas, (zones, size) = zone_quotas(array), zone_ports(array).shape
    assert (len(quotas), quotas.sum()) == (zones, array.active)
    assert quotas.max() <= size
    assert np.ptp(quotas) <= (1 if array.zones else 0)


def test_masks_and_port_lists_convert_both_ways():
    masks = np.array([random_mask(SMALL, seed) for seed in range(6)])
    assert np.array_equal(ports_of(masks), [np.flatnonzero(mask) for mask in masks])
    assert np.array_equal(mask_of(ports_of(masks.reshape(2, 3, -1)), SMALL.ports), masks.reshape(2, 3, -1))


def test_a_system_refuses_its_arguments_in_the_wrong_order():
    with pytest.raises(InputError, match="array cannot be of type Backend"):
        System(Backend(), Array())
