"""The conventional array: its shape, its channels, and the terms on which it is compared."""

import numpy as np
import pytest
from hypothesis import given
from physics.references import SMALL, arrays, line, rayleigh

from faa_lightning import (
    Array,
    Backend,
    InputError,
    Results,
    System,
    compare,
    make_selector,
    synthetic_channels,
)
from faa_lightning.channels._settings import SionnaSource, SyntheticSource
from faa_lightning.channels._splits import Splits
from faa_lightning.physics._lattices import half_wave_shape, without_corners
from faa_lightning.selectors._conventional import why_not_by_default

# A grid at λ/4, so that every other port of it is the conventional array of 5 × 3.
FINE = Array(shape=(9, 5), aperture=(2.0, 1.0), active=15, zones=(1, 1))
EVERY_OTHER = (np.indices(FINE.shape) % 2 == 0).all(axis=0).ravel()
H = synthetic_channels(4, FINE, users=3)


def run(array=FINE, precoder="rzf", **options):
    system = System(array, Backend(precoder=precoder))
    return compare({"conventional": "conventional", "fluid": EVERY_OTHER}, H, system, **options)


def test_the_papers_aperture_gives_the_figures_of_a_separate_implementation():
    results = compare(["conventional", "triangular"], synthetic_channels(500))
    rows = results.summary["selectors"].values()
    assert [row["rate_em"] for row in rows] == pytest.approx([85.15, 82.34], abs=0.005)
    assert [row["psll_db"] for row in rows] == pytest.approx([-12.97, -10.25], abs=0.005)
    assert results.system_of("conventional").array.shape == (11, 6)
    assert np.flatnonzero(~results["conventional"]["mask"][0]).tolist() == [0, 65]


@given(arrays())
def test_any_array_has_a_grid_with_no_spare_row(array):
    a, b = half_wave_shape(array)
    assert max((a - 1) * b, a * (b - 1)) < array.active == without_corners((a, b), array.active).sum()


def test_the_grid_has_the_apertures_proportions():
    arrays = Array(aperture=(3, 3)), Array(aperture=(2.5, 5)), line(20, 6)
    assert [half_wave_shape(array) for array in arrays] == [(8, 8), (6, 11), (6, 1)]


@pytest.mark.parametrize("precoder", ["rzf", "wmmse"])
def test_it_equals_a_fluid_array_whose_active_ports_stand_in_its_places(precoder):
    results = run(precoder=precoder)
    for key in ("rate_em", "psll_db", "mean_coupling", "budget_usage"):
        np.testing.assert_allclose(results["conventional"][key], results["fluid"][key], rtol=1e-4)


def test_sionna_gives_it_the_same_rays(tmp_path, monkeypatch):
    pytest.importorskip("sionna")
    monkeypatch.setattr("faa_lightning.channels._sionna_umi._LINKS_PER_CALL", 2 * FINE.ports)  # several calls
    source = SionnaSource(users=3, split=(0, 2, 0), seed=3)
    h = Splits(source, FINE).validation
    keys = {"data": dict(source), "part": "validation", "cache_dir": tmp_path}
    own = make_selector("conventional", System(FINE), **keys).channels_like(h[..., 0])
    np.testing.assert_allclose(own, h[..., EVERY_OTHER], atol=1e-4)


def test_it_pays_for_no_switch():
    real = run(FINE.replace(switch_loss_db=1, off_capacitance_pf=0.2, frequency_hz=3.5e9))
    assert np.array_equal(real["conventional"]["rate_em"], run()["conventional"]["rate_em"])
    assert real.difference("conventional", "fluid")[0] > 0.5


def test_it_suffers_from_a_csi_error_as_much_as_the_fluid_array():
    h, selectors = synthetic_channels(150, FINE, users=3), {"own": "conventional", "fluid": EVERY_OTHER}
    exact, noisy = (compare(selectors, h, System(FINE), csi_error_db=error) for error in (None, -5))
    gap, interval = noisy.difference("own", "fluid")
    assert abs(gap) < 2 * interval < (exact["own"]["rate_em"] - noisy["own"]["rate_em"]).mean() / 4


@pytest.mark.parametrize(
    "h",
    [H[1:], rayleigh(4, 3, FINE.ports), synthetic_channels(4, FINE, users=3, seed=1)],
    ids=["shifted", "not drawn", "other seed"],
)
def test_channels_on_other_paths_are_refused(h):
    with pytest.raises(InputError, match="needs the propagation paths"):
        compare(["conventional"], h, System(FINE))


def test_other_draws_are_named_by_their_keys():
    h = 1e-6 * synthetic_channels(4, FINE, users=3, seed=1, part="train")
    own = make_selector("conventional", System(FINE), data={"seed": 1}, part="train")
    results = compare({"own": own, "fluid": EVERY_OTHER}, h, System(FINE, Backend(precoder="mmse")))
    np.testing.assert_allclose(results["own"]["rate_em"], results["fluid"]["rate_em"], rtol=1e-5)


def test_where_it_does_not_apply():
    measured = System(FINE, impedance=System(FINE).impedance)
    assert "impedance matrix" in why_not_by_default(measured, SyntheticSource())
    assert "another kind of element" in compare(["conventional"], H, measured).summary["notes"][0]
    assert "too small to have sidelobes" in why_not_by_default(
        System(SMALL.replace(active=4)), SyntheticSource()
    )
    with pytest.raises(InputError, match="takes data and part"):
        make_selector("conventional", users=3)


def test_it_is_stored_and_reported_with_its_own_array(tmp_path):
    run(FINE.replace(idle_load=50)).save(tmp_path)
    results = Results.load(tmp_path)
    assert results["conventional"]["mask"].shape == (4, 15) and results.system_of("fluid") is results.system
    results.write_report(tmp_path)
    assert "15 fixed elements" in (tmp_path / "report.html").read_text("utf-8")
