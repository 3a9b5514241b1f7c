"""Sionna's bands and sequences."""

import numpy as np
import pytest
import torch
from inputs.samples import SMALL
from scipy.constants import speed_of_light
from scipy.special import j0

from faa_lightning import InputError, System, make_selector
from faa_lightning.channels import _sionna_umi as sionna_umi
from faa_lightning.channels import sionna_channels
from faa_lightning.channels._bands import as_bands, normalise_bands
from faa_lightning.channels._port_order import stored_ports
from faa_lightning.channels._settings import SionnaSource
from faa_lightning.channels._splits import Splits

pytest.importorskip("sionna")

BAND = {"subcarriers": 4, "bandwidth_hz": 100e6}
MOTION = {"time_steps": 3, "step_ms": 5, "speed_kmh": 30}


@pytest.fixture(autouse=True)
def small_calls(monkeypatch):
    monkeypatch.setattr(sionna_umi, "_MOST_REALIZATIONS_PER_CALL", 4)
    monkeypatch.setattr(sionna_umi, "_USERS_PER_BLOCK", 8)


def draw(count=3, cache=None, normalise=True, **keys):
    source = SionnaSource(**{"users": 2, "split": (0, 0, count), **keys})
    return Splits(source, SMALL, cache, normalise=normalise).test


@pytest.mark.parametrize(
    "keys", [{"subcarriers": 4}, {"subcarriers": 5, "element_pattern": "3gpp", "indoor_probability": 0.5}]
)
def test_the_channels_are_those_of_sionnas_own_time_steps_and_subcarriers(keys):
    from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology, subcarrier_frequencies

    source = SionnaSource(**{"users": 6, **BAND, **MOTION, **keys})
    with sionna_umi._borrowed_generators() as reseed:
        model = sionna_umi._model(source, SMALL)
        reseed(np.random.SeedSequence(0, spawn_key=(2, 0, 0)))
        speeds = {"min_ut_velocity": 30 / 3.6, "max_ut_velocity": 30 / 3.6}
        model.set_topology(
            *gen_single_sector_topology(4, 6, "umi", indoor_probability=source.indoor_probability, **speeds)
        )
        paths, delays = model(num_time_samples=3, sampling_frequency=200.0)
    assert 0 < model._scenario.los.sum() < 24
    frequencies = subcarrier_frequencies(source.subcarriers, 100e6 / source.subcarriers)
    theirs = torch.einsum("bkntf->btfkn", cir_to_ofdm_channel(frequencies, paths, delays)[:, :, 0, 0]).numpy()
    theirs = theirs[..., stored_ports("sionna", SMALL.shape)]
    ours = draw(4, normalise=False, **source.model_dump(exclude={"split"}))
    size = np.sqrt(np.mean(abs(theirs) ** 2, axis=(1, 2, 4), keepdims=True))
    np.testing.assert_allclose(ours / size, theirs / size, atol=2e-3)


def test_the_correlation_over_time_is_that_of_jakes(monkeypatch):
    monkeypatch.setattr(sionna_umi, "_USERS_PER_BLOCK", 1024)
    h = draw(8, normalise=False, users=64, time_steps=16, step_ms=10, speed_kmh=3)[:, :, 0]
    h /= np.sqrt(np.mean(abs(h) ** 2, axis=(1, 3), keepdims=True))
    found = [np.mean(h[:, lag:] * h[:, : 16 - lag].conj()).real for lag in range(8)]
    doppler_hz = 3 / 3.6 * 3.5e9 / speed_of_light
    np.testing.assert_allclose(found, j0(2 * np.pi * doppler_hz * 0.01 * np.arange(8)), atol=0.08)


def test_draws_are_normalised_by_the_step_and_extensible():
    state = torch.get_rng_state()
    short, long = sionna_channels(3, SMALL, users=2, **BAND, **MOTION), draw(6, **BAND, **MOTION)
    assert torch.equal(state, torch.get_rng_state())
    assert long.shape == (6, 3, 4, 2, 12) and long.dtype == np.complex64 and long.flags.c_contiguous
    assert np.array_equal(short, long[:3])
    assert np.array_equal(normalise_bands(System(SMALL), as_bands(long)), as_bands(long))
    assert np.ptp(np.mean(abs(long) ** 2, axis=-1)) > 0.5  # single subcarriers still fade


