import numpy as np
import pytest
from inputs.samples import assert_channels, gaussian, read, read_saved

from faa_lightning import InputError
from faa_lightning._io.formats import variable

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
