"""The precoders as a textbook writes them, one channel at a time. NumPy only.

`forms` holds the three budget matrices [3, M, M], each divided by its limit, and `h` is [K, M].
"""

from collections.abc import Iterator

import numpy as np


def budget_use(currents: np.ndarray, forms: np.ndarray) -> np.ndarray:
    return np.array([np.vdot(currents, form @ currents).real for form in forms])


def sum_rate(h: np.ndarray, currents: np.ndarray, noise: float) -> float:
    power = np.abs(h @ currents) ** 2
    return float(np.log2(1 + power.diagonal() / (power.sum(axis=1) - power.diagonal() + noise)).sum())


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
