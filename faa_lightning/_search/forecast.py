"""A forecast of what each swap of one mask gains on a channel, for about the price of eight trials.

Let x be the precoder's block of the bordered inverse X (see `swaps`), and z = X·[e; 0] its adjoint for ‖e‖².
A port that would enter sees the residuals r = ξᴴx and q = ξᴴz, where ξ is its column of the bordered
matrix, here without the small term in G². A port that would leave has its own rows e of x and y of z. The
change of ‖e‖² is a sum of products of these four. Its coefficients would cost a trial each, but vary little
from channel to channel, so they are fitted for each swap. Forecasts only order the trials.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel
from faa_lightning._search.model import SwapModel
from faa_lightning._search.swaps import MaskCircuit

FORECAST_TERMS = 8
# Relative to each term's own size. It keeps a fit on a handful of channels finite.
_RIDGE = 1e-6
# A near miss is worth a trial too. In standard deviations of the swap's gain; chosen on validation.
_OPTIMISM = 0.5


class Forecast(NamedTuple):
    swaps: np.ndarray  # [S, 2]
    weights: np.ndarray  # float32 [S, FORECAST_TERMS]
    ports: np.ndarray  # [C], the ports that `swaps` bring in, ascending
    columns: np.ndarray  # float32 [C, M], their part of ξ that no channel changes


def forecast_of(model: SwapModel, circuit: MaskCircuit, swaps: np.ndarray, weights: np.ndarray) -> Forecast:
    """For those of `swaps` [S, 2] that have any `weights` [S, FORECAST_TERMS]."""
    kept = weights.any(axis=1)
    ports = np.unique(swaps[kept, 1])
    columns = 2 * (circuit.form[1] * model.interaction[np.ix_(ports, circuit.ports)]).real
    return Forecast(swaps[kept], weights[kept].astype(np.float32), ports, columns.astype(np.float32))


@kernel
def forecast_terms(forecast: Forecast, state: np.ndarray, h: np.ndarray) -> np.ndarray:
    """The inputs of the forecast for each swap, [S, FORECAST_TERMS], from a tracker's `state` on h [K, N].

    They are 1, and the products r·r, e·e, r·e, q·r, q·e, y·r and y·e, each divided by ‖e‖².
    """
    users, size = len(h), forecast.columns.shape[1]
    left, solution = np.ascontiguousarray(state[:, :size]), state[:, size : size + users]
    both = np.hstack((solution, np.dot(left, np.ascontiguousarray(solution[:size]))))  # x and z, conjugated
    entering = np.empty((len(forecast.ports), users), np.complex64)
    for row in range(len(entering)):
        for k in range(users):
            entering[row, k] = h[k, forecast.ports[row]]
    own, through_users = both.view(np.float32), np.dot(entering, both[size:]).view(np.float32)
    residuals, half, total = np.dot(forecast.columns, own[:size]), 2 * users, np.float32(0)
    for slot in range(size):
        for k in range(half):
            total += own[slot, k] * own[slot, k]
    terms, rows = (
        np.empty((len(forecast.swaps), FORECAST_TERMS)),
        np.searchsorted(forecast.ports, forecast.swaps[:, 1]),
    )
    for index in range(len(terms)):
        leaving, near, far = own[forecast.swaps[index, 0]], residuals[rows[index]], through_users[rows[index]]
        rr = ee = re = qr = qe = yr = ye = np.float32(0)
        for k in range(half):
            r, q, e, y = near[k] + far[k], near[half + k] + far[half + k], leaving[k], leaving[half + k]
            rr, ee, re = rr + r * r, ee + e * e, re + r * e
            qr, qe, yr, ye = qr + q * r, qe + q * e, yr + y * r, ye + y * e
        for term, value in enumerate((total, rr, ee, re, qr, qe, yr, ye)):
            terms[index, term] = value / total
    return terms


def promising_swaps(forecast: Forecast, state: np.ndarray, h: np.ndarray) -> np.ndarray:
    """The swaps [P, 2] that are forecast to gain, best first."""
    gains = np.einsum("st,st->s", forecast_terms(forecast, state, h), forecast.weights)
    return forecast.swaps[np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]]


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
