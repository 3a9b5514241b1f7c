"""Pilots: the estimators against closed forms, and what may reach selector and precoder."""

import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import exp1, j0

import faa_lightning as faa
from faa_lightning.channels import rayleigh_channels
from faa_lightning.channels._estimators import LeastSquares, Lmmse, port_covariance, probe_masks
from faa_lightning.physics._goal import keeps_zones
from faa_lightning.selectors import Selector

ARRAY = faa.Array(shape=(6, 4), aperture=(1.5, 0.9), active=6, zones=(3, 2))
SYSTEM = faa.System(ARRAY)
TRAIN = faa.synthetic_channels(80, ARRAY, part="train", users=3)
TEST = faa.synthetic_channels(24, ARRAY, users=3)
TEXTBOOK = faa.Backend(
    precoder="mrt", max_current_sq=None, max_voltage_sq=None, noise="fixed", normalise=False, snr_db=10
)


def run(selectors, channels=TEST, system=SYSTEM, error_db=-15, training=TRAIN, **csi):
    keys = {"csi_error_db": error_db, "csi": faa.Csi(**csi), "training": training}
    return faa.compare(selectors, channels, system, psll_target_db=None, timing=False, **keys)


class Spy(Selector):
    """The strongest port of each zone. It keeps all that it is shown."""

    def __init__(self, system, first=None):
        super().__init__(system)
        self.shown, self._first = [], first

    @property
    def pilot_mask(self):
        return self._first

    def decide(self, bands, previous):
        self.shown.append(bands.copy())
        power = (abs(bands) ** 2).sum(axis=(1, 2)).reshape(-1, 3, 2, 2, 2)
        return (power == power.max(axis=(2, 4), keepdims=True)).reshape(len(bands), -1)


@pytest.mark.parametrize("rounds", [1, 2, 3])
@pytest.mark.parametrize("shape", [(1, 1), (3, 2)], ids=["plain", "sequences of bands"])
def test_no_true_channel_reaches_selector_or_precoder(rounds, shape):
    """Phases change on every port that no pilot observed. The inputs of both must stay, bit for bit."""
    channels = TEST.reshape(-1, *shape, *TEST.shape[1:])

    def inputs(h):
        spy, given_to_precoder = Spy(SYSTEM), []

        def precoder(known, noise, budgets):
            given_to_precoder.append((known.clone(), noise.clone()))
            return known.conj().mT

        system = faa.System(ARRAY, faa.Backend(precoder=precoder))
        one = run({"spy": spy}, h, system, pilot_rounds=rounds)["spy"]
        return spy.shown, given_to_precoder, one.get("masks", one["mask"][:, None]), one["rate_em"]

    for h in channels[:3, None]:  # one at a time, or the control would observe its partner's ports too
        shown, precoded, masks, rate = inputs(h)
        observed = probe_masks(SYSTEM, max(rounds - 1, 1)).any(axis=0) | (masks & (rounds > 1))
        assert not observed.all()
        turned = np.where(observed[:, :, None, None], h, -h)
        shown_again, precoded_again, _, rate_again = inputs(turned)
        assert np.array_equal(shown, shown_again) and len(precoded) == len(precoded_again) > 0
        for first, second in zip(precoded, precoded_again, strict=True):
            assert all(map(torch.equal, first, second))
        assert (rate != rate_again) == (masks & ~observed).any()  # it transmits on the true channel
        # The same change on observed ports is noticed, and even there they see noise.
        assert not np.array_equal(shown, inputs(np.where(observed[:, :, None, None], -h, h))[0])
        assert abs(shown[0] - h[:, 0]).min() > 0


@pytest.mark.parametrize("estimator", ["lmmse", "ls"])
def test_clean_pilots_give_a_fixed_mask_its_perfect_rate(estimator):
    perfect = run(["uniform"], error_db=None)["uniform"]["rate_em"]
    results = run(["uniform"], error_db=None, pilot_rounds=1, estimator=estimator)
    assert results["uniform"]["rate_em"] == pytest.approx(perfect, abs=1e-12)
    assert results.summary["selectors"]["uniform"]["precoder_error_db"] is None


def test_clean_pilots_that_cover_the_array_equal_perfect_csi():
    perfect, swept = (
        run(["greedy"], error_db=None, **csi)["greedy"]
        for csi in ({}, {"pilot_rounds": 5, "estimator": "ls"})
    )
    assert np.array_equal(perfect["mask"], swept["mask"])
    assert swept["rate_em"] == pytest.approx(perfect["rate_em"], abs=1e-5)


