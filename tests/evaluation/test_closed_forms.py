"""The textbook's closed forms, through the whole of `evaluate`."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from faa_lightning import Results
from faa_lightning.channels import rayleigh_channels

SNR = 10.0


@pytest.fixture
def textbook(in_process, monkeypatch):
    monkeypatch.setattr(Results, "write_report", lambda *_: None)

    def run(ports, *overrides, draws=20_000, users=1, active=1):
        in_process(
            "evaluate",
            *("+experiment=textbook", "data=rayleigh", "selectors=[gain]", "timing=false", "threads=1"),
            *(f"array.shape=[{ports},1]", "array.aperture=[1,0]", f"array.active={active}"),
            *(f"data.users={users}", f"data.split=[0,0,{draws}]", "hydra.run.dir=run", *overrides),
        )
        return Results.load("run")

    return run


def thresholds(*gains):
    """The rates at which one port's |h|² is `gains`."""
    return f"outage_thresholds={np.log2(1 + SNR * np.array(gains)).tolist()}"


def assert_within_interval(results, expected, name="gain"):
    for entry, probability in zip(results.summary["selectors"][name]["outage"], expected, strict=True):
        low, high = entry["ci95"]
        assert low <= probability <= high < low + 0.015


@pytest.mark.parametrize("precoder", ["zf", "mmse"])
def test_one_port_and_one_user_get_shannons_rate(textbook, precoder):
    results = textbook(
        5, "selectors=[gain,exhaustive]", f"backend.precoder={precoder}", "backend.snr_db=23", draws=50
    )
    h = rayleigh_channels(50, results.system.array, users=1, normalise=False).astype(complex)
    for name in results:
        expected = np.log2(1 + 10**2.3 * (abs(h[:, 0]) ** 2).max(axis=1))
        np.testing.assert_allclose(results[name]["rate_em"], expected, rtol=1e-10)


def test_the_outage_of_the_best_of_n_independent_ports(textbook):
    gains = np.array([0.3, 1.0, 2.5])
    results = textbook(6, "data.correlation=iid", "selectors=[gain,random]", thresholds(*gains))
    assert_within_interval(results, (1 - np.exp(-gains)) ** 6)
    # Without CSI, a port is as good as any: the ergodic rate of Rayleigh fading.
    ergodic, row = np.exp(1 / SNR) * special.exp1(1 / SNR) / np.log(2), results.summary["selectors"]["random"]
    assert abs(row["rate_em"] - ergodic) <= row["rate_em_ci95"]


def test_the_outage_of_the_block_model(textbook):
    def below_one(size, shared=0.97):
        """Given the block's common part, each port's power is non-central chi-squared."""
        scale = 2 / (1 - shared)
        return integrate.quad(
            lambda r: np.exp(-r) * stats.ncx2.cdf(scale, 2, scale * shared * r) ** size, 0, 9
        )[0]

    expected = below_one(8) * below_one(5) * below_one(3)
    assert expected == pytest.approx(0.1441, abs=1e-4)
    results = textbook(16, "data.correlation=block", "data.block_sizes=[8,5,3]", thresholds(1))
    assert_within_interval(results, [expected])


def first_zero_forcing_beam(h, noise, budgets):
    beams = h.pinverse()
    beams[..., 1:] = 0
    return beams


def test_the_mean_zero_forcing_gain_is_m_less_k_plus_one(textbook):
    """With all the power on one user's beam, the sum rate is log₂(1 + ρ·gain)."""
    own = f"backend.precoder={{_target_:{__name__}.first_zero_forcing_beam}}"
    results = textbook(6, "data.correlation=iid", "selectors=[full]", own, users=3, active=6, draws=10_000)
    low, high = stats.ttest_1samp((2 ** results["full"]["rate_em"] - 1) / SNR, 0).confidence_interval()
    assert low <= 6 - 3 + 1 <= high < low + 0.1


def test_the_built_in_zero_forcing_has_the_mean_inverse_gain_of_the_wishart_law(textbook):
    """`zf` gives all users the SINR ρ/tr((HHᴴ)⁻¹), and that trace has the mean K/(M − K)."""
    keys = "data.correlation=iid", "selectors=[full]", "backend.precoder=zf"
    traces = SNR / (2 ** textbook(8, *keys, users=3, active=8, draws=10_000)["full"]["min_user_rate"] - 1)
    low, high = stats.ttest_1samp(traces, 0).confidence_interval()
    assert low <= 3 / (8 - 3) <= high < low + 0.02
