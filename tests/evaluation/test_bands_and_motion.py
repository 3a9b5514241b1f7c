"""Bands and sequences in the protocol, against plain comparisons of their single channels."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import faa_lightning as faa
from faa_lightning.evaluation._statistics import half_width
from faa_lightning.physics._link import Link
from faa_lightning.selectors import Selector

ARRAY = faa.Array(shape=(6, 4), aperture=(2.5, 1.5), active=6, zones=(1, 1))
SYSTEM = faa.System(ARRAY)
PLAIN = faa.synthetic_channels(30, ARRAY, users=3)
SEQUENCES = PLAIN.reshape(5, 6, 1, 3, 24)
# Subcarriers of unequal power, so that normalising or taking the median on each would show.
BANDS = (PLAIN.reshape(10, 1, 3, 3, 24) * np.array([0.3, 1, 2])[:, None, None]).astype(np.complex64)


def strongest(h):
    return np.argsort(np.argsort(-(abs(h) ** 2).sum(axis=0))) < 6


def run(selectors, channels, timing=False, **csi):
    return faa.compare(selectors, channels, SYSTEM, timing=timing, csi=faa.Csi(**csi))


def rate(h, mask, noise=None, known=None):
    estimates = None if known is None else torch.from_numpy(known[None])
    rates = Link(
        SYSTEM, torch.from_numpy(h[None]), np.flatnonzero(mask), noise=noise, estimates=estimates
    ).rates
    return float(rates.sum())


def test_a_band_is_normalised_and_given_its_noise_as_a_whole():
    results = run({"mine": strongest}, BANDS * 1e-5)
    for band, mask, found in zip(
        BANDS[:, 0], results["mine"]["mask"], results["mine"]["rate_em"], strict=True
    ):
        assert np.array_equal(mask, strongest(band[1]))
        band = band / np.sqrt(np.mean(abs(band) ** 2, axis=(0, 2), keepdims=True))
        noise = np.median(abs(band) ** 2)[None] / (10 * SYSTEM.impedance[0, 0].real)
        assert found == pytest.approx(np.mean([rate(h, mask, noise) for h in band]), abs=1e-4)
    summary = results.summary
    assert (summary["channels"], summary["subcarriers"], summary["time_steps"]) == (10, 3, 1)
    assert "impedance of the carrier" in summary["notes"][0] and "'mine'" in summary["notes"][1]


def test_one_step_and_one_subcarrier_is_a_plain_channel():
    keys = {"timing": False, "csi_error_db": -10}
    plain, wrapped = (faa.compare(["greedy"], h, SYSTEM, **keys) for h in (PLAIN, PLAIN[:, None, None]))
    assert plain.summary == wrapped.summary


@given(st.integers(0, 3), st.integers(1, 3), st.integers(0, 3))
def test_delay_and_hold_against_a_plain_loop(delay, hold, lag):
    lag = min(lag, delay)
    results = run(
        {"mine": strongest}, SEQUENCES[:2], delay_steps=delay, hold_steps=hold, precoder_delay_steps=lag
    )
    found = results["mine"]
    for index, sequence in enumerate(SEQUENCES[:2, :, 0]):
        masks = {t: strongest(sequence[(t - delay) // hold * hold]) for t in range(delay, 6)}
        rates = [rate(sequence[t], mask, known=sequence[t - lag]) for t, mask in masks.items()]
        assert found["rate_em"][index] == pytest.approx(np.mean(rates), abs=1e-6)
        decided = np.array(list(masks.values())[::hold])
        assert found["psll_db"][index] == pytest.approx(SYSTEM.psll_db(decided).max())
        if len(decided) > 1:
            assert np.array_equal(found["masks"][index], decided)
            assert found["switches"][index] == np.mean((decided[1:] ^ decided[:-1]).sum(axis=1)) / 2


def test_a_sequence_is_one_sample():
    """Repeating each channel six times must not narrow any interval."""
    once, repeated = (
        run(["gain", "uniform"], PLAIN),
        run(["gain", "uniform"], PLAIN[:, None, None].repeat(6, 1)),
    )
    assert repeated.difference("gain", "uniform") == pytest.approx(once.difference("gain", "uniform"))
    rows = [results.summary["selectors"]["gain"] for results in (once, repeated)]
    for key in ("rate_em", "rate_em_ci95", "csi_gain", "csi_gain_ci95", "gamma", "psll_pass_fraction"):
        assert rows[1][key] == pytest.approx(rows[0][key])
    assert (rows[0]["switches"], rows[1]["switches"]) == (None, 0)


def test_related_values_have_the_interval_of_their_means():
    values = np.random.default_rng(0).standard_normal((7, 4))
    low, high = stats.ttest_1samp(values.mean(axis=1), 0).confidence_interval()
    assert half_width(values.ravel(), np.arange(28) // 4) == pytest.approx((high - low) / 2)
    assert half_width(values[0], np.zeros(4, int)) is None


class Sticky(Selector):
    """Keeps its last mask."""

    def decide(self, bands, previous):
        return np.array([strongest(band.reshape(-1, 24)) for band in bands]) if previous is None else previous


def test_a_users_selector_gets_the_band_and_its_last_mask(tmp_path):
    results = run({"sticky": Sticky(SYSTEM)}, PLAIN.reshape(5, 3, 2, 3, 24), timing=True)
    first = [strongest(band.reshape(-1, 24)) for band in PLAIN.reshape(5, 3, 2, 3, 24)[:, 0]]
    assert np.array_equal(results["sticky"]["masks"], np.array(first)[:, None].repeat(3, axis=1))
    assert len(results.summary["notes"]) == 1 and results.summary["selectors"]["sticky"]["decision_ms"] > 0
    assert "5 sequences of 3 steps with 2 subcarriers" in str(results)
    results.save(tmp_path)
    assert faa.Results.load(tmp_path).summary == results.summary


def test_calling_a_selector_with_a_band_and_a_last_mask():
    select, last = Sticky(SYSTEM), np.arange(24) < 6
    assert select(BANDS[:, 0]).shape == (10, 24)
    assert np.array_equal(select(PLAIN[0], last), last)
    assert select(torch.from_numpy(PLAIN), torch.from_numpy(last)).equal(
        torch.from_numpy(last).expand(30, -1)
    )
    with pytest.raises(faa.InputError, match="previous is no mask"):
        select(PLAIN[0], np.arange(24) < 5)


def test_a_late_mask_reports_how_wrong_its_channel_was():
    turning = PLAIN[:4, None, None] * np.exp(0.5j * np.arange(3))[:, None, None, None]
    row = run(["gain"], turning, delay_steps=2, precoder_delay_steps=1).summary["selectors"]["gain"]
    assert row["selector_error_db"] == pytest.approx(20 * np.log10(2 * np.sin(0.5)), abs=1e-4)
    assert row["precoder_error_db"] < row["selector_error_db"]


def test_holding_a_mask_spreads_the_sweep_over_its_steps():
    found = run(["gain"], SEQUENCES, hold_steps=3, coherence_symbols=60)["gain"]
    assert found["rate_net"] == pytest.approx(found["rate_em"] * (1 - (4 + 1 + 1) / 3 * 3 / 60))


@pytest.mark.parametrize(
    ("channels", "keys", "message"),
    [
        (SEQUENCES, {"delay_steps": 6}, "csi.delay_steps=6 needs sequences of 7 time steps or more.*have 6"),
        (SEQUENCES, {"delay_steps": 2, "hold_steps": 5}, "with csi.hold_steps=5 needs sequences of 7"),
        (PLAIN, {"hold_steps": 2}, "data.time=sequence"),
        (SEQUENCES, {"precoder_delay_steps": 1}, "Raise csi.delay_steps"),
        (BANDS[:, 0], {}, r"subcarriers, give h\[:, None\]"),
    ],
)
def test_refusals(channels, keys, message):
    with pytest.raises(faa.InputError, match=message):
        run(["gain"], channels, **keys)