def test_a_sweep_is_paired_and_draws_its_rays_once(tmp_path, monkeypatch):
    monkeypatch.setattr(sionna_umi, "_LINKS_PER_CALL", 2 * SMALL.ports)  # the users take two calls
    keys = {"count": 3, "users": 3, "cache": tmp_path, "normalise": False}
    plain, moving = draw(**keys), draw(**keys, **BAND, **MOTION)
    size = abs(plain).max(axis=-1, keepdims=True)
    np.testing.assert_allclose(moving[:, 0, 2] / size, plain / size, atol=1e-3)
    monkeypatch.setattr(sionna_umi, "_draw_rays", lambda *_: 1 / 0)
    still = draw(**keys, **BAND | {"bandwidth_hz": 0}, **MOTION | {"speed_kmh": 0})
    np.testing.assert_allclose(still / moving[:, :1, 2:3], 1, atol=1e-3)
    slower = draw(**keys, **MOTION | {"speed_kmh": 15, "step_ms": 10})
    np.testing.assert_allclose(slower / moving[:, :, 2:3], 1, atol=1e-3)
    for change in ({"seed": 1}, {"element_pattern": "3gpp"}, {"carrier_frequency_hz": 4e9}):
        with pytest.raises(ZeroDivisionError):
            draw(**keys, **BAND, **change)


def test_conventional_gets_bands_and_sequences_on_the_same_paths(tmp_path):
    # A half-wave grid with every port on is its own conventional array.
    array = SMALL.replace(shape=(3, 3), aperture=(1.0, 1.0), active=9, zones=(1, 1))
    data = {"source": "sionna_umi", "users": 2, "split": (3, 0, 2), **BAND, **MOTION}
    splits = Splits(SionnaSource(**data), array, tmp_path)
    conventional = make_selector("conventional", System(array), data=data)
    np.testing.assert_allclose(conventional.channels_like(splits.test[..., 0]), splits.test, atol=1e-4)
    np.testing.assert_allclose(
        conventional.training_like(splits.train[:2, ..., 0]), splits.train[:2], atol=1e-4
    )
    with pytest.raises(InputError, match="not the first 2 of part='train'"):
        conventional.training_like(splits.test[..., 0])


def test_the_sizes_are_known_without_drawing(monkeypatch):
    monkeypatch.setattr("faa_lightning.channels._splits.draw", lambda _, request: request.count)
    splits = Splits(SionnaSource(**BAND, **MOTION), SMALL)
    assert (splits.time_steps, splits.subcarriers, splits.users, splits.related) == (3, 4, 16, 1)
    assert splits.sample() == 2 and not splits.notes
    with pytest.raises(InputError, match=r"\[1200, 200, 500\] needs .* Lower data.split or data.time_steps"):
        Splits(SionnaSource(**MOTION | {"time_steps": 7000}), SMALL)
    stretched = SionnaSource(**BAND | {"bandwidth_hz": 7e8}, **MOTION | {"step_ms": 900})
    squint, distance = Splits(stretched, SMALL).notes
    assert "20% of the carrier" in squint and "15 m" in distance


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bandwidth_hz": 1e8}, "no effect with data.subcarriers=1"),
        ({"speed_kmh": 3}, "no effect with data.time_steps=1"),
        ({"step_ms": 5}, "no effect with data.time_steps=1"),
        ({"subcarriers": 8}, "data.bandwidth_hz=100e6"),
        ({"time_steps": 8, "speed_kmh": 3}, "as in data.step_ms=5"),
        (BAND | {"bandwidth_hz": 100}, "in hertz"),
        (BAND | {"bandwidth_hz": 3.5e9}, "in hertz"),
        (MOTION | {"step_ms": 0.005}, "in milliseconds"),
        (MOTION | {"speed_kmh": 3000}, "in km/h"),
    ],
)
def test_a_key_without_its_partner_or_in_another_unit_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        SionnaSource(**keys)
