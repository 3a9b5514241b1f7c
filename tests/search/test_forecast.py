"""The forecast that orders the trials of `adaptive`."""

import numpy as np
import pytest
from search.cases import ARRAY, GOAL, channels, quick_design, rates

from faa_lightning import System
from faa_lightning._search import CodebookClimb
from faa_lightning._search.backend import prepare_channels
from faa_lightning._search.circuit import mask_circuit
from faa_lightning._search.design import make_design
from faa_lightning._search.forecast import FORECAST_TERMS, forecast_terms
from faa_lightning._search.problem import Problem
from faa_lightning._search.ranking import fitted_weights, forecast_of
from faa_lightning._search.schedule import learn_swaps
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings
from faa_lightning._search.swaps import start_tracker
from faa_lightning.selectors._adaptive import Adaptive


def test_the_fit_is_least_squares_raised_by_half_a_deviation():
    rng = np.random.default_rng(0)
    terms, gains = rng.standard_normal((60, 3, FORECAST_TERMS)), rng.standard_normal((60, 3))
    terms[..., 0] = 1
    found = fitted_weights([*zip(terms, gains, strict=True), (terms[0], gains[0] * np.nan)], 3)
    for swap in range(3):
        expected = np.linalg.lstsq(terms[:, swap], gains[:, swap])[0]
        expected[0] += gains[:, swap].std() / 2
        np.testing.assert_allclose(found[swap], expected, atol=1e-5)


def test_forecasts_follow_the_evaluation_on_other_channels():
    system = System(ARRAY)
    problem, ports = Problem(system, GOAL), quick_design().codebook.ports[0]
    weights = learn_swaps(problem, ports, prepare_channels(channels(160, "train"), system))[0]
    circuit, h = mask_circuit(problem.model, ports), channels(60)
    forecast = forecast_of(problem.model, circuit, problem.swaps, weights)
    predicted, true = [], []
    for channel in (prepare_channels(one[None], system) for one in h):
        state = start_tracker(problem.model, circuit, channel.h, channel.noise).state
        predicted.append((forecast_terms(forecast, state, channel.h) * forecast.weights).sum(axis=1))
    for slot, port in forecast.swaps:
        mask = problem.mask(np.where(np.arange(len(ports)) == slot, port, ports))
        assert system.psll_db(mask) <= GOAL.psll_target_db
        true.append(rates(system, h, mask) - rates(system, h, problem.mask(ports)))
    # Without each swap's mean, which would need no channel.
    predicted, true = (values - values.mean(axis=0) for values in (np.array(predicted), np.array(true).T))
    assert np.corrcoef(predicted.ravel(), true.ravel())[0, 1] > 0.7


@pytest.mark.parametrize("active", [12, 48], ids=["one channel to learn from", "no idle port"])
def test_too_little_to_fit_is_no_fault(active):
    system, h = System(ARRAY.replace(active=active)), channels(5)
    effort = DesignedSettings(population=1, generations=0, moves=1)
    design = make_design(system, h[:1], h[1:2], GOAL, effort, AdaptiveSettings())
    assert np.isfinite(design.codebook.forecasts).all()
    problem = Problem(system, GOAL)
    found, fixed = (
        Adaptive(CodebookClimb(problem, design.codebook, 30))(h),
        problem.mask(design.codebook.ports[0]),
    )
    assert (rates(system, h, found) >= rates(system, h, fixed) - 1e-9).all()
