"""The paper's figures for its default array, in double precision and without the package.

The impedance is integrated numerically, where the package has a closed form. To write the stored values:

    python tests/physics/independent.py > tests/physics/reference_values.json
"""

import itertools
import json

import numpy as np
from scipy.integrate import quad

X, Y = np.linspace(0, 5, 16), np.linspace(0, 2.5, 16)
POSITIONS = np.array(list(itertools.product(X, Y)))
ACTIVE, SELF_OHMS, SOURCE_OHMS = 64, 73.1 + 42.5j + 1, 50
LIMITS = 1.0, 0.03621, 443.4  # accepted power, squared currents, squared source voltages


def made_channels(count=3, users=16, paths=12):
    """[count, users, 256] with path loss. Fractional parts of roots stand in for a random generator."""
    draws = 1e4 * np.sqrt(np.arange(4 * count * users * paths) + 0.5) % 1
    u, v, phase, loss = draws.reshape(4, count, users, paths, 1)
    turns = 1.4 * (u - 0.5) * POSITIONS[:, 0] + 1.4 * (v - 0.5) * POSITIONS[:, 1] + phase
    return (10 ** (-4 - loss - loss[:, :, :1]) * np.exp(2j * np.pi * turns)).sum(axis=2).astype(np.complex64)


def mutual_ohms(distance):
    """The field of one half-wave dipole, integrated along the current of its neighbour."""

    def induced(z):
        to_ends = np.hypot(distance, [z - 0.25, z + 0.25])
        return np.cos(2 * np.pi * z) * (np.exp(-2j * np.pi * to_ends) / to_ends).sum()

    return 1j * 376.73 / (4 * np.pi) * quad(induced, -0.25, 0.25, complex_func=True)[0]


def impedance():
    by_offset = np.array([[mutual_ohms(np.hypot(x, y)) if x or y else SELF_OHMS for y in Y] for x in X])
    i, j = np.divmod(np.arange(256), 16)
    return by_offset[abs(i[:, None] - i), abs(j[:, None] - j)]


def sum_rate(gains, noise):
    power = abs(gains) ** 2
    signal = np.diagonal(power, axis1=-2, axis2=-1)
    return np.log2(1 + signal / (noise + power.sum(axis=-1) - signal)).sum(axis=-1)


def greedy(h):
    chosen = []
    while len(chosen) < ACTIVE:
        others = [n for n in range(256) if n not in chosen]
        trials = np.stack([h[:, [*chosen, n]] for n in others])
        adjoints = trials.conj().swapaxes(1, 2)
        precoders = adjoints @ np.linalg.inv(trials @ adjoints + 0.1 * np.eye(len(h)))
        precoders /= np.linalg.norm(precoders, axis=(1, 2), keepdims=True)
        chosen.append(others[sum_rate(trials @ precoders, 0.1).argmax()])
    return chosen


def uniform(h):
    lines = np.round(np.linspace(0, 15, 8)).astype(int)
    return (16 * lines[:, None] + lines).ravel()


SELECTORS = {
    "uniform": uniform,
    "full": lambda h: np.arange(256),
    "gain": lambda h: np.argsort(-(abs(h) ** 2).sum(axis=0))[:ACTIVE],
    "greedy": greedy,
}


def psll_db(ports):
    cosines, (x, y) = np.linspace(-1, 1, 301), POSITIONS[ports].T
    field = np.exp(2j * np.pi * np.outer(cosines, x)) @ np.exp(2j * np.pi * np.outer(y, cosines)) / len(x)
    u, v = np.meshgrid(np.arange(-150, 151), np.arange(-150, 151), indexing="ij")  # in steps of 1/150
    sidelobes = (u**2 + v**2 <= 150**2) & ((abs(u) > 150 / 5) | (abs(v) > 150 / 2.5))
    return 20 * np.log10(abs(field[sidelobes]).max())


def figures(h, name, ohms, idle_ohms=None):
    """R_EM, γ and the PSLL of one selector on one raw channel [K, 256]."""
    h = h.astype(complex)
    h /= np.sqrt((abs(h) ** 2).mean(axis=1, keepdims=True))
    noise = np.median(abs(h) ** 2) * LIMITS[0] / (10 * SELF_OHMS.real)
    ports = np.sort(SELECTORS[name](h))
    one = np.eye(len(ports))
    flowing = np.eye(256, dtype=complex)[:, ports]  # the currents on all ports, for one on each active port
    if idle_ohms is not None:
        idle = np.setdiff1d(np.arange(256), ports)
        loops = ohms[np.ix_(idle, idle)] + idle_ohms * np.eye(len(idle))
        flowing[idle] = -np.linalg.solve(loops, ohms[np.ix_(idle, ports)])
    z, h = ohms[ports] @ flowing, h @ flowing
    source = z + SOURCE_OHMS * one
    costs = (z + z.conj().T) / 2, one, source.conj().T @ source
    metric = sum(
        weight * q / q.diagonal().real.mean() for weight, q in zip((1, 0.05, 0.02), costs, strict=True)
    )
    basis = np.linalg.solve(metric, h.conj().T)
    currents = basis @ np.linalg.inv(h @ basis + 0.1 * np.eye(len(h)))
    used = [np.trace(currents.conj().T @ q @ currents).real for q in costs]
    gamma = min(1, *np.sqrt(np.divide(LIMITS, used)))
    return {"rate_em": sum_rate(gamma * h @ currents, noise), "gamma": gamma, "psll_db": psll_db(ports)}


CASES = {name: (name, None) for name in SELECTORS} | {"uniform, idle ports on 50 ohm": ("uniform", 50)}

if __name__ == "__main__":
    matrix, table = impedance(), {}
    for case, (selector, load) in CASES.items():
        rows = [figures(h, selector, matrix, load) for h in made_channels()]
        table[case] = {key: [round(float(row[key]), 6) for row in rows] for key in rows[0]}
    print(
        "{\n" + ",\n".join(f" {json.dumps(case)}: {json.dumps(row)}" for case, row in table.items()) + "\n}"
    )