@pytest.mark.parametrize("rounds", [1, 4])
def test_raw_pilots_average_their_noise(rounds):
    row = run(["uniform"], TRAIN, pilot_rounds=rounds, estimator="ls").summary["selectors"]["uniform"]
    assert row["precoder_error_db"] == pytest.approx(-15 - 10 * np.log10(rounds), abs=0.4)
    assert row["selector_error_db"] is None


def test_lmmse_reaches_the_error_of_its_closed_form():
    line = faa.Array(shape=(12, 1), aperture=(1.5, 0), active=3, zones=(3, 1))
    x = faa.System(line).positions[:, 0]
    covariance = j0(2 * np.pi * abs(x[:, None] - x)) * np.exp(2j * (x[:, None] - x))
    h = rayleigh_channels(6000, line, users=1, normalise=False)[:, None] * np.exp(-2j * x)
    counts, noise, rng = np.zeros(12, int), 0.2, np.random.default_rng(0)
    counts[[1, 5, 10]] = 1, 4, 2
    error = (rng.standard_normal(h.shape) + 1j * rng.standard_normal(h.shape)) * np.sqrt(noise / 2)
    pilots = ((h + error / np.sqrt(np.maximum(counts, 1))) * (counts > 0)).astype(np.complex64)
    estimate = Lmmse(covariance)(pilots, np.tile(counts, (len(h), 1)), noise)
    posterior = covariance @ np.linalg.inv(np.eye(12) + np.diag(counts / noise) @ covariance)
    assert np.mean(abs(estimate - h) ** 2, axis=(0, 1, 2)) == pytest.approx(
        posterior.diagonal().real, rel=0.06
    )


def test_the_covariance_is_that_of_normalised_users():
    rows = TRAIN.reshape(-1, 24).astype(complex)
    loud = TRAIN * np.geomspace(1e-6, 1e3, len(TRAIN))[:, None, None]
    assert port_covariance(loud) == pytest.approx(rows.conj().T @ rows / len(rows), abs=1e-6)
    assert port_covariance(TRAIN.reshape(20, 2, 2, 3, 24)) == pytest.approx(port_covariance(TRAIN))


def test_lmmse_beats_raw_pilots():
    raw, learned = (
        run(["uniform", "gain"], error_db=-5, pilot_rounds=1, estimator=e) for e in ("ls", "lmmse")
    )
    for name, key in (("uniform", "precoder_error_db"), ("gain", "selector_error_db")):
        assert learned.summary["selectors"][name][key] < raw.summary["selectors"][name][key] - 0.5


def test_least_squares_fills_in_from_the_nearest_port():
    positions = np.array([[0, 0], [0.1, 0], [0.9, 0], [1, 0]])
    pilots = np.array([1j, 0, 0, 2], np.complex64).reshape(1, 1, 1, 4)
    assert LeastSquares(positions)(pilots, np.array([[1, 0, 0, 3]]), 0.1).ravel().tolist() == [1j, 1j, 2, 2]


def test_one_port_has_the_textbook_rate_net_of_pilots():
    """A single port needs no CSI to steer, so its rate is e^(1/ρ) E₁(1/ρ) / ln 2 times 1 − R·K/T."""
    line = faa.Array(shape=(4, 1), aperture=(1.5, 0), active=1, zones=(1, 1), coupling=False)
    h = rayleigh_channels(4000, line, users=1, correlation="iid", normalise=False)
    keys = {"pilot_rounds": 2, "estimator": "ls", "coherence_symbols": 10}
    row = run(["uniform"], h, faa.System(line, TEXTBOOK), **keys).summary["selectors"]["uniform"]
    assert row["rate_net"] == pytest.approx(
        0.8 * np.exp(0.1) * exp1(0.1) / np.log(2), abs=1.5 * row["rate_net_ci95"]
    )


def test_seeing_all_ports_is_charged_as_a_sweep():
    results = run(["uniform", "random", "gain"], error_db=None, coherence_symbols=60)
    for name, rounds in {"uniform": 1, "random": 1, "gain": 4}.items():
        assert results[name]["rate_net"] == pytest.approx(results[name]["rate_em"] * (1 - rounds * 3 / 60))
    difference = results.summary["differences"][1]
    assert difference["rate_net"] == pytest.approx(
        (results["uniform"]["rate_net"] - results["gain"]["rate_net"]).mean()
    )
    assert not run(["gain"], coherence_symbols=10)["gain"]["rate_net"].any()


