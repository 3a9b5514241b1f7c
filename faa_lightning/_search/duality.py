"""The surrogate for `wmmse`: the sum rate of the dual uplink.

Under one limit tr(WᴴΞ_μW) ≤ 1, the best linear precoder has the sum rate of an uplink with MMSE receivers,

    R(q, μ) = −Σ_k log₂ E_kk,    E = (I + Q^½ H Ξ_μ⁻¹ Hᴴ Q^½ / N₀)⁻¹,

at the best powers Q = diag(q) with Σq = 1. The three limits together give the least of these over μ. R is
stationary in q and μ at that saddle point, so near one mask both can be held still, and the error of a
swap's gain is of second order. With q folded into the channel, E is a block of what the tracker follows.

R has many local optima in q, one for each set of users that is served. `wmmse` settles in one of them, and
seldom in the best. So the real precoder says which users are served, and only their powers are found here.
"""

import numpy as np

from faa_lightning._search.backend import PreparedChannels, with_weights
from faa_lightning._search.circuit import metric_matrix
from faa_lightning._search.model import SwapModel

_WEIGHT_STEPS, _POWER_STEPS = 4, 3
# μ is shared by the channels, and varies little among them, so a few are enough to find it.
_WEIGHT_CHANNELS = 4
# The least share of a budget in μ, and of a user in q. Neither could grow back from zero.
_FLOOR = 1e-4
# A user with less than this share of the users' mean rate counts as dropped, and its channel is scaled so.
_DROPPED, _SILENCED = 0.02, 1e-3


def without_dropped_users(channels: PreparedChannels, user_rates: np.ndarray) -> PreparedChannels:
    """`channels` with the users silenced that get next to none of the real `user_rates` [C, K]."""
    dropped = user_rates < _DROPPED * user_rates.mean(axis=1, keepdims=True)
    return channels._replace(h=channels.h * np.where(dropped, _SILENCED, 1.0)[..., None])


def at_saddle(
    model: SwapModel, ports: np.ndarray, channels: PreparedChannels
) -> tuple[SwapModel, PreparedChannels]:
    """The model with μ, and the channels with q, that suit the mask `ports` [M]."""
    if not len(channels.h):
        return model, channels
    block, users = model.interaction[np.ix_(ports, ports)], channels.h.shape[1]
    h = channels.h[..., ports] / np.sqrt(channels.noise)[:, None, None]
    costs = np.array([metric_matrix(form, block) for form in model.forms / model.budgets[:, None]])
    weights = _budget_weights(costs, h[:_WEIGHT_CHANNELS], np.isfinite(model.budgets))
    gram = h @ np.linalg.inv(np.tensordot(weights, costs, 1)) @ _adjoint(h)
    powers = np.full(h.shape[:2], 1 / users)
    for _ in range(_POWER_STEPS):
        powers = _better_powers(_errors(gram, powers), powers)
    weighted = channels._replace(h=channels.h * np.sqrt(users * powers)[..., None])
    return with_weights(model, weights, noise_loaded=True), weighted


def _budget_weights(costs: np.ndarray, h: np.ndarray, is_set: np.ndarray) -> np.ndarray:
    """μ [3] for the budgets' matrices `costs` [3, M, M]. A budget that is overused gains weight."""
    weights, powers = is_set / is_set.sum(), np.full(h.shape[:2], 1 / h.shape[1])
    for _ in range(_WEIGHT_STEPS):
        beams = np.linalg.inv(np.tensordot(weights, costs, 1)) @ _adjoint(h)
        errors = _errors(h @ beams, powers)
        # −∂R/∂μ_i is proportional to what these currents use of budget i.
        currents = (beams * np.sqrt(powers)[:, None]) @ (errors / np.sqrt(_diagonal(errors))[:, None])
        columns = currents.swapaxes(0, 1).reshape(len(costs[0]), -1)
        use = (costs * (columns.conj() @ columns.T)).sum(axis=(1, 2)).real
        weights = np.maximum(weights * (use / (weights @ use)) ** 3, _FLOOR) * is_set
        weights, powers = weights / weights.sum(), _better_powers(errors, powers)
    return weights


def _errors(gram: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """E [C, K, K]."""
    roots = np.sqrt(powers)
    return np.linalg.inv(np.eye(gram.shape[-1]) + roots[:, :, None] * gram * roots[:, None])


def _better_powers(errors: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """One step towards the q [C, K] at which more power is worth the same to every user.

    ∂R/∂log q_j is proportional to user j's own gain, 1 − E_jj, less the harm Σ_{k≠j} |E_kj|²/E_kk.
    """
    diagonal = _diagonal(errors)
    benefit, harm = 1 - diagonal, (np.abs(errors) ** 2 / diagonal[..., None]).sum(axis=1) - diagonal
    price = (benefit - harm).sum(axis=1, keepdims=True)
    powers = powers * benefit / np.maximum(harm + price * powers, np.finfo(float).tiny)
    powers = np.maximum(powers, _FLOOR / powers.shape[1])
    return powers / powers.sum(axis=1, keepdims=True)


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return matrices.diagonal(axis1=-2, axis2=-1).real


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
