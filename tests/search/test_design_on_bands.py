"""Designs from channels with subcarriers and time steps."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from faa_lightning import Array, Backend, System
from faa_lightning._search.design import make_design
from faa_lightning._search.samples import even_places, spread_bands, spread_channels
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings
from faa_lightning.channels._bands import as_bands, normalise_bands
from faa_lightning.channels._checked import fingerprints
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._link import Link

ARRAY = Array(shape=(3, 2), aperture=(1.5, 0.7), active=2, zones=(1, 1))
PAIRS = np.column_stack(np.triu_indices(6, 1))
EFFORT = DesignedSettings(population=2, generations=0, moves=64)


def sequences(system, shape, seed=0, gains=1.0):
    """Two users, and subcarriers of very different strengths."""
    rng = np.random.default_rng(seed)
    h = rng.standard_normal((*shape, 2, 6, 2)).view(complex)[..., 0] * gains
    h *= np.geomspace(0.2, 2, shape[2])[:, None, None]
    return normalise_bands(system, as_bands(h)).reshape(h.shape)


def band_rates(system, h, ports):
    """[n·T] by the plain definition, with one noise for each band."""
    bands = as_bands(h).astype(complex)
    noise = np.median(np.abs(bands) ** 2, axis=(1, 2, 3)).repeat(bands.shape[1]) * system._unit_noise
    rates = Link(system, torch.from_numpy(bands).flatten(0, 1), np.sort(ports), noise=noise).rates
    return rates.sum(dim=1).reshape(len(bands), -1).mean(dim=1).numpy()


def design(system, train, validation, **options):
    return make_design(
        system, train, validation, Goal(psll_target_db=None), EFFORT, AdaptiveSettings(), **options
    )


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.tuples(st.integers(1, 20), st.integers(1, 12), st.integers(1, 16)), st.integers(1, 400))
def test_a_sample_repeats_nothing_and_favours_no_realization_step_or_subcarrier(shape, most):
    places = even_places(shape, most)
    assert len(np.unique(places, axis=0)) == len(places) == min(most, np.prod(shape))
    for axis, length in enumerate(shape):
        counts = np.bincount(places[:, axis], minlength=length)
        assert len(counts) == length
        assert np.ptp(counts) <= 1


def test_a_small_sample_spans_the_set_and_the_band():
    realizations, _, subcarriers = even_places((800, 1, 80), 10).T
    assert realizations.tolist() == list(range(0, 800, 80))
    assert set(subcarriers // 20) == {0, 1, 2, 3}


def test_samples_of_a_huge_set_read_only_their_own_bands():
    system = System(ARRAY)
    band = sequences(system, (1, 1, 80))
    huge = np.broadcast_to(band, (10**5, 10**4, *band.shape[2:]))
    noise = np.median(np.abs(band.astype(complex)) ** 2) * system._unit_noise
    assert spread_channels(huge, system, 50).noise == pytest.approx(np.full(50, noise))
    bands, width = spread_bands(huge, system, 600, 80)
    found = (bands.given[:, None] == band[0, 0]).all(axis=(2, 3)).argmax(axis=1)
    assert sorted(found) == list(range(80))
    assert (np.diff(found.reshape(-1, width)) == 10).all()


@pytest.mark.parametrize("backend", [Backend(), Backend(precoder="mmse", normalise=False)])
def test_the_mask_and_the_codebook_are_the_best_for_whole_bands(backend):
    system = System(ARRAY, backend)
    gains = np.ones((4, 1, 6))
    gains[2, :, :2], gains[[0, 1, 3], :, 4:] = 3, 3  # the centre subcarrier favours other ports
    train, validation = (sequences(system, (n, 2, 4), n, gains) for n in (12, 5))
    made = design(system, train, validation)
    rates = np.array([band_rates(system, train, ports) for ports in PAIRS])
    assert sorted(made.codebook.ports[0]) == PAIRS[rates.mean(axis=1).argmax()].tolist()
    own = np.array([band_rates(system, train, ports) for ports in made.codebook.ports])
    assert (np.diff(np.maximum.accumulate(own).mean(axis=1)) > 0).all()  # each mask wins some band
    expected = band_rates(system, validation, made.codebook.ports[0]).mean()
    assert made.record["validation_rate_em"] == pytest.approx(expected)
    assert np.isin([*fingerprints(train), *fingerprints(validation)], made.learned_from).all()


def test_one_step_and_one_subcarrier_are_plain_channels():
    system = System(ARRAY)
    h = sequences(system, (20, 1, 1))
    plain, wrapped = (design(system, part, part, most_channels=7) for part in (h[:, 0, 0], h))
    assert plain.record == wrapped.record
    assert plain.record["training_channels"] == 7
    np.testing.assert_array_equal(plain.codebook.ports, wrapped.codebook.ports)


def test_a_band_gets_a_larger_codebook_than_its_centre_subcarrier():
    system = System(Array(shape=(6, 3), aperture=(2.5, 1), active=4, zones=(1, 1)))
    h = np.random.default_rng(0).standard_normal((200, 1, 2, 2, 18, 2)).view(complex)[..., 0]
    sizes = []
    for part in (h, h[:, :, 1:]):
        seen = normalise_bands(system, as_bands(part)).reshape(part.shape)
        effort = DesignedSettings(population=4, generations=0, moves=8)
        made = make_design(system, seen, seen[:4], Goal(psll_target_db=None), effort, AdaptiveSettings())
        sizes.append(len(made.codebook.ports))
    assert sizes[0] > sizes[1] == 8
