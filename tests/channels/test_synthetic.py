import numpy as np
import pytest
from omegaconf import OmegaConf
from physics.references import SMALL, unit_power

from faa_lightning import InputError, System, synthetic_channels
from faa_lightning._commands.app import config_folder
from faa_lightning.channels._settings import SyntheticSource
from faa_lightning.channels._synthetic import draw_paths, draw_synthetic, visible_codebook

# Every source of randomness in the power is off, so that a test can switch on one.
STEADY = {
    "distance_m": (100, 100),
    "shadowing_db": (0, 0),
    "rician_k_std_db": 0,
    "cluster_shadowing_db": 0,
    "blockage_probability": 0,
}
ALWAYS_LOS, NEVER_LOS = {"los_distances_m": (1e3, 36)}, {"los_distances_m": (1e-9, 1e-9)}


def paths(**keys):
    """Powers [users, L], relative to 32.4 dB + 20 log f + 20 log d at 100 m, and angles [users, L, 2]."""
    source = SyntheticSource(**{"users": 1000, "path_loss_exponents": (2, 2), **STEADY, **keys})
    rng = np.random.default_rng(0)
    gains, directions = (
        np.concatenate(part) for part in zip(*[draw_paths(source, rng) for _ in range(4)], strict=True)
    )
    elevation = np.arcsin(directions[..., 1])
    azimuth = np.arcsin(np.clip(directions[..., 0] / np.cos(elevation), -1, 1))
    return abs(gains) ** 2 * 10**3.24 * 3.5**2 * 100**2, np.degrees(np.stack([azimuth, elevation], axis=-1))


def cluster_powers(power):
    return power[:, 1:].reshape(-1, 5, 12).sum(axis=2)


@pytest.mark.parametrize(("distance", "share"), [(10, 1.0), (50, 0.5196), (150, 0.1336)])
def test_line_of_sight_follows_the_umi_law(distance, share):
    power, _ = paths(distance_m=(distance, distance))
    assert (power[:, 0] > 0).mean() == pytest.approx(share, abs=0.025)


@pytest.mark.parametrize(("state", "expected"), [(ALWAYS_LOS, 1e-1), (NEVER_LOS, 1e-3)])
def test_mean_power_follows_the_path_loss_of_each_state(state, expected):
    power, _ = paths(**state, path_loss_exponents=(2.5, 3.5))
    assert power.sum(axis=1).mean() == pytest.approx(expected, rel=0.02)


def test_the_rician_factor_is_the_ratio_of_direct_to_scattered_power():
    power, _ = paths(**ALWAYS_LOS, rician_k_db=6)
    assert power[:, 0].mean() / power[:, 1:].sum(axis=1).mean() == pytest.approx(10**0.6, rel=0.02)


def test_shadowing_has_its_spread_in_decibels():
    power, _ = paths(**ALWAYS_LOS, shadowing_db=(4, 8))
    assert np.std(10 * np.log10(power[:, 0])) == pytest.approx(4, rel=0.05)


def test_five_clusters_of_twelve_rays_decay_in_turn():
    levels = 10 * np.log10(cluster_powers(paths(**NEVER_LOS, cluster_decay_db=3)[0]).mean(axis=0))
    np.testing.assert_allclose(np.diff(levels), -3, atol=0.15)


def test_blockage_takes_whole_clusters_at_its_rate():
    power = cluster_powers(paths(**NEVER_LOS, blockage_probability=0.3, blockage_db=60)[0])
    assert (power < 1e-4).mean() == pytest.approx(0.3, abs=0.015)


def test_angles_have_their_sector_and_spreads():
    _, angles = paths(sector_deg=(30, 10), cluster_spread_deg=(8, 4), ray_spread_deg=(3, 1))
    np.testing.assert_allclose(abs(angles[:, 0]).max(axis=0), [30, 10], rtol=0.01)
    offsets = (angles[:, 1:] - angles[:, :1]).reshape(-1, 12, 2)
    np.testing.assert_allclose(offsets.var(axis=1, ddof=1).mean(axis=0), [3**2, 1**2], rtol=0.03)
    np.testing.assert_allclose(offsets[:, 0].var(axis=0), [8**2 + 3**2, 4**2 + 1**2], rtol=0.03)


def test_the_codebook_is_the_visible_part_of_the_grid():
    grid = [(u, v) for u in np.linspace(-1, 1, 50) for v in np.linspace(-1, 1, 25)]
    np.testing.assert_array_equal(visible_codebook(SyntheticSource()), [p for p in grid if np.hypot(*p) <= 1])


def test_a_channel_is_the_normalised_sum_of_its_paths_on_the_codebook():
    source = SyntheticSource(users=3, seed=5, sector_deg=(90, 90))
    gains, directions = draw_paths(source, np.random.default_rng([5, 2, 1]))
    codebook = visible_codebook(source)
    nearest = codebook[np.linalg.norm(directions[:, :, None] - codebook, axis=-1).argmin(axis=-1)]
    response = (gains[..., None] * np.exp(2j * np.pi * nearest @ System(SMALL).positions.T)).sum(axis=1)
    np.testing.assert_allclose(draw_synthetic(source, SMALL, 2, 2)[1], unit_power(response), atol=1e-6)


def test_the_data_seed_alone_decides_the_channels():
    first, again, other = (synthetic_channels(2, SMALL, seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert np.array_equal(first, synthetic_channels(2, SMALL.replace(active=3, idle_load=50), seed=0))
    assert not np.isin(first, other).any()


def test_the_config_and_python_have_the_same_defaults():
    config = OmegaConf.to_container(OmegaConf.load(config_folder() / "data" / "synthetic.yaml"))
    assert config == SyntheticSource().model_dump(mode="json")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"count": 0}, "count of 1 or more"),
        ({"count": 2.5}, "count of 1 or more"),
        ({"count": "2"}, "count of 1 or more"),
        ({"count": 10**9}, "GiB"),
        ({"part": "val"}, "validation"),
        ({"split": (1, 1, 1)}, "no split"),
        ({"users": 0}, r"data\.users"),
        ({"distance_m": (150, 50)}, r"data\.distance_m"),
        ({"path_loss_exponents": (400, 400)}, r"data\.path_loss_exponents"),
        ({"array": System()}, "array cannot be of type System"),
    ],
)
def test_bad_arguments_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        synthetic_channels(**{"count": 1, **keys})
