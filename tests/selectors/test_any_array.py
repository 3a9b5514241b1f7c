"""The baselines on free layouts, on small apertures, and on channels that keep their path loss."""

import itertools

import numpy as np
import pytest
from physics.test_any_array import RING
from physics.test_textbook_setting import LINE, TEXTBOOK

from faa_lightning import Array, InputError, System, load_channels, make_selector, synthetic_channels
from faa_lightning.channels._scale import scale_notes


@pytest.mark.parametrize("active", [2, 3, 4, 6, 8, 12, 24])
def test_uniform_on_a_ring_takes_equal_angles(active):
    ports = np.flatnonzero(make_selector("uniform", System(Array(positions=RING, active=active))).mask)
    assert (np.diff(ports) == 24 // active).all()


@pytest.mark.parametrize("name", ["uniform", "triangular"])
def test_lattices_are_found_in_a_grid_of_any_order(name):
    paper, order = System(), np.random.default_rng(0).permutation(256)
    shuffled = System(Array(positions=paper.positions[order].round(6)))
    assert (make_selector(name, shuffled).mask == make_selector(name, paper).mask[order]).all()


@pytest.mark.parametrize("name", ["psll_cga", "psll_iga"])
def test_genetic_masks_on_a_ring_come_close_to_the_best(name, tmp_path):
    system = System(Array(positions=RING[::2] / 2, active=7))
    masks = np.array([np.isin(range(12), ports) for ports in itertools.combinations(range(12), 7)])
    mask = make_selector(name, system, generations=40, cache_dir=tmp_path).mask
    assert system.psll_db(mask) < system.psll_db(masks[masks[:, 0]]).min() + 0.1
    turned = System(Array(positions=RING[::2][np.r_[1:12:2, 0:12:2]] / 2, active=7))  # the same bounding box
    other = make_selector(name, turned, generations=40, cache_dir=tmp_path).mask
    assert turned.psll_db(other) == pytest.approx(system.psll_db(mask), abs=0.1)


def test_baselines_say_what_they_need():
    with pytest.raises(InputError, match="triangular needs a grid"):
        make_selector("triangular", System(Array(positions=RING, active=4)))
    with pytest.raises(InputError, match="no sidelobe region"):
        make_selector("psll_cga", System(LINE))


@pytest.mark.parametrize("name", ["greedy", "gain"])
@pytest.mark.parametrize("scale", [1e-7, 1e-20, 1e9])
def test_path_loss_that_all_users_share_changes_no_mask(name, scale):
    h = np.random.default_rng(1).normal(size=(20, 3, 8, 2)).view(complex)[..., 0] * [[1], [0.1], [0.5]]
    selector = make_selector(name, System(LINE.replace(active=4), TEXTBOOK))
    assert (selector(h * scale) == selector(h)).all()
    single = make_selector(name, System(LINE, TEXTBOOK))
    assert (single(h[:, :1] * scale).argmax(1) == abs(h[:, 0]).argmax(1)).all()


def test_conventional_keeps_the_path_loss_of_the_same_users():
    line = Array(shape=(7, 1), aperture=(1.5, 0), active=4, zones=(1, 1), coupling=False)
    h = synthetic_channels(3, line, normalise=False, users=2)
    conventional = make_selector("conventional", System(line, TEXTBOOK))
    np.testing.assert_allclose(conventional.channels_like(h[..., 0]), h[..., ::2], rtol=1e-4)
    assert np.count_nonzero(conventional.system.impedance) == 4
    with pytest.raises(InputError, match="propagation paths"):
        conventional.channels_like(h[::-1, :, 0])


def test_a_channel_file_for_other_ports_names_the_coordinates(tmp_path):
    np.save(tmp_path / "h.npy", np.ones((5, 2, 20), complex))
    ring = Array(positions=RING, active=4)
    with pytest.raises(InputError, match=r"\[5, 2, 20\].*24 ports of array.positions"):
        load_channels(tmp_path / "h.npy", ring)
    with pytest.raises(InputError, match="port_order=sionna needs a grid"):
        load_channels(tmp_path / "h.npy", ring, port_order="sionna")


def test_settings_that_assume_unit_channels_are_named():
    h = np.full((2, 1, 8), 1e-5, np.complex64)
    assert "set backend.snr_db=110" in scale_notes(TEXTBOOK, h)[0]
    assert "precoder=mmse" in scale_notes(TEXTBOOK.replace(precoder="rzf", snr_db=110), h)[0]
    assert scale_notes(TEXTBOOK.replace(snr_db=110), h) == []
    assert scale_notes(TEXTBOOK.replace(precoder="rzf", snr_db=-30), h * 1e5) == []
