"""The plain definitions that tuned code is timed against, and tested against. NumPy only."""

import numpy as np


def plain_greedy(h: np.ndarray, active: int, regulariser: float = 0.1, snr: float = 10.0) -> np.ndarray:
    """One batched K×K inverse per candidate and step. h [K, N] → bool [N]."""
    h = h.astype(complex)
    users, ports = h.shape
    identity = np.eye(users)
    outer = np.einsum("kn,jn->nkj", h, h.conj())
    gram = regulariser * identity + 0j
    mask = np.zeros(ports, bool)
    for _ in range(active):
        free = np.flatnonzero(~mask)
        inverse = np.linalg.inv(gram + outer[free])
        power = np.abs(identity - regulariser * inverse) ** 2
        norm = np.einsum("nkk->n", inverse).real - regulariser * (np.abs(inverse) ** 2).sum(axis=(1, 2))
        signal = np.einsum("nkk->nk", power)
        rates = np.log2(1 + signal / (norm[:, None] / snr + power.sum(axis=2) - signal)).sum(axis=1)
        best = free[rates.argmax()]
        mask[best] = True
        gram = gram + outer[best]
    return mask


def direct_psll_db(positions: np.ndarray, aperture: tuple[float, float], points: int = 301) -> float:
    """The sum over active ports `positions` [M, 2] for each direction of the sidelobe region."""
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, points)] * 2))
    guard = (np.abs(u) * aperture[0] <= 1 + 1e-9) & (np.abs(v) * aperture[1] <= 1 + 1e-9)
    region = (u**2 + v**2 <= 1 + 1e-9) & ~guard
    field = np.exp(2j * np.pi * (positions @ np.stack([u[region], v[region]]))).mean(axis=0)
    return float(20 * np.log10(np.abs(field).max()))
