"""Rayleigh and field-response channels against closed forms, within four standard errors."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from faa_lightning import Array, InputError
from faa_lightning.channels import field_response_channels, rayleigh_channels
from faa_lightning.channels._plane_waves import sum_of_waves
from faa_lightning.channels._rayleigh import correlation, fitted_block_sizes, matrix_power
from faa_lightning.physics._geometry import port_positions

PLANE = Array(shape=(4, 3), aperture=(1.2, 0.5), active=1, zones=None)
LINE = Array(shape=(16, 1), aperture=(1.5, 0), active=1, zones=None)
COUNT = 100_000
LAWS = {
    "jakes": lambda d: special.j0(2 * np.pi * d),
    "clarke": lambda d: special.spherical_jn(0, 2 * np.pi * d),
}


def one_user(array, draw=rayleigh_channels, **keys):
    return draw(COUNT, array, users=1, normalise=False, **keys)[:, 0].astype(complex)


def distances(positions):
    return np.linalg.norm(positions[:, None] - positions, axis=-1)


def assert_covariance(h, expected):
    """Each entry is a mean of products with a variance of at most 1. They are proper, too: E[h hᵀ] = 0."""
    assert np.abs(h.T @ h.conj() / len(h) - expected).max() < 4 / np.sqrt(len(h))
    assert np.abs(h.T @ h / len(h)).max() < 4 * np.sqrt(2 / len(h))


def assert_probability(events, expected):
    assert abs(events.mean() - expected) < 4 * np.sqrt(expected * (1 - expected) / len(events))


@pytest.mark.parametrize("array", [PLANE, LINE])
@pytest.mark.parametrize("law", LAWS)
def test_the_sample_covariance_is_the_models(array, law):
    assert_covariance(one_user(array, correlation=law), LAWS[law](distances(port_positions(array))))


def test_a_near_singular_correlation_is_factored():
    positions = np.column_stack([np.linspace(0, 0.5, 200), np.zeros(200)])
    root = matrix_power(correlation("jakes", positions, positions), 0.5)
    np.testing.assert_allclose(root @ root, LAWS["jakes"](distances(positions)), atol=1e-9)


def test_the_outage_of_the_best_independent_port():
    best = (np.abs(one_user(PLANE, correlation="iid")) ** 2).max(axis=1)
    for level in (1, 2, 4):
        assert_probability(best < level, (1 - np.exp(-level)) ** 12)


def test_the_mean_zero_forcing_gain_of_independent_ports():
    h = rayleigh_channels(20_000, PLANE, users=3, correlation="iid", normalise=False)[..., :5].astype(complex)
    gain = 1 / np.linalg.inv(h @ h.conj().mT)[:, 0, 0].real
    assert abs(gain.mean() - (5 - 3 + 1)) < 4 * np.sqrt(3 / len(h))


def test_the_outage_of_blocks():
    def block_outage(size, mu2=0.97):
        def given_shared_power(r):
            return np.exp(-r) * stats.ncx2.cdf(2 / (1 - mu2), 2, 2 * mu2 * r / (1 - mu2)) ** size

        return integrate.quad(given_shared_power, 0, 5)[0]

    expected = block_outage(8) * block_outage(5) * block_outage(3)
    assert expected == pytest.approx(0.1441, abs=5e-5)
    h = one_user(LINE, correlation="block", block_sizes=[8, 5, 3])
    assert_probability((np.abs(h) ** 2).max(axis=1) < 1, expected)
    block = np.repeat([0, 1, 2], [8, 5, 3])
    assert_covariance(h, 0.97 * (block[:, None] == block) + 0.03 * np.eye(16))


def test_fitted_blocks_follow_the_dominant_eigenvalues():
    line = LINE.replace(shape=(100, 1), aperture=(4, 0))
    target = np.linalg.eigvalsh(LAWS["jakes"](distances(port_positions(line))))[::-1]
    h = rayleigh_channels(2000, line, users=1, correlation="block", normalise=False)[:, 0]
    sizes = np.bincount(np.cumsum([0, *(np.mean(h[:, 1:] * h[:, :-1].conj(), axis=0).real < 0.5)]))
    assert len(sizes) == np.count_nonzero(target > 1)
    np.testing.assert_allclose(1 + 0.97 * (sizes - 1), target[: len(sizes)], atol=1)


def test_uncorrelated_ports_get_a_block_each():
    assert fitted_block_sizes(np.eye(300), 0.97, None).tolist() == [1] * 300


@pytest.mark.parametrize("law", ["jakes", "iid", "block"])
def test_a_rician_port_follows_the_rice_law(law):
    factor, power = 10**0.6, np.abs(one_user(PLANE, correlation=law, rician_k_db=6)[:, 5]) ** 2
    for level in (0.1, 1, 2):
        assert_probability(power < level, stats.ncx2.cdf(2 * (1 + factor) * level, 2, 2 * factor))


def test_the_line_of_sight_comes_from_its_direction():
    azimuth, elevation = np.radians([30, -20])
    cosines = [np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    wave = np.exp(2j * np.pi * port_positions(PLANE) @ cosines)
    h = one_user(PLANE, correlation="iid", rician_k_db=0, los_angles_deg=[30, -20])
    assert_covariance(h, (np.outer(wave, wave.conj()) + np.eye(12)) / 2)


@pytest.mark.parametrize("paths", [1, 10])
def test_paths_from_all_over_the_sphere_have_unit_power_and_clarkes_correlation(paths):
    h = one_user(PLANE, field_response_channels, paths=paths)
    assert_covariance(h, LAWS["clarke"](distances(port_positions(PLANE))))
    assert_probability(np.abs(h[:, 0]) ** 2 < 0.5, 1 - np.exp(-0.5))
    assert (np.ptp(np.abs(h), axis=1).max() < 1e-5) == (paths == 1)


def test_uniform_angles_give_jakes_correlation_along_y():
    column = LINE.replace(shape=(1, 16), aperture=(0, 1.5))
    h = one_user(column, field_response_channels, directions="angles")
    assert_covariance(h, LAWS["jakes"](distances(port_positions(column))))


def test_the_sum_of_waves_is_its_definition():
    rng = np.random.default_rng(0)
    gains, directions = rng.normal(size=(300, 7, 2)) @ [1, 1j], rng.uniform(-0.7, 0.7, (300, 7, 2))
    positions = rng.uniform(-5, 5, (90, 2))
    expected = np.einsum("kl,kln->kn", gains, np.exp(2j * np.pi * directions @ positions.T))
    np.testing.assert_allclose(sum_of_waves(gains, directions, positions), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"correlation": "bessel"}, "jakes"),
        ({"los_angles_deg": [0, 0]}, "rician_k_db"),
        ({"block_mu_squared": 0.9}, "correlation=block"),
        ({"correlation": "block", "block_sizes": [8, 5]}, "13 ports, and the array has 16"),
        ({"correlation": "block", "block_sizes": [16], "block_threshold": 1}, "Drop one"),
        ({"_target_": "mine.draw"}, "data=custom"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        rayleigh_channels(1, LINE, **keys)
