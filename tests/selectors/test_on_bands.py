"""The baselines on bands, against plain loops over subcarriers."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from physics import references
from physics.references import line, rayleigh

from faa_lightning import Array, Backend, System, make_selector
from faa_lightning.physics import _band_values
from faa_lightning.physics._precoding import proxy_rates
from faa_lightning.selectors._base import uses_band

LINE = Array(shape=(7, 1), aperture=(2.5, 0.0), active=3, zones=(1, 1))


def bands(count, subcarriers, users, ports, seed=0):
    """Each user has unit power over the band, and fades from one subcarrier to the next."""
    h = rayleigh(count * subcarriers, users, ports, seed=seed).reshape(count, subcarriers, users, ports)
    h = h * np.random.default_rng(seed).uniform(0.2, 2, (count, subcarriers, users, 1))
    return (h / np.sqrt(np.mean(abs(h) ** 2, axis=(1, 3), keepdims=True))).astype(np.complex64)


def plain_greedy(band, active):
    chosen = []
    for _ in range(active):
        free = [n for n in range(band.shape[-1]) if n not in chosen]
        trials = torch.from_numpy(np.stack([band[..., [*chosen, n]] for n in free]).astype(complex))
        chosen.append(free[proxy_rates(trials, 0.1).sum((1, 2)).argmax()])
    return sorted(chosen)


def greedy(band, active):
    return np.flatnonzero(make_selector("greedy", System(line(band.shape[-1], active)))(band[None])).tolist()


@given(st.integers(2, 5), st.integers(2, 5), st.integers(6, 80), st.integers(1, 6), st.integers(0, 99))
def test_greedy_adds_the_port_that_raises_the_summed_proxy_most(subcarriers, users, ports, active, seed):
    band = bands(1, subcarriers, users, ports, seed)[0]
    assert greedy(band, active) == plain_greedy(band, active)


@pytest.mark.parametrize(("subcarriers", "users"), [(200, 3), (3, 49)], ids=["overflow", "many users"])
def test_greedy_at_the_extremes(subcarriers, users):
    band = bands(1, subcarriers, users, 10)[0]
    assert greedy(band, 7) == plain_greedy(band, 7)


def test_greedy_passes_over_a_silent_subcarrier():
    band = bands(1, 3, 3, 20)[0]
    with_silent = np.concatenate([band, 0 * band[:1]])
    assert greedy(with_silent, 6) == plain_greedy(band * np.sqrt(4 / 3), 6)


@pytest.mark.parametrize("active", [1, 4])
def test_gain_sums_over_subcarriers(active):
    h = bands(6, 4, 3, 20)
    masks = make_selector("gain", System(line(20, active)))(h)
    for band, mask in zip(h, masks, strict=True):
        assert set(np.flatnonzero(mask)) == set(np.argsort(-(abs(band) ** 2).sum((0, 1)))[:active])


@pytest.mark.parametrize("name", ["greedy", "gain", "random", "exhaustive"])
def test_choose_is_decide_on_one_subcarrier(name):
    keys = {"psll_target_db": None} if name == "exhaustive" else {}
    first, second = (make_selector(name, System(LINE), **keys) for _ in range(2))
    h = rayleigh(4, 2, 7)
    assert uses_band(first)
    np.testing.assert_array_equal(first.choose(h), second.decide(h[:, None], None))


def plain_rates(system, band, ports):
    """[F, K] under RZF, with one noise for the band."""
    backend, impedance = system.backend, system.impedance[np.ix_(ports, ports)]
    noise = np.median(abs(band) ** 2) * backend.max_power / 10 ** (backend.snr_db / 10) / impedance[0, 0].real
    return np.array(
        [references.rates(h @ references.precoder(h, impedance, backend)[0], noise) for h in band[..., ports]]
    )


@pytest.mark.parametrize(("objective", "over_users"), [("sum_rate", np.sum), ("min_rate", np.min)])
def test_exhaustive_finds_the_best_mean_over_subcarriers(objective, over_users, monkeypatch):
    monkeypatch.setattr(_band_values, "_CACHE_FACTOR", 2**10)
    system, h = System(LINE, Backend(snr_db=0)), bands(8, 3, 2, 7)
    masks = make_selector("exhaustive", system, objective=objective, psll_target_db=None)(h)
    for band, mask in zip(h.astype(complex), masks, strict=True):
        best = max(
            map(list, itertools.combinations(range(7), 3)),
            key=lambda ports, band=band: over_users(plain_rates(system, band, ports), axis=1).mean(),
        )
        assert np.flatnonzero(mask).tolist() == best


def test_exhaustive_avoids_a_mask_on_which_zero_forcing_fails_for_one_subcarrier():
    select, h = (
        make_selector("exhaustive", System(LINE, Backend(precoder="zf")), psll_target_db=None),
        bands(1, 9, 2, 7),
    )
    h[..., :3] *= 30
    assert select(h)[0, :3].all()
    h[0, 0, 1, :3] = h[0, 0, 0, :3]
    assert not select(h)[0, :3].all()
