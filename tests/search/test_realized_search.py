"""The searches under `psll_target_kind=realized`, against the evaluation's radiation."""

import numpy as np
import pytest
from search.cases import ARRAY, GOAL, channels, quick_design, rates

from faa_lightning import ModelMismatchWarning, System, load_selector, make_selector
from faa_lightning._search import NoFeasibleMask, Problem
from faa_lightning._search.grids import MARGIN_DB
from faa_lightning._search.patterns import end_trial, trial_excess_db
from faa_lightning.physics._geometry import ports_of
from faa_lightning.physics._radiation import Radiation
from faa_lightning.selectors._design_files import save_design

REALIZED = GOAL.replace(psll_target_kind="realized")
LOADED = ARRAY.replace(idle_load=50)


def with_elements(array, folder, convention="open_circuit"):
    """`array` with elements of unequal gain in two polarisations, in units far from 1."""
    u, v = np.linspace(-1, 1, 41), np.linspace(-1, 1, 31)
    x, y = System(array).positions.T[..., None, None]
    gains = np.random.default_rng(0).uniform(0.8, 1.2, (2, array.ports, 1, 1)) * 1e-25
    shapes = np.array([1 - 0.5 * v**2, 0.4j * v])[:, None, None]
    np.savez(
        folder / "p.npz", patterns=gains * shapes * np.exp(2j * np.pi * (x * u[:, None] + y * v)), u=u, v=v
    )
    return array.replace(pattern_file=str(folder / "p.npz"), pattern_convention=convention)


@pytest.mark.parametrize(
    ("load", "drive", "convention"),
    [
        (50, "current", None),
        ("short", "voltage", None),
        (-300j, "current", None),
        (500 + 100j, "voltage", None),
        (None, "voltage", None),
        (None, "current", "open_circuit"),
        (50, "voltage", "terminated"),
    ],
)
def test_the_tracked_level_is_the_radiated_one_through_swaps(load, drive, convention, tmp_path):
    array, rng = ARRAY.replace(idle_load=load, realized_drive=drive), np.random.default_rng(0)
    system = System(with_elements(array, tmp_path, convention) if convention else array)
    problem, radiation = Problem(system, REALIZED.replace(psll_target_db=-40)), Radiation(system)
    ports, limit = problem.zones.random_ports(rng), problem.rules.limit
    pattern = problem.pattern(ports)
    for slot, port in rng.choice(problem.swaps, 30):
        if port not in ports:
            tried, keep = np.where(np.arange(len(ports)) == slot, port, ports), bool(rng.integers(3))
            excess = trial_excess_db(problem.grid, pattern, slot, ports[slot], port, limit, np.inf)
            assert excess - 40 - MARGIN_DB == pytest.approx(radiation.psll_db(tried), abs=1e-4)
            end_trial(problem.grid, pattern, slot, ports[slot], port, limit, keep)
            ports = tried if keep else ports


@pytest.mark.parametrize("elements", [False, True])
def test_every_mask_meets_the_realized_target(elements, tmp_path):
    system, h = System(with_elements(LOADED, tmp_path) if elements else LOADED), channels(6)
    save_design(quick_design(system, REALIZED), tmp_path)
    selectors = [load_selector(tmp_path / f"{name}.npz") for name in ("designed", "adaptive")]
    selectors.append(make_selector("search", system, start=selectors[1], moves=1024))
    masks = np.array([select(h) for select in selectors])
    assert (Radiation(system).psll_db(ports_of(masks)) <= GOAL.psll_target_db).all()
    assert (np.diff([rates(system, h, mask).mean() for mask in masks]) > 0).all()
    if elements:
        (tmp_path / "p.npz").unlink()
        assert np.array_equal(load_selector(tmp_path / "designed.npz")(h), masks[0])


def test_adaptive_says_so_when_another_load_breaks_its_target(tmp_path):
    save_design(quick_design(goal=REALIZED.replace(psll_target_db=-11)), tmp_path)
    system = System(ARRAY.replace(idle_load=0))
    with pytest.warns(ModelMismatchWarning):
        adaptive = load_selector(tmp_path / "adaptive.npz", system)
    designed = Radiation(system).psll_db(ports_of(load_selector(tmp_path / "designed.npz").mask))
    assert designed > -11 and f"{designed:.2f} dB instead" in adaptive.traits.caveats[0]
    assert (Radiation(system).psll_db(ports_of(adaptive(channels(6)))) <= designed + 0.005).all()


def test_a_refusal_names_the_kind_of_target(monkeypatch):
    monkeypatch.setattr("faa_lightning._search.annealing._ATTEMPTS", (512,))
    with pytest.raises(NoFeasibleMask, match="psll_target_kind=realized"):
        quick_design(System(LOADED), REALIZED.replace(psll_target_db=-40))
