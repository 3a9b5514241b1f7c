"""Searches and stored selectors in sidelobe regions other than the paper's."""

import numpy as np
import pytest
from search.cases import ARRAY, channels, quick_design

from faa_lightning import (
    Array,
    InputError,
    ModelMismatchWarning,
    System,
    compare,
    load_selector,
    make_selector,
)
from faa_lightning._search.annealing import violation_of
from faa_lightning._search.grids import MARGIN_DB
from faa_lightning._search.problem import Problem
from faa_lightning.physics._goal import Goal
from faa_lightning.selectors._design_files import save_design

SCANNED = ARRAY.replace(scan_deg=40)
LINE = Array(shape=(24, 1), aperture=(9.0, 0), active=10, zones=(1, 1))
FREE = Array(positions=np.random.default_rng(0).uniform(0, [3, 2], (30, 2)), active=12)


@pytest.mark.parametrize(
    "array",
    [
        SCANNED,
        ARRAY.replace(main_lobe=0.3),
        ARRAY.replace(main_lobe=(0.2, 0.5), scan_deg=(60, 0)),
        ARRAY.replace(main_lobe=0.3, idle_load=50),
        FREE.replace(main_lobe=0.45, scan_deg=(10, 50)),
        LINE.replace(main_lobe=0.07, scan_deg=30),
        LINE.replace(shape=(1, 24), aperture=(0, 9.0), scan_deg=30),
    ],
)
def test_the_kernels_find_the_level_of_the_evaluation(array):
    system, goal = System(array), Goal(psll_target_db=-40, psll_target_kind="realized")
    problem, rng = Problem(system, goal), np.random.default_rng(0)
    for ports in (problem.zones.random_ports(rng) for _ in range(8)):
        found = violation_of(problem, ports) - 40 - MARGIN_DB
        assert found == pytest.approx(goal.level_db(system, problem.mask(ports)), abs=1e-3)


def test_a_design_keeps_its_target_over_the_scan_and_opens_in_any_region(tmp_path):
    system, h = System(SCANNED), channels(6)
    save_design(quick_design(system, Goal(psll_target_db=-7.5)), tmp_path)
    masks = load_selector(tmp_path / "adaptive.npz")(h)
    assert (system.psll_db(masks) <= -7.5).all() and len(np.unique(masks, axis=0)) > 1
    for keys, difference in [
        ({"scan_deg": 90}, "array.scan_deg was 40, now 90"),
        ({"main_lobe": "first_null"}, "array.main_lobe was nominal, now first_null"),
    ]:
        other = System(SCANNED.replace(**keys))
        with pytest.warns(ModelMismatchWarning, match=difference):
            adaptive = load_selector(tmp_path / "adaptive.npz", other)
        results = compare({"adaptive": adaptive}, h, other, psll_target_db=None, timing=False)
        assert (results["adaptive"]["mask"] == masks).all()
        np.testing.assert_allclose(results["adaptive"]["psll_db"], other.psll_db(masks))
        assert sum(difference in note for note in results.summary["notes"]) == 1


@pytest.mark.parametrize(
    ("keys", "goal", "message"),
    [
        ({"main_lobe": "first_null"}, {}, "a wide beam would cheat"),
        ({"scan_deg": 30, "idle_load": 50}, {"psll_target_kind": "realized"}, "only for a few beams"),
    ],
)
def test_a_level_that_cannot_be_a_target_is_refused(keys, goal, message):
    with pytest.raises(InputError, match=message):
        make_selector("search", System(ARRAY.replace(**keys)), **goal)


def test_a_target_beyond_reach_names_the_region():
    """At a pitch of one wavelength, any scan brings in a grating lobe at 0 dB."""
    array = Array(shape=(4, 1), aperture=(3, 0), active=3, zones=(1, 1), scan_deg=10)
    with pytest.raises(InputError, match=r"under array.scan_deg=10. The best PSLL reached is -?0.00 dB"):
        make_selector("search", System(array))


def test_a_genetic_search_passes_haupts_thinned_line():
    array = Array(shape=(200, 1), aperture=(99.5, 0), active=154, zones=(1, 1), main_lobe=1.26 / 99.5)
    x = System(array).positions[make_selector("psll_iga", System(array), generations=60).mask, 0]
    field = np.exp(2j * np.pi * np.outer(np.linspace(1.26 / 99.5, 1, 10_000), x)).mean(axis=1)
    assert 20 * np.log10(abs(field).max()) < -22.14


def test_genetic_masks_are_made_and_cached_for_their_region(tmp_path):
    def mask(array):
        return make_selector("psll_iga", System(array), cache_dir=tmp_path, generations=40).mask

    arrays = ARRAY, ARRAY.replace(scan_deg=80), ARRAY.replace(main_lobe=(0.6, 0.9))
    masks = np.array([mask(array) for array in arrays])
    assert [System(array).psll_db(masks).argmin() for array in arrays] == [0, 1, 2]
    assert (mask(ARRAY.replace(main_lobe="first_null")) == masks[0]).all()


def test_the_conventional_array_is_measured_in_the_same_region():
    conventional = make_selector("conventional", System(Array(scan_deg=60)))
    # Steered 60° to one side, its grating lobe is highest near the horizon of the other.
    phases = np.exp(2j * np.pi * conventional.system.positions[conventional.mask] * (1 + np.sin(np.pi / 3)))
    expected = 20 * np.log10(abs(phases.mean(axis=0)).max())
    assert conventional.system.psll_db(conventional.mask) == pytest.approx(expected, abs=0.05)