@given(st.integers(1, 24), st.sampled_from([(1, 1), (3, 2), (2, 1)]), st.integers(1, 6))
def test_probes_keep_the_zones_and_share_the_rounds_evenly(active, zones, rounds):
    array = ARRAY.replace(active=active, zones=zones)
    masks = probe_masks(faa.System(array), rounds)
    assert keeps_zones(faa.System(array), masks).all()
    counts = masks.sum(axis=0).reshape(zones[0], -1, zones[1], 4 // zones[1])
    assert np.ptp(counts, axis=(1, 3)).max() <= 1


def test_the_rounds_observe_the_pilot_mask_and_then_the_chosen_one():
    first, calls = probe_masks(SYSTEM, 3)[2], []

    def estimator(pilots, counts, noise):
        assert not pilots[np.broadcast_to(counts[:, None, None] == 0, pilots.shape)].any()
        assert noise == pytest.approx(10**-1.5)
        calls.append(counts[0].copy())
        return torch.from_numpy(pilots + np.arange(24) * 1e-3)

    results = run({"spy": Spy(SYSTEM, first)}, TEST[0], pilot_rounds=2, estimator=estimator)
    assert np.array_equal(calls, [first, first.astype(int) + results["spy"]["mask"][0]])
    assert json.dumps(results.summary["csi"]["estimator"]).count("estimator") == 1


def test_all_selectors_meet_the_same_pilot_noise_in_any_order():
    together, alone = run(["gain", "uniform"], pilot_rounds=2), run(["uniform"], TEST[:5], pilot_rounds=2)
    assert together["uniform"]["rate_em"][:5] == pytest.approx(alone["uniform"]["rate_em"], abs=1e-4)


def test_testing_on_the_estimators_training_channels_gets_a_note():
    assert "hold 5 of these 5" in run(["uniform"], TRAIN[:5], pilot_rounds=1).summary["notes"][0]
    assert not run(["uniform"], pilot_rounds=1).summary["notes"]


def test_choosing_on_raw_pilots_of_a_few_ports_gets_a_note():
    note = run(["gain"], TEST[:2], pilot_rounds=4, estimator="ls").summary["notes"][0]
    assert "18 of 24 ports" in note and "csi.pilot_rounds=5" in note
    assert "pilots" not in str(run(["gain"], TEST[:2], pilot_rounds=5, estimator="ls").summary["notes"])


def test_conventional_learns_the_covariance_of_its_own_ports():
    raw, learned = (
        run(["conventional"], error_db=0, pilot_rounds=1, estimator=name).summary["selectors"]["conventional"]
        for name in ("ls", "lmmse")
    )
    assert raw["precoder_error_db"] == pytest.approx(0, abs=0.6)
    assert learned["precoder_error_db"] < -3
    own = run(["conventional"], error_db=0, pilot_rounds=1, estimator=lambda pilots, counts, noise: pilots)
    assert own.summary["selectors"]["conventional"] == learned and "uses lmmse" in own.summary["notes"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pilot_rounds": 1, "training": TRAIN[:7]}, "7 training realizations hold 21. Give 8 or more"),
        ({"pilot_rounds": 1, "training": None}, "training=channels"),
        ({"pilot_rounds": 0}, "csi.pilot_rounds=0"),
        ({"estimator": "ls"}, "Set csi.pilot_rounds too"),
        ({"pilot_rounds": 1, "estimator": "mmse"}, "choose from lmmse, ls"),
        ({"pilot_rounds": 1, "estimator": {"_target_": "os.system"}}, "never imported"),
        ({"pilot_rounds": 2, "coherence_symbols": 6}, "take 6 symbols"),
        ({"pilot_rounds": 1, "estimator": lambda pilots, *_: pilots[0]}, "gave the shape"),
        ({"pilot_rounds": 1, "estimator": lambda pilots, *_: pilots * np.nan}, "gave NaN"),
        ({"pilot_rounds": 1, "estimator": lambda pilots, *_: 0 * pilots}, "only zeros"),
        ({"pilot_rounds": 1, "estimator": lambda pilots, *_: abs(pilots)}, "no array of complex"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(faa.InputError, match=message):
        run(["uniform"], **keys)


@pytest.mark.parametrize("load", [{"idle_load": 50}, {"off_capacitance_pf": 0.05, "frequency_hz": 3.5e9}])
def test_pilots_are_refused_under_loaded_idle_ports(load):
    with pytest.raises(faa.InputError, match=f"needs open idle ports. With array.{next(iter(load))}"):
        run(["uniform"], system=faa.System(ARRAY.replace(**load)), pilot_rounds=1)


def test_an_estimator_that_leaves_ports_empty_is_named_as_a_cause():
    with pytest.raises(faa.InputError, match="estimator of your own has to fill in"):
        run(["exhaustive"], TEST[:2], pilot_rounds=1, estimator=lambda pilots, *_: pilots)


def test_a_pilot_mask_has_to_keep_the_zones():
    with pytest.raises(faa.InputError, match="does not fill the zones"):
        run({"spy": Spy(SYSTEM, np.arange(24) < 6)}, pilot_rounds=1)
