"""The optimum by a plain loop over masks and channels, in NumPy alone. A benchmark times the same loop."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np


def brute_force(
    system: Any,
    channels: np.ndarray,
    objective: Callable[[np.ndarray], Any] = np.sum,
    is_allowed: Callable[[list[int]], Any] = lambda ports: True,
) -> tuple[np.ndarray, np.ndarray]:
    """The best objective [n] and its ports [n, M], for open idle ports and rzf, mrt, zf or mmse."""
    array, backend, channels = system.array, system.backend, channels.astype(complex)
    level = (
        np.median(abs(channels) ** 2, axis=(1, 2)) if backend.noise == "median" else np.ones(len(channels))
    )
    noises = level * backend.max_power / (10 ** (backend.snr_db / 10) * system.impedance[0, 0].real)
    limits = backend.max_power, backend.max_current_sq, backend.max_voltage_sq
    users, identity = np.eye(channels.shape[1]), np.eye(array.active)
    best, best_ports = np.full(len(channels), -np.inf), np.zeros((len(channels), array.active), int)
    for ports in map(list, itertools.combinations(range(array.ports), array.active)):
        if not is_allowed(ports):
            continue
        impedance = system.impedance[np.ix_(ports, ports)]
        loop = impedance + backend.source_resistance * identity
        forms = (impedance + impedance.conj().T) / 2, identity, loop.conj().T @ loop
        budgets = [form / limit for form, limit in zip(forms, limits, strict=True) if limit]
        if backend.precoder == "rzf":
            weights = 1, backend.eta_current, backend.eta_voltage
            metric = sum(
                w * form / form.diagonal().real.mean() for w, form in zip(weights, forms, strict=True)
            )
        else:
            metric = sum(budgets) / len(budgets)
        for index, (channel, noise) in enumerate(zip(channels, noises, strict=True)):
            h = channel[:, ports]
            currents = np.linalg.solve(metric, h.conj().T)
            if backend.precoder != "mrt":
                regulariser = {"rzf": backend.lambda_rzf, "zf": 0, "mmse": len(h) * noise}[backend.precoder]
                currents = currents @ np.linalg.inv(h @ currents + regulariser * users)
            use = max(np.trace(currents.conj().T @ budget @ currents).real for budget in budgets)
            power = abs(h @ currents) ** 2 / (max(use, 1) if backend.precoder == "rzf" else use)
            wanted = power.diagonal()
            value = objective(np.log2(1 + wanted / (noise + power.sum(axis=1) - wanted)))
            if value > best[index]:
                best[index], best_ports[index] = value, ports
    return best, best_ports
