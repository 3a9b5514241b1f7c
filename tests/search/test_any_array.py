"""The searches on free layouts, with no target, in the textbook setting, and for the weakest user."""

import itertools

import numpy as np
import pytest
import torch
from physics.test_any_array import RING
from physics.test_textbook_setting import LINE, TEXTBOOK
from search.cases import QUICK

from faa_lightning import Array, Backend, System, load_selector, make_selector
from faa_lightning._search import Problem, make_design
from faa_lightning._search.settings import AdaptiveSettings
from faa_lightning.channels import rayleigh_channels
from faa_lightning.physics._geometry import port_zones, zone_quotas
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._link import Link
from faa_lightning.selectors._design_files import save_design

NO_TARGET = Goal(psll_target_db=None)
SCATTERED = np.random.default_rng(3).uniform([5, 1], [7.5, 2.6], (12, 2))
UNEQUAL = Array(positions=SCATTERED, port_zones=[0, 1, 2, 1, 1, 2, 0, 1, 1, 2, 1, 1], active=5)


def drawn(system, count, users, part="test", scale=1.0):
    h = rayleigh_channels(count, system.array, users=users, part=part, normalise=system.backend.normalise)
    return h * np.asarray(scale, np.float32)


def merit(system, goal, h, masks):
    """By the plain definition, for one mask [N] or one for each channel."""
    ports = np.nonzero(np.broadcast_to(masks, (len(h), h.shape[-1])))[1].reshape(len(h), -1)
    rates = Link(system, torch.tensor(h), ports).rates.numpy()
    return rates.min(1) if goal.objective == "min_rate" else rates.sum(1)


def every_mask(system, goal):
    array, zones = system.array, port_zones(system.array)
    choices = itertools.combinations(range(array.ports), array.active)
    masks = np.array([np.isin(range(array.ports), ports) for ports in choices])
    masks = masks[[(np.bincount(zones, mask) == zone_quotas(array)).all() for mask in masks]]
    return (
        masks if goal.psll_target_db is None else masks[goal.level_db(system, masks) <= goal.psll_target_db]
    )


def check_against_brute_force(system, goal, folder, users=2, scale=1.0, tolerance=1e-3):
    train, test = drawn(system, 12, users, "train", scale), drawn(system, 3, users, "test", scale)
    save_design(make_design(system, train, train, goal, QUICK, AdaptiveSettings()), folder)
    designed, adaptive = (load_selector(folder / f"{name}.npz") for name in ("designed", "adaptive"))
    search = make_selector("search", system, start=adaptive, moves=4096)
    masks = every_mask(system, goal.for_system(system))
    both = np.concatenate([train, test])
    table = np.array([merit(system, goal, both, mask) for mask in masks])
    assert merit(system, goal, train, designed.mask).mean() >= table[:, :12].mean(1).max() - tolerance
    found = [merit(system, goal, test, selector(test)) for selector in (designed, adaptive, search)]
    assert (found[1] >= found[0] - 1e-9).all()
    np.testing.assert_allclose(found[2], table[:, 12:].max(0), atol=tolerance)
    for mask in (designed.mask, *adaptive(test), *search(test)):
        assert (masks == mask).all(1).any()


@pytest.mark.parametrize("target_db", [None, -2.5])
def test_a_free_layout_with_unequal_zones(tmp_path, target_db):
    check_against_brute_force(System(UNEQUAL), Goal(psll_target_db=target_db), tmp_path)
    header, first, *_ = (tmp_path / "designed.csv").read_text().splitlines()
    assert header == "port,x_wavelengths,y_wavelengths"
    port, *place = map(float, first.split(","))
    np.testing.assert_allclose(place, SCATTERED[int(port)])


@pytest.mark.parametrize("precoder", ["rzf", "mrt", "zf", "mmse", "wmmse"])
def test_the_weakest_user_under_every_precoder(tmp_path, precoder):
    array = Array(shape=(7, 1), aperture=(2, 0), active=3, zones=(1, 1))
    system = System(array, Backend(precoder=precoder, wmmse_iterations=6))
    goal = NO_TARGET.replace(objective="min_rate")
    check_against_brute_force(system, goal, tmp_path)
    assert load_selector(tmp_path / "designed.npz")._goal == goal


@pytest.mark.parametrize(("active", "users"), [(1, 1), (1, 2), (3, 1), (2, 2), (8, 2)])
@pytest.mark.parametrize("loss_db", [0, 180])
def test_the_textbook_setting_on_a_small_aperture(tmp_path, active, users, loss_db):
    system = System(LINE.replace(active=active), TEXTBOOK.replace(snr_db=15 + loss_db))
    scale = 10 ** (-loss_db / 20) * np.array([[1], [0.1]])[:users]
    check_against_brute_force(system, Goal(), tmp_path, users, scale)


@pytest.mark.parametrize("kind", ["equal_amplitude", "realized"])
@pytest.mark.parametrize("positions", [RING + 3, np.random.default_rng(0).uniform(0, [4, 2], (24, 2))])
def test_the_tracked_sidelobes_of_a_free_layout_are_the_plain_ones(kind, positions):
    system = System(Array(positions=positions, active=10, idle_load=200))
    goal, ports = Goal(psll_target_kind=kind), np.sort(np.random.default_rng(1).permutation(24)[:10])
    swaps = np.array([(slot, port) for slot in (0, 4) for port in np.setdiff1d(range(24), ports)])
    masks = np.tile(np.isin(range(24), ports), (len(swaps), 1))
    masks[range(len(swaps)), ports[swaps[:, 0]]], masks[range(len(swaps)), swaps[:, 1]] = False, True
    levels = goal.level_db(system, masks)
    ranked = np.unique(levels.round(2))
    target_db = ranked[len(ranked) // 2] + 0.008
    permitted = Problem(system, goal.replace(psll_target_db=target_db)).permitted(ports, swaps)
    assert 0 < permitted.sum() < len(swaps)
    np.testing.assert_array_equal(permitted, levels <= target_db - 1e-3)


def test_with_few_ports_the_search_under_wmmse_may_serve_other_users_than_its_start():
    array = Array(shape=(10, 1), aperture=(2, 0), active=2, zones=(1, 1), coupling=False)
    system = System(array, TEXTBOOK.replace(precoder="wmmse", wmmse_iterations=12))
    h = drawn(system, 6, 4)
    found, best = (
        merit(system, NO_TARGET, h, make_selector(name, system, psll_target_db=None, **keys)(h))
        for name, keys in (("search", {"moves": 4096}), ("exhaustive", {}))
    )
    assert (best - found).mean() < 0.1
