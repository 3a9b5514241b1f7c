import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inputs.samples import SMALL, assert_channels, gaussian, read, read_saved

from faa_lightning import InputError, System, compare, load_channels
from faa_lightning._io.formats import variable
from faa_lightning.channels._settings import FileSource
from faa_lightning.channels._splits import Splits

H = gaussian(4, 3, 256)


@pytest.mark.parametrize(
    ("scale", "dtype"), [(1e-25, "c8"), (1e25, "c8"), (1e-200, "c16"), (1e200, "c16"), (1e-60, "c16")]
)
def test_scale_changes_nothing(tmp_path, scale, dtype):
    path_loss = np.array([1, 1e-3, 1e3])[:, None]
    assert_channels(read_saved(tmp_path, (scale * path_loss * H).astype(dtype)), H)


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
def test_nan_and_inf_are_located_and_never_dropped(tmp_path, value):
    h = H.copy()
    h[2, 1, 77] = value
    with pytest.raises(InputError, match=r"NaN or Inf.*realization 2: user 1\)"):
        read_saved(tmp_path, h, drop_blocked=True)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.abs(H), "real values"),
        (np.abs(H).astype(complex), "magnitudes only"),
        (np.stack([np.abs(H), np.angle(H)], axis=-1), "magnitude and phase"),
        (np.stack([20 * np.log10(np.abs(H)) - 90, np.angle(H, deg=True)], axis=-1), "magnitude and phase"),
        (0 * H, "no usable user"),
    ],
)
def test_values_that_are_not_complex_channels_are_refused(tmp_path, values, message):
    with pytest.raises(InputError, match=message):
        read_saved(tmp_path, values)


def test_a_user_near_broadside_is_not_taken_for_magnitude_and_phase(tmp_path, monkeypatch):
    monkeypatch.setattr(variable, "BLOCK_VALUES", 256)
    h = H.copy()
    h[0, 0] = np.exp(1j * np.linspace(-1, 1, 256))
    assert_channels(read_saved(tmp_path, np.stack([h.real, h.imag], axis=-1)), h)


def test_blocked_users_are_named_and_dropped_on_request(tmp_path):
    h = H.copy()
    h[0, 1] = h[3, 0] = h[3, 2] = h[1, 1] = 0
    with pytest.raises(InputError, match=r"4 of 12 users.*realization 3: users 0, 2.*data.drop_blocked=true"):
        read_saved(tmp_path, h)
    kept = H.reshape(12, 256)[[0, 2, 3, 5, 6, 7]]
    assert_channels(read_saved(tmp_path, h, drop_blocked=True), kept.reshape(2, 3, 256))


def test_the_ray_tracers_blocked_users(shared_data):
    path = shared_data / "munich_blocked.npy"
    with pytest.raises(InputError, match=r"19 of 64 users.*data.drop_blocked=true"):
        read(path)
    pool = np.load(path).astype(complex).reshape(64, 256)
    assert_channels(read(path, drop_blocked=True), pool[pool.any(axis=1)][:32].reshape(2, 16, 256))


def test_a_pool_is_grouped_in_file_order(tmp_path):
    pool = gaussian(70, 256)
    assert_channels(read_saved(tmp_path, pool, users=16), pool[:64].reshape(4, 16, 256))
    with pytest.raises(InputError, match=r"70 usable users.*Lower data.users"):
        read_saved(tmp_path, pool, users=71)


def test_a_shuffle_is_seeded_and_keeps_each_user_once(tmp_path):
    plain, first, again, other = (
        read_saved(tmp_path, H, shuffle_seed=seed).reshape(12, 256) for seed in (None, 0, 0, 1)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, plain) and not np.array_equal(first, other)
    assert np.array_equal(np.unique(first, axis=0), np.unique(plain, axis=0))


def test_regrouping_keeps_the_subcarriers_of_a_group_together(tmp_path):
    pool = gaussian(5, 256, 3)
    pool[1, :, 2] = 0
    found = read_saved(
        tmp_path, pool, axes="user,port,subcarrier", subcarrier="all", users=2, drop_blocked=True
    )
    assert_channels(found, np.array([pool[group, :, f] for group in ([0, 2], [3, 4]) for f in range(3)]))


@pytest.mark.parametrize(("scale", "dtype"), [(1e-9, "c8"), (1e-20, "c16"), (1e6, "c16")])
def test_path_loss_is_kept_on_request(tmp_path, scale, dtype):
    h = (scale * np.array([1, 1e-3, 1e3])[:, None] * H).astype(dtype)
    h[3, 0] = 0
    np.save(tmp_path / "h.npy", h.T)
    found = load_channels(tmp_path / "h.npy", normalise=False, drop_blocked=True)
    assert found.dtype == np.complex64 and np.array_equal(found, h[:3].astype(np.complex64))


@pytest.mark.parametrize(("value", "cause"), [(1e-60, "scale"), (1e60, "scale"), (np.nan, "NaN")])
def test_a_scale_that_single_precision_cannot_keep_is_refused(tmp_path, value, cause):
    h = H.copy()
    h[2, 1] *= value
    np.save(tmp_path / "h.npy", h)
    with pytest.raises(InputError, match=rf"{cause}.*realization 2: user 1\)"):
        load_channels(tmp_path / "h.npy", normalise=False, drop_blocked=True)


