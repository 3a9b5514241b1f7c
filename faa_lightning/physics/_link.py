"""The one plain definition of the rate that a mask achieves. Every fast path is tested against it."""

import numpy as np
import torch
from torch import Tensor

from faa_lightning.physics._budgets import Budgets, Drive
from faa_lightning.physics._precoding import user_rates
from faa_lightning.physics._system import System


def link(
    system: System,
    h: Tensor,
    ports: Tensor | np.ndarray,
    *,
    noise: Tensor | np.ndarray | None = None,
    estimates: Tensor | None = None,
) -> tuple[Tensor, Drive]:
    """The users' rates when the system's precoder drives the active ports, in double precision.

    Args:
        h: the true channels, normalised, complex [n, K, N].
        ports: the active ports, [M] for all channels or [n, M] for each.
        noise: N₀ [n], if the caller has `system.noise_power(h)` at hand.
        estimates: what the precoder takes `h` to be. Default: it knows `h`.
    Returns:
        The rates [n, K] in bit/s/Hz, whose sum is R_EM, and the currents that give them.
    """
    h = h.to(torch.complex128)
    if noise is None:
        noise = system.noise_power(h.numpy(force=True))
    noise = torch.as_tensor(noise, dtype=torch.float64, device=h.device)
    circuit = system._circuit(torch.as_tensor(ports, dtype=torch.int64, device=h.device))
    true = circuit.channel(h)
    known = true if estimates is None else circuit.channel(estimates.to(h))
    drive = system.precoder._drive(known, noise, Budgets.of(circuit.impedance, system.backend))
    return user_rates(true @ drive.currents, noise), drive
