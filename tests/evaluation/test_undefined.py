"""Arrays with no sidelobe region, runs with no target, and arrays that are no grid."""

import json

import numpy as np
import pytest
from physics.references import SMALL, rayleigh

from faa_lightning import Array, Backend, Results, System, compare, synthetic_channels

TINY = Array(shape=(6, 1), aperture=(0.8, 0), active=2, zones=(1, 1))
PSLL_KEYS = (
    "psll_db",
    "psll_worst_db",
    "psll_realized_db",
    "psll_realized_worst_db",
    "broadside_null_fraction",
)


@pytest.mark.parametrize("kind", ["equal_amplitude", "realized"])
@pytest.mark.parametrize("load", [None, 50])
def test_no_sidelobe_region_is_neither_a_pass_nor_a_fail(kind, load, tmp_path):
    system = System(TINY.replace(idle_load=load))
    compare(["exhaustive", "uniform"], rayleigh(4, 2, 6), system, psll_target_kind=kind, timing=False).save(
        tmp_path
    )
    stored, results = (
        json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail),
        Results.load(tmp_path),
    )
    for row in stored["selectors"].values():
        assert all(row[key] is None for key in (*PSLL_KEYS, "psll_pass_fraction"))
    assert results.summary == stored and np.isnan(results["uniform"]["psll_db"]).all()
    assert (stored["optimum"]["masks"], stored["optimum"]["psll_target_db"], stored["notes"]) == (
        15,
        None,
        [],
    )
    text = " ".join(str(results).split())
    assert "PSLL not defined" in text and not any(word in text for word in ("nan", "target", "Realized"))


def test_the_report_of_an_array_without_sidelobes(tmp_path):
    system = System(TINY.replace(idle_load=50))
    compare(["exhaustive", "gain"], rayleigh(9, 2, 6), system, outage_thresholds=[0.01, 7]).write_report(
        tmp_path
    )
    figures = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert figures == {"rate_box", "rate_cdf", "outage", "masks", "patterns"}
    tables = {path.stem: path.read_text("utf-8") for path in (tmp_path / "tables").glob("*.csv")}
    assert {"outage", "optimum"} <= tables.keys() and "nan" not in "".join(tables.values()).lower()
    assert "its PSLL is not defined" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("kind", ["equal_amplitude", "realized"])
def test_no_target_leaves_the_psll_and_drops_the_pass(kind):
    system = System(SMALL.replace(idle_load=50))
    results = compare(["uniform"], rayleigh(3, 2, 24), system, psll_target_db=None, psll_target_kind=kind)
    row, text = results.summary["selectors"]["uniform"], " ".join(str(results).split())
    assert row["psll_pass_fraction"] is None and all(row[key] is not None for key in PSLL_KEYS)
    assert "no PSLL target" in text and "On target" not in text


def test_a_ring_is_not_called_a_grid_and_one_port_has_no_spacing():
    angles = 2 * np.pi * np.arange(7) / 7
    system = System(
        Array(positions=np.c_[np.cos(angles), np.sin(angles)], active=1), Backend(max_voltage_sq=None)
    )
    results = compare(["gain"], rayleigh(3, 1, 7), system, timing=False)
    row = results.summary["selectors"]["gain"]
    assert (
        row["min_spacing"] is None and row["budget_usage"]["voltage"] is None and row["budget_usage"]["power"]
    )
    assert "1 of 7 ports from given coordinates, no voltage limit" in str(results)


def test_conventional_keeps_the_path_loss_too():
    """Under the median noise, a gain that all users share cancels. So only the users' ratio may matter."""
    raw = System(SMALL, Backend(precoder="mmse", normalise=False))
    kept = compare(["conventional"], synthetic_channels(5, SMALL, users=1, normalise=False), raw)
    usual = compare(
        ["conventional"], synthetic_channels(5, SMALL, users=1), System(SMALL, Backend(precoder="mmse"))
    )
    np.testing.assert_allclose(kept["conventional"]["rate_em"], usual["conventional"]["rate_em"], rtol=1e-5)