OFDM = "realization,user,port,subcarrier"


@given(empty=st.sets(st.integers(0, 6), max_size=6), entries=st.sampled_from([1, 200, 2**19]))
def test_null_subcarriers_are_skipped_and_recorded(tmp_path_factory, empty, entries):
    h = gaussian(4, 2, 12, 7)
    h[..., list(empty)] = 0
    np.save(path := tmp_path_factory.mktemp("h") / "h.npy", h)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("faa_lightning._chunks._CHUNK_ENTRIES", entries)
        splits = Splits(FileSource(path=path, axes=OFDM, subcarrier="all"), SMALL)
    kept = np.delete(h, list(empty), axis=-1)
    assert_channels(splits.everything(), np.moveaxis(kept, -1, 1).reshape(-1, 2, 12))
    assert splits.reading["null_subcarriers"] == sorted(empty)
    assert all(count % kept.shape[-1] == 0 for count in splits.counts)
    assert any("left out" in note for note in splits.notes) == bool(empty)


def test_null_subcarriers_are_named_and_blocked_users_still_stop(tmp_path, caplog):
    h = gaussian(3, 2, 12, 9)
    h[..., [0, 1, 2, 5]] = h[1, 0] = 0
    with pytest.raises(InputError, match=r"1 of 6 users.*realization 1: user 0"):
        read_saved(tmp_path, h, SMALL, axes=OFDM, subcarrier="all")
    assert len(read_saved(tmp_path, h, SMALL, axes=OFDM, subcarrier="all", drop_blocked=True)) == 2 * 5
    assert "left out: 0 to 2, 5 " in caplog.text
    with pytest.raises(InputError, match=r"empty at subcarrier 1.*such as data.subcarrier=3"):
        read_saved(tmp_path, h, SMALL, axes=OFDM, subcarrier=1)


def test_empty_places_of_a_resource_grid_are_counted(tmp_path, caplog):
    h = gaussian(2, 12, 3, 4)  # user, port, time, subcarrier
    h[..., 0] = h[..., 1, 2] = 0
    found = read_saved(tmp_path, h, SMALL, axes="user,port,time,subcarrier", subcarrier="all", time="all")
    assert_channels(found, np.array([h[..., t, f] for f in (1, 2, 3) for t in range(3) if (t, f) != (1, 2)]))
    assert "left out: 0 " in caplog.text and "left out as empty: 1." in caplog.text


def test_the_shared_null_subcarriers(shared_data, caplog):
    path = shared_data / "cases" / "null_subcarriers.npy"
    line = SMALL.replace(shape=(8, 1), aperture=(3.5, 0))
    kept = np.moveaxis(np.load(path)[..., [1, 2, 3, 5, 6, 7]], -1, 1)
    assert_channels(read(path, line, axes=OFDM, subcarrier="all"), kept.reshape(30, 2, 8))
    assert "left out: 0, 4 " in caplog.text


ONE_PORT = SMALL.replace(active=1)
GAINS = np.abs(gaussian(7, 1, 12))


@pytest.mark.parametrize(
    ("stored", "keys"),
    [
        (GAINS, {}),
        (GAINS.astype(complex), {}),
        (GAINS[:, 0].T, {"users": 1}),
        (GAINS[:, 0], {"axes": "realization,port"}),
    ],
)
def test_magnitudes_serve_one_user_from_one_port(tmp_path, stored, keys):
    np.savez(path := tmp_path / "h.npz", gains=stored, snr_db=np.arange(5))
    splits = Splits(FileSource(path=path, **keys), ONE_PORT)
    assert_channels(splits.everything(), GAINS)
    assert splits.reading["magnitudes_only"] and "amplitudes" in splits.notes[0]


def test_magnitudes_give_the_rates_of_the_complex_channels(tmp_path):
    h = gaussian(7, 1, 12)
    with_phases, without = (
        compare(["gain", "greedy"], read_saved(tmp_path, values, ONE_PORT), System(ONE_PORT), timing=False)
        for values in (h, np.abs(h))
    )
    for name in ("gain", "greedy"):
        np.testing.assert_allclose(without[name]["rate_em"], with_phases[name]["rate_em"], rtol=1e-5)


def test_two_ports_of_magnitudes_are_not_two_parts(tmp_path):
    pair = ONE_PORT.replace(shape=(2, 1), aperture=(1.5, 0))
    assert_channels(read_saved(tmp_path, GAINS[..., :2], pair), GAINS[..., :2])


@pytest.mark.parametrize(
    ("stored", "array", "keys", "message"),
    [
        (GAINS, SMALL.replace(active=2), {}, "array.active=1"),
        (GAINS, ONE_PORT.replace(idle_load=50), {}, "open idle ports"),
        (GAINS + 0j, ONE_PORT.replace(idle_load=50), {}, "open idle ports"),
        (GAINS, ONE_PORT, {"users": 2}, "one user"),
        (20 * np.log10(GAINS), ONE_PORT, {}, "in dB"),
        (GAINS, ONE_PORT, {"axes": "path,user,port"}, "cannot be summed"),
    ],
)
def test_magnitudes_are_refused_where_phases_matter(tmp_path, stored, array, keys, message):
    with pytest.raises(InputError, match=message):
        read_saved(tmp_path, stored, array, **keys)
