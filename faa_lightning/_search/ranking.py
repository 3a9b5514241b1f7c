"""Fitting the forecast of `forecast`, and ranking swaps by it."""

from collections.abc import Iterable

import numpy as np

from faa_lightning._search.circuit import MaskCircuit
from faa_lightning._search.forecast import FORECAST_TERMS, Forecast, forecast_terms
from faa_lightning._search.model import UPLINK, SwapModel
from faa_lightning._search.swaps import Tracker

# Relative to each term's own size. It keeps a fit on a handful of channels finite.
_RIDGE = 1e-6
# A near miss is worth a trial too. In standard deviations of the swap's gain; chosen on validation.
_OPTIMISM = 0.5


def forecast_of(model: SwapModel, circuit: MaskCircuit, swaps: np.ndarray, weights: np.ndarray) -> Forecast:
    """For those of `swaps` [S, 2] that have any `weights` [S, FORECAST_TERMS]."""
    kept = weights.any(axis=1)
    ports, rows = np.unique(swaps[kept, 1], return_inverse=True)
    columns = 2 * (circuit.form[1] * model.interaction[np.ix_(ports, circuit.ports)]).real
    return Forecast(swaps[kept], weights[kept].astype(float), ports, columns.astype(np.float32), rows)


def terms_on(model: SwapModel, forecast: Forecast, tracker: Tracker, h: np.ndarray) -> np.ndarray:
    """`forecast_terms` for the tracker's one channel h [K, N], or their mean over its band h [F, K, N]."""
    states, size = tracker.state, len(tracker.ports)
    if model.precoder == UPLINK:  # its rate follows each user's relative change, not the total one
        states = states[..., : states.shape[1]].copy()
        states[..., size:] /= np.sqrt(np.abs(states.diagonal(axis1=1, axis2=2)[:, None, size:]))
    return forecast_terms(forecast, states, h[None] if h.ndim == 2 else h)


def forecast_gains(model: SwapModel, forecast: Forecast, tracker: Tracker, h: np.ndarray) -> np.ndarray:
    """What each of `forecast.swaps` is forecast to gain, [S] in bit/s/Hz, on h as in `terms_on`."""
    return np.einsum("st,st->s", terms_on(model, forecast, tracker, h), forecast.weights)


def best_first(swaps: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Those of `swaps` [S, 2] whose `gains` [S] are positive, the highest first."""
    kept = (gains > 0).nonzero()[0]
    return swaps.take(kept[(-gains[kept]).argsort(kind="stable")], axis=0)


def promising_swaps(model: SwapModel, forecast: Forecast, tracker: Tracker, h: np.ndarray) -> np.ndarray:
    """The swaps [P, 2] that are forecast to gain, best first."""
    return best_first(forecast.swaps, forecast_gains(model, forecast, tracker, h))


def fitted_weights(samples: Iterable[tuple[np.ndarray, np.ndarray]], count: int) -> np.ndarray:
    """The least-squares weights [S, FORECAST_TERMS] of S = `count` swaps.

    Each of `samples` holds one channel's `forecast_terms`, and the true gains [S] on it.
    """
    gram, channels = np.zeros((count, FORECAST_TERMS + 1, FORECAST_TERMS + 1)), 0
    for terms, gains in samples:
        row = np.column_stack([terms, gains])
        if np.isfinite(row).all():
            gram, channels = gram + row[:, :, None] * row[:, None], channels + 1
    gram /= max(channels, 1)
    normal = gram[:, :-1, :-1]
    ridge = (_RIDGE * normal + 1e-30) * np.eye(FORECAST_TERMS)
    weights = np.linalg.solve(normal + ridge, gram[:, :-1, -1:])[..., 0]
    weights[:, 0] += _OPTIMISM * np.sqrt(np.maximum(gram[:, -1, -1] - gram[:, 0, -1] ** 2, 0))
    return weights
