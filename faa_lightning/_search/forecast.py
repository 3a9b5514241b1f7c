"""A forecast of what each swap of one mask gains on a channel, for about the price of eight trials.

Let x be the precoder's block of the bordered inverse X (see `swaps`), and z = X·[e; 0] its adjoint for ‖e‖².
A port that would enter sees the residuals r = ξᴴx and q = ξᴴz, where ξ is its column of the bordered
matrix, here without the small term in G². A port that would leave has its own rows e of x and y of z. The
change of ‖e‖² is a sum of products of these four. Its coefficients would cost a trial each, but vary little
from channel to channel, so they are fitted for each swap. Forecasts only order the trials.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel_in_place
from faa_lightning._search.products import multiply, multiply_add

FORECAST_TERMS = 8


class Forecast(NamedTuple):
    """The fitted forecast for the swaps of one mask."""

    swaps: np.ndarray  # [S, 2]
    weights: np.ndarray  # [S, FORECAST_TERMS]
    ports: np.ndarray  # [C], the ports that `swaps` bring in, ascending
    columns: np.ndarray  # float32 [C, M], their part of ξ that no channel changes
    rows: np.ndarray  # [S], the place of each swap's port in `ports`


def forecast_terms(forecast: Forecast, states: np.ndarray, h: np.ndarray) -> np.ndarray:
    """The inputs of the forecast for each swap, [S, FORECAST_TERMS], from the `states` on h [F, K, N].

    They are 1, and the products r·r, e·e, r·e, q·r, q·e, y·r and y·e, each divided by ‖e‖², as a mean over F.
    """
    users, (count, size) = h.shape[1], forecast.columns.shape
    rows, terms = np.empty((size + users + count, 2 * users), np.complex64), np.zeros(forecast.weights.shape)
    _add_terms(
        forecast, states, h, np.empty((count, users), np.complex64), rows, rows.view(np.float32), terms
    )
    return terms


@kernel_in_place
def _add_terms(
    forecast: Forecast,
    states: np.ndarray,
    h: np.ndarray,
    entering: np.ndarray,
    rows: np.ndarray,
    parts: np.ndarray,
    terms: np.ndarray,
) -> None:
    """`rows` is scratch for x and z, conjugated, and below them r and q. `parts` is its view as floats."""
    users, size, inputs = h.shape[1], forecast.columns.shape[1], states.shape[1]
    half, residuals = 2 * users, rows[inputs:]
    for c in range(len(h)):
        for k in range(users):
            for j in range(inputs):
                rows[j, k] = states[c, j, size + k]
            for j in range(len(entering)):
                entering[j, k] = h[c, k, forecast.ports[j]]
        multiply(rows[:inputs, users:], states[c, :, :size], rows)
        multiply(residuals, forecast.columns, rows)
        multiply_add(residuals, residuals, 1.0, entering, rows[size:])
        total = np.float32(0)
        for slot in range(size):
            for k in range(half):
                total += parts[slot, k] * parts[slot, k]
        for index in range(len(terms)):
            own, residual = parts[forecast.swaps[index, 0]], parts[inputs + forecast.rows[index]]
            adjoint, adjoint_residual = own[half:], residual[half:]
            rr = ee = re = qr = qe = yr = ye = np.float32(0)
            for k in range(half):
                r, q, e, y = residual[k], adjoint_residual[k], own[k], adjoint[k]
                rr, ee, re = rr + r * r, ee + e * e, re + r * e
                qr, qe, yr, ye = qr + q * r, qe + q * e, yr + y * r, ye + y * e
            for term, value in enumerate((total, rr, ee, re, qr, qe, yr, ye)):
                terms[index, term] += value / (total * len(h))
