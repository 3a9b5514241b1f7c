"""A test on users that a selector learned from says so, however the channels are read the second time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faa_lightning import Array, Backend, System, compare, make_selector
from faa_lightning.channels._checked import fingerprints, normalised
from faa_lightning.channels._learned import known_users, place_marks, realizations_in, user_marks
from faa_lightning.channels._settings import FileSource
from faa_lightning.channels._splits import Splits

ARRAY = Array(shape=(4, 2), aperture=(2, 1), active=2, zones=(1, 1))
AXES = ["realization", "user", "subcarrier", "port"]


def drawn(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """60 users on 3 subcarriers. The phase at port 0 is a user's number, in hundredths. User 7 is blocked."""
    h = drawn(20, 3, 3, 8) * np.logspace(-7, -3, 60).reshape(20, 3, 1, 1)
    h[..., 0] = abs(h[..., 0]) * np.exp(0.01j * np.arange(60).reshape(20, 3, 1))
    h[2, 1] = 0
    np.save(path := tmp_path_factory.mktemp("users") / "h.npy", h)
    return str(path)


def numbers(channels):
    first = channels if channels.ndim == 3 else channels[:, 0, 0]
    return np.rint(100 * np.angle(first[..., 0])).astype(int)


READINGS = st.fixed_dictionaries(
    {
        "users": st.sampled_from([None, 1, 2, 5]),
        "shuffle_seed": st.sampled_from([None, 0, 1]),
        "subcarrier": st.sampled_from([0, 2, "all", "joint"]),
        "normalise": st.booleans(),
    }
)


@given(READINGS, READINGS)
def test_exactly_the_learned_users_of_a_file_are_recognised(file, first, second):
    def read(normalise, **keys):
        return Splits(FileSource(path=file, axes=AXES, drop_blocked=True, **keys), ARRAY, normalise=normalise)

    then, now = read(**first), read(**second)
    seen = np.concatenate([user_marks(then.train), user_marks(then.validation), then.learned_places()])
    expected = np.isin(numbers(now.test), np.r_[numbers(then.train), numbers(then.validation)])
    np.testing.assert_array_equal(known_users(now.test, now.recognised(seen, "test")), expected)


def test_no_user_is_lost_to_rounding_and_no_stranger_is_taken_for_one():
    raw = 1e-6 * drawn(5000, 4, 8)
    seen = user_marks(normalised(raw))
    assert known_users(raw.astype(np.complex64).reshape(-1, 2, 8), seen).all()
    assert not known_users(drawn(5000, 4, 8, seed=1), seen).any()


def test_a_band_and_its_subcarriers_know_each_other():
    bands = drawn(3, 2, 5, 2, 8)
    assert known_users(bands[:, 0, 3], user_marks(bands)).all()
    assert known_users(bands, user_marks(bands[:1, 0, 1])).tolist() == [[True] * 2, [False] * 2, [False] * 2]


def test_stored_marks_keep_their_meaning():
    """Files hold such numbers, so the formulas behind them must never change."""
    assert user_marks(np.arange(1, 5).reshape(1, 1, 4) * (1 + 2j)).tolist() == [6184799306235152957]
    assert place_marks("0123456789abcdef", np.array([5])).tolist() == [6158941337606525482]


def test_the_note_counts_users_and_older_files_still_count_channels():
    h, system = normalised(drawn(6, 2, 8)), System(ARRAY, Backend(normalise=False))
    old, new = make_selector("gain", system), make_selector("gain", system)
    old.traits = old.traits.but(learned_from=fingerprints(h[:2]))
    new.traits = new.traits.but(learned_from=np.r_[fingerprints(h[:2]), user_marks(h[:2])])
    assert realizations_in(new.traits.learned_from).tolist() == old.traits.learned_from.tolist()

    def notes(channels):
        found = compare({"old": old, "new": new}, channels, system, timing=False).summary["notes"]
        return [note for note in found if "optimistic" in note]

    assert ["2 of these 6 channels" in note for note in notes(h)] == [True, True]
    (note,) = notes(2 * h.reshape(12, 8)[::-1].reshape(4, 3, 8))
    assert note.startswith("Selector 'new'") and "4 of these 12 users" in note
