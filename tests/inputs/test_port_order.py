"""A plane wave saved in another tool's order must arrive from the same direction in ours."""

import numpy as np
import pytest
from inputs.samples import SMALL, assert_channels, read_saved

from faa_lightning.channels._sionna_umi import sionna_panel
from faa_lightning.physics._geometry import port_positions

ZENITH, AZIMUTH = np.radians([70, 35])
# Both tools put the panel in their y-z plane.
DIRECTION = np.array([np.sin(ZENITH) * np.cos(AZIMUTH), np.sin(ZENITH) * np.sin(AZIMUTH), np.cos(ZENITH)])


def assert_same_wave(folder, positions, port_order):
    wave = np.exp(2j * np.pi * (positions - positions.mean(axis=0)) @ DIRECTION)
    ours = np.exp(2j * np.pi * port_positions(SMALL) @ DIRECTION[1:])
    assert_channels(read_saved(folder, wave, SMALL, port_order=port_order), ours[None, None])
    assert not np.allclose(read_saved(folder, wave, SMALL), ours, atol=0.1)


@pytest.mark.parametrize("port_order", ["deepmimo", "DeepMIMO", "x_fastest"])
def test_horizontal_first_from_the_bottom(tmp_path, port_order):
    positions = np.array([[0, 0.5 * column, 0.4 * row] for row in range(3) for column in range(4)])
    assert_same_wave(tmp_path, positions, port_order)


def test_sionnas_own_geometry(tmp_path):
    pytest.importorskip("sionna")
    wavelength = 299792458 / 3.5e9
    assert_same_wave(tmp_path, sionna_panel(SMALL, 3.5e9, "isotropic").ant_pos.numpy() / wavelength, "sionna")
