"""The precoders as a textbook writes them, one channel at a time. NumPy only.

`forms` holds the three budget matrices [3, M, M], each divided by its limit, and `h` is [K, M].
"""

from collections.abc import Iterator

import numpy as np


def budget_use(currents: np.ndarray, forms: np.ndarray) -> np.ndarray:
    return np.array([np.vdot(currents, form @ currents).real for form in forms])


def rates(h: np.ndarray, currents: np.ndarray, noise: float) -> np.ndarray:
    power = np.abs(h @ currents) ** 2
    return np.log2(1 + power.diagonal() / (power.sum(axis=1) - power.diagonal() + noise))


def sum_rate(h: np.ndarray, currents: np.ndarray, noise: float) -> float:
    return float(rates(h, currents, noise).sum())


def plain_linear(name: str, h: np.ndarray, noise: float, forms: np.ndarray) -> np.ndarray:
    """The currents [M, K] of mrt, zf or mmse, at the tightest limit."""
    currents = np.linalg.solve(forms.mean(axis=0), h.conj().T)
    if name != "mrt":
        currents = currents @ np.linalg.inv(h @ currents + (name == "mmse") * len(h) * noise * np.eye(len(h)))
    return currents / np.sqrt(budget_use(currents, forms).max())


def plain_wmmse(h: np.ndarray, noise: float, forms: np.ndarray) -> Iterator[np.ndarray]:
    """The currents after each weighted-MMSE iteration from mmse, without end."""
    currents, weights = plain_linear("mmse", h, noise, forms), np.full(3, 1 / 3)
    use = budget_use(currents, forms)
    while True:
        weights = weights * (use / use.max()) ** 2
        weights /= weights.sum()
        gains = h @ currents
        receivers = gains.diagonal() / ((np.abs(gains) ** 2).sum(axis=1) + noise)
        inverse_errors = 1 / (1 - (receivers.conj() * gains.diagonal()).real)
        priorities = inverse_errors * np.abs(receivers) ** 2
        matrix = (h.conj().T * priorities) @ h + noise * priorities.sum() * np.tensordot(weights, forms, 1)
        currents = np.linalg.solve(matrix, h.conj().T * (inverse_errors * receivers))
        use = budget_use(currents, forms)
        currents /= np.sqrt(use.max())
        yield currents


def plain_maxmin(
    h: np.ndarray, noise: float, forms: np.ndarray, exponent: float = 2.0
) -> Iterator[tuple[float, float]]:
    """After each round, without end: the weakest user's best rate so far, and the least bound on it.

    A round takes five steps of q_k ← q_k / SINR_k in the dual uplink, and then multiplies each budget's
    weight by a power of its use. The default `exponent` is that of `plain_wmmse`.
    """
    h, users = h / np.sqrt(noise), len(h)
    weights, dual, rate, bound = np.full(len(forms), 1 / len(forms)), np.full(users, 1 / users), 0.0, np.inf
    while True:
        matched = np.linalg.solve(np.tensordot(weights, forms, 1), h.conj().T)
        gram = h @ matched
        for _ in range(5):
            inverse = np.linalg.inv(gram + np.diag(1 / dual))
            sinr = dual / inverse.diagonal().real - 1
            dual = dual / sinr / (dual / sinr).sum()
        beams = matched @ inverse
        gains = np.abs(h @ beams) ** 2
        powers = np.linalg.solve(np.diag(gains.diagonal() * (1 + 1 / sinr)) - gains, np.ones(users))
        currents = beams * np.sqrt(powers)
        use = budget_use(currents, forms)
        rate = max(rate, rates(h, currents / np.sqrt(use.max()), 1.0).min())
        bound = min(bound, np.log2(1 + sinr.max()))
        yield rate, bound
        weights = weights * (use / use.max()) ** exponent
        weights /= weights.sum()
