"""A forecast of what each swap of one mask gains on a channel, for about the price of eight trials.

Let x be the precoder's block of the bordered inverse X (see `swaps`), and z = X·[e; 0] its adjoint for ‖e‖².
A port that would enter sees the residuals r = ξᴴx and q = ξᴴz, where ξ is its column of the bordered
matrix, here without the small term in G². A port that would leave has its own rows e of x and y of z. The
change of ‖e‖² is a sum of products of these four. Its coefficients would cost a trial each, but vary little
from channel to channel, so they are fitted for each swap. Forecasts only order the trials.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel

FORECAST_TERMS = 8


class Forecast(NamedTuple):
    """The fitted forecast for the swaps of one mask."""

    swaps: np.ndarray  # [S, 2]
    weights: np.ndarray  # float32 [S, FORECAST_TERMS]
    ports: np.ndarray  # [C], the ports that `swaps` bring in, ascending
    columns: np.ndarray  # float32 [C, M], their part of ξ that no channel changes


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
