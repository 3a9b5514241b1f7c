import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from physics.references import SMALL, rayleigh

from faa_lightning import InputError, synthetic_channels
from faa_lightning.channels._settings import FileSource, SyntheticSource
from faa_lightning.channels._splits import PARTS, Splits, default_split

STORED = rayleigh(19, 3, SMALL.ports)


def drawn(*split):
    return Splits(SyntheticSource(split=split, users=2), SMALL)


@pytest.fixture
def path(tmp_path):
    np.save(tmp_path / "channels.npy", STORED)
    return tmp_path / "channels.npy"


@pytest.mark.parametrize("split", [(5, 2, 2), (2, 5, 2), (2, 2, 5)])
def test_resizing_one_part_extends_it_and_leaves_the_others_alone(split):
    for part, count in zip(PARTS, split, strict=True):
        channels = getattr(drawn(*split), part)
        assert len(channels) == count
        assert np.array_equal(channels[:2], getattr(drawn(2, 2, 2), part))


def test_no_user_is_drawn_twice():
    users = drawn(4, 4, 4).everything().reshape(-1, SMALL.ports)
    assert len(np.unique(users, axis=0)) == 24


def test_everything_is_the_parts_in_turn():
    splits = drawn(3, 0, 2)
    assert np.array_equal(splits.everything(), np.concatenate([splits.train, splits.test]))


@pytest.mark.parametrize("part", PARTS)
def test_python_users_get_the_commands_channels(part):
    assert np.array_equal(synthetic_channels(2, SMALL, part=part, users=2), getattr(drawn(2, 2, 2), part))


@pytest.mark.parametrize(("split", "edges"), [(None, (0, 12, 14, 19)), ((4, 1, 2), (0, 4, 5, 7))])
def test_a_file_is_split_in_its_own_order(path, split, edges):
    splits = Splits(FileSource(path=path, split=split), SMALL)
    for index, part in enumerate(PARTS):
        assert np.array_equal(getattr(splits, part), STORED[edges[index] : edges[index + 1]])
    assert np.array_equal(splits.everything(), STORED)


@given(st.integers(3, 40) | st.integers(3, 10**5))
def test_the_default_split_uses_every_realization_and_fills_every_part(count):
    split = default_split(count)
    assert sum(split) == count
    assert min(split) >= 1
    np.testing.assert_allclose(split, np.array([12, 2, 5]) * count / 19, atol=1)


def test_the_smallest_files_keep_a_test_channel():
    assert [default_split(1), default_split(2)] == [(0, 0, 1), (1, 0, 1)]


def test_a_split_larger_than_the_file_is_refused(path):
    with pytest.raises(InputError, match=r"data\.split=\[10, 5, 5\] needs 20 .* has 19"):
        Splits(FileSource(path=path, split=(10, 5, 5)), SMALL)


def test_an_empty_part_is_refused_only_when_it_is_needed():
    splits = drawn(2, 0, 1)
    splits.require("train", "test")
    with pytest.raises(InputError, match=r"data\.split=.* no validation"):
        _ = splits.validation
    with pytest.raises(InputError, match=r"data\.split"):
        drawn(0, 0, 0).everything()


def test_subcarriers_of_the_same_users_stay_in_one_part(tmp_path):
    np.save(tmp_path / "h.npy", np.repeat(STORED[:4, ..., None], 5, axis=-1))
    source = FileSource(path=tmp_path / "h.npy", axes=("n", "K", "N", "f"), subcarrier="all")
    whole, cut = Splits(source, SMALL), Splits(source.replace(split=(12, 3, 5)), SMALL)
    assert whole.counts == (10, 5, 5) and whole.related == 5 and not whole.notes
    assert "Use multiples of 5" in cut.notes[0]


def test_the_reading_of_a_file_is_recorded(path):
    assert json.loads(json.dumps(Splits(FileSource(path=path), SMALL).reading)) == {
        "path": str(path),
        "variable": "array",
        "shape": list(STORED.shape),
        "axes": ["realization", "user", "port"],
        "port_order": "y_fastest",
        "subcarrier": None,
        "time": None,
        "null_subcarriers": [],
        "null_time_steps": [],
        "magnitudes_only": False,
    }
    assert Splits(SyntheticSource(), SMALL).reading is None
