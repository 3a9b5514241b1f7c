"""`adaptive` and `search` on bands, and `adaptive` with a price for switching."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from search.cases import ARRAY, GOAL, channels, quick_design

from faa_lightning import Backend, System, load_selector, make_selector
from faa_lightning._search import CodebookClimb, Problem
from faa_lightning._search.backend import prepare_channels
from faa_lightning.channels._bands import band_noise, normalise_bands
from faa_lightning.evaluation._metrics import link_metrics
from faa_lightning.selectors._adaptive import Adaptive
from faa_lightning.selectors._design_files import save_design

SYSTEM = System(ARRAY)
design = functools.cache(quick_design)


def conjugate(h, noise, budgets):
    return h.mH


MODELS = {
    "rzf": (SYSTEM, GOAL),
    "wmmse": (System(ARRAY, Backend(precoder="wmmse", wmmse_iterations=5)), GOAL),
    "own": (System(ARRAY, Backend(precoder=conjugate)), GOAL),
    "loaded": (System(ARRAY.replace(idle_load=50)), GOAL),
    "realized": (SYSTEM, GOAL.replace(psll_target_kind="realized", psll_target_db=-7.0)),
    "weakest": (System(ARRAY, Backend(precoder="mmse")), GOAL.replace(objective="min_rate")),
    "path loss": (System(ARRAY, Backend(precoder="mmse", normalise=False)), GOAL),
}


def bands(count, subcarriers=3):
    """Subcarriers that are partly alike, and of unequal power."""
    own = channels(count * subcarriers).reshape(count, subcarriers, 4, -1)
    return (channels(count, "validation")[:, None] + 0.6 * own) * np.linspace(1, 2, subcarriers)[
        :, None, None
    ]


def band_rates(system, h, masks, goal=GOAL):
    """By the evaluation, which shares no code with the search."""
    seen, width = normalise_bands(system, h), h.shape[1]
    masks = np.broadcast_to(masks, (len(h), h.shape[-1])).repeat(width, axis=0)
    noise = band_noise(system, seen).repeat(width)
    found = link_metrics(system, seen.reshape(-1, *h.shape[2:]), masks, noise=noise)
    return (
        found["min_user_rate" if goal.objective == "min_rate" else "rate_em"].reshape(-1, width).mean(axis=1)
    )


def adaptive(system=SYSTEM, goal=GOAL, trials=30, price=None):
    return Adaptive(CodebookClimb(Problem(system, goal), design().codebook, trials, price))


def moved(masks, previous):
    return (masks & ~previous).sum(axis=-1)


@pytest.mark.parametrize("precoder", ["rzf", "mmse", "wmmse", conjugate])
def test_a_subcarrier_with_its_path_loss_keeps_the_noise_of_its_band(precoder):
    system = System(ARRAY, Backend(precoder=precoder, normalise=False, wmmse_iterations=5))
    problem, h, masks = Problem(system, GOAL), bands(1) * 0.1, design().codebook.ports[:2]
    prepared = prepare_channels(normalise_bands(system, h), system)
    expected = [band_rates(system, h, problem.mask(ports))[0] for ports in masks]
    np.testing.assert_allclose(problem.band_rates(masks, prepared), expected, rtol=1e-8)
    np.testing.assert_allclose(problem.user_rates(masks[0], prepared).sum(axis=1).mean(), expected[0])


@pytest.mark.parametrize("model", MODELS)
def test_each_selector_improves_on_the_last_over_the_band(model):
    (system, goal), h = MODELS[model], bands(3)
    select = adaptive(system, goal, trials=10)
    masks = [np.tile(select.pilot_mask, (3, 1)), select(h)]
    masks.append(make_selector("search", system, start=select, moves=512)(h))
    gains = np.diff([band_rates(system, h, own, goal) for own in masks], axis=0)
    assert (goal.level_db(system, np.array(masks)) <= goal.psll_target_db).all()
    assert gains.min() >= -1e-9 and gains[0].max() > 0


def test_without_trials_it_takes_the_codebook_mask_that_is_best_on_the_band():
    h, select = bands(8), adaptive(trials=0)
    codebook = select._climb.problem.mask(design().codebook.ports)
    best = np.argmax([band_rates(SYSTEM, h, mask) for mask in codebook], axis=0)
    assert len(set(best)) > 1
    np.testing.assert_array_equal(select(h), codebook[best])


@pytest.mark.parametrize("price", [None, 0.1])
def test_with_trials_to_spare_no_single_swap_pays_on_the_band(price):
    h, select = bands(1), adaptive(trials=10**6, price=price)
    previous, problem = select(bands(2)[1:])[0], select._climb.problem
    found = select(h, previous)[0]
    ports = problem.zones.best_ports(found)
    others = [problem.mask(np.where(np.arange(12) == slot, port, ports)) for slot, port in problem.swaps]
    masks = np.array([found, *(mask for mask in others if problem.is_feasible(mask))])
    worths = band_rates(SYSTEM, h.repeat(len(masks), axis=0), masks) - (price or 0) * moved(masks, previous)
    assert worths.max() < worths[0] + 1e-2


def test_one_subcarrier_is_a_plain_channel_and_equal_ones_add_nothing():
    h, select = channels(4), adaptive(trials=10**6)
    np.testing.assert_array_equal(select.choose(normalise_bands(SYSTEM, h[:, None])[:, 0]), select(h))
    np.testing.assert_array_equal(select(h[:, None].repeat(2, axis=1)), select(h))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(list(MODELS)), st.sampled_from([0.0, 0.05, 0.3]), st.integers(0, 99), st.booleans())
def test_a_priced_mask_is_feasible_and_worth_its_switches(model, price, seed, any_mask):
    (system, goal), h, rng = MODELS[model], bands(2, 2), np.random.default_rng(seed)
    select = adaptive(system, goal, 6, price)
    problem = select._climb.problem
    previous = select(h + rng.standard_normal(h.shape))
    if any_mask:  # most likely it misses the target, or a zone's quota
        previous[0] = (
            rng.permutation(previous[0]) if seed % 2 else problem.mask(problem.zones.random_ports(rng))
        )
    found, designed = select(h, previous), select.pilot_mask
    worth = band_rates(system, h, found, goal) - price * moved(found, previous) + 1e-6
    assert all(map(problem.is_feasible, found))
    assert (worth >= band_rates(system, h, designed, goal) - price * moved(designed, previous)).all()
    feasible = np.array([problem.is_feasible(mask) for mask in previous])
    assert (worth >= band_rates(system, h, previous, goal))[feasible].all()


@pytest.mark.parametrize("model", ["rzf", "wmmse", "own"])
def test_a_high_price_keeps_the_last_mask_only_if_it_is_feasible(model):
    select, h = adaptive(*MODELS[model], trials=5, price=1e3), channels(2)
    previous = select(channels(2, "train"))
    np.testing.assert_array_equal(select(h, previous), previous)
    uniform = make_selector("uniform", SYSTEM).mask
    assert SYSTEM.psll_db(uniform) > GOAL.psll_target_db
    assert (SYSTEM.psll_db(select(h, uniform)) <= GOAL.psll_target_db).all()


def test_the_price_comes_from_the_file_or_the_caller(tmp_path):
    priced = design().adaptive.replace(switch_price=1e3)
    save_design(type(design())(**{**vars(design()), "adaptive": priced}), tmp_path)
    h, path, anew = channels(4), tmp_path / "adaptive.npz", adaptive()(channels(4))
    previous = np.roll(anew, 1, axis=0)
    assert (previous != anew).any()
    np.testing.assert_array_equal(load_selector(path)(h, previous), previous)
    np.testing.assert_array_equal(load_selector(path)(h), anew)
    assert "switch price of 1000" in load_selector(path).traits.caveats[0]
    np.testing.assert_array_equal(load_selector(path, switch_price=None)(h, previous), anew)


def test_pilots_go_to_the_mask_that_the_search_starts_from():
    designed = Problem(SYSTEM, GOAL).mask(design().codebook.ports[0])
    np.testing.assert_array_equal(adaptive().pilot_mask, designed)
    np.testing.assert_array_equal(make_selector("search", SYSTEM, start=adaptive()).pilot_mask, designed)
