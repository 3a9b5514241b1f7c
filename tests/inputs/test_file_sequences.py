"""Bands and sequences from files."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs.samples import SMALL, gaussian

from faa_lightning import InputError
from faa_lightning.channels import load_channels
from faa_lightning.channels._scale import scale_notes
from faa_lightning.channels._settings import FileSource
from faa_lightning.channels._splits import Splits
from faa_lightning.physics._settings import Backend

AXES = ("realization", "time", "subcarrier", "user", "port")
WHOLE = {"subcarrier": "joint", "time": "sequence"}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("sequences") / "h.npy"


def stored():
    return gaussian(3, 5, 4, 2, 12) * np.arange(1, 5)[:, None, None]


def load(path, h, **keys):
    np.save(path, h)
    return load_channels(path, SMALL, **{"axes": AXES, **WHOLE, **keys})


def unit(h):
    return h / np.sqrt(np.mean(abs(h) ** 2, axis=(2, 4), keepdims=True))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    order=st.permutations(range(5)),
    subcarrier=st.sampled_from(["joint", "all", 2]),
    time=st.sampled_from(["sequence", "all", 1]),
    normalise=st.booleans(),
    block=st.sampled_from([1, 100, 2**20]),
)
def test_every_choice_on_both_axes_in_any_layout(path, order, subcarrier, time, normalise, block):
    h = stored()
    steps = {"sequence": [range(5)], "all": [[t] for t in range(5)], 1: [[1]]}[time]
    bands = {"joint": [range(4)], "all": [[f] for f in range(4)], 2: [[2]]}[subcarrier]
    expected = np.array([one[np.ix_(t, f)] for one in h for f in bands for t in steps])
    expected = unit(expected) if normalise else expected
    keys = {"axes": [AXES[axis] for axis in order], "subcarrier": subcarrier, "time": time}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("faa_lightning._io.formats.variable.BLOCK_VALUES", block)
        found = load(path, h.transpose(order), normalise=normalise, **keys)
    assert found.flags.c_contiguous and found.ndim == (3 if expected.shape[1:3] == (1, 1) else 5)
    np.testing.assert_allclose(found, expected if found.ndim == 5 else expected[:, 0, 0], rtol=1e-5)
    splits = Splits(FileSource(path=path, **keys), SMALL)
    assert (splits.time_steps, splits.subcarriers, splits.users) == expected.shape[1:4]
    assert splits.related == len(steps) * len(bands) and splits.counts == (splits.related,) * 3


def test_a_band_keeps_its_shape_at_any_scale(path):
    np.testing.assert_allclose(load(path, stored() * 1e-170), unit(stored()), rtol=1e-5)


def test_null_subcarriers_and_the_empty_ends_of_sequences_are_left_out(path):
    h = stored()
    h[:, :, 1] = h[:, [0, 4]] = 0
    np.testing.assert_allclose(load(path, h), unit(h[:, 1:4][:, :, [0, 2, 3]]), rtol=1e-5)
    splits = Splits(FileSource(path=path, axes=AXES, **WHOLE), SMALL)
    assert splits.reading.items() >= {**WHOLE, "null_subcarriers": [1], "null_time_steps": [0, 4]}.items()
    assert len(splits.notes) == 2


def test_a_gap_in_a_sequence_and_a_hole_in_a_band_are_refused(path):
    gap, hole = stored(), stored()
    gap[:, 2] = hole[:, 3, 1] = 0
    with pytest.raises(InputError, match=r"time steps 2 .*data.time=all"):
        load(path, gap)
    np.testing.assert_allclose(load(path, gap, time="all")[2, 0], unit(gap[:, 3:])[0, 0], rtol=1e-5)
    for keys in ({}, {"time": "all"}, {"subcarrier": "all"}):
        with pytest.raises(InputError, match="subcarrier 1 of time step 3"):
            load(path, hole, **keys)


def test_regrouping_keeps_each_users_sequence_whole(path):
    h = stored()
    users = unit(h).transpose(0, 3, 1, 2, 4).reshape(6, -1)
    h[1, 2, :, 0] = 0  # user 2 of the pool, at one step
    with pytest.raises(InputError, match="drop_blocked"):
        load(path, h)
    found = load(path, h, drop_blocked=True, shuffle_seed=1, users=5)
    assert found.shape == (1, 5, 4, 5, 12)
    same = np.isclose(found[0].transpose(2, 0, 1, 3).reshape(5, 1, -1), users, rtol=1e-5).all(axis=-1)
    order = np.argwhere(same)[:, 1].tolist()
    assert sorted(order) == [0, 1, 3, 4, 5] != order


def test_path_loss_is_noticed_in_a_sample_of_sequences(path):
    np.save(path, gaussian(3, 5, 4, 2, 12) * 1e-5)
    sample = Splits(FileSource(path=path, axes=AXES, **WHOLE), SMALL, normalise=False).sample()
    assert sample.shape == (1, 5, 4, 2, 12) and "rzf is made for" in scale_notes(Backend(), sample)[0]


def test_messages_offer_the_choices(path):
    for key, whole in WHOLE.items():
        with pytest.raises(InputError, match=f"data.{key}={whole}"):
            load(path, stored(), **{key: None})
        with pytest.raises(InputError, match=f"all, or {whole}"):
            load(path, stored(), **{key: "both"})
