"""What EM-ZPA's network sees of a channel: how each port would fit in with the anchor mask's precoder.

Let W be the regularised precoder on the anchor's ports, and U = tr(WᴴQW) its use of the budgets, which sets
the rate. A port n has two rows of K numbers, one for each user's beam:

    r_n, the residual of W's optimality condition at n, which is what the port could still contribute;
    q_n, the same residual of the adjoint problem, which is how much U would feel that contribution.

The active port that n would replace has its own rows e of W and y of the adjoint. What the swap does to U
is, to second order, a sum of the inner products of these four rows, with coefficients that depend mostly on
the geometry. The inner products are the features, and the network learns the coefficients. Being sums over
users, they do not change with the users' order or phases, and exist for any K.
"""

import numpy as np
import torch
from scipy.spatial.distance import cdist

from faa_lightning.physics._budgets import Budgets
from faa_lightning.physics._soft_circuit import port_matrices, soft_forms
from faa_lightning.physics._system import System
from faa_lightning.physics._zones import port_zones

# Of the rows (r, q, e, y), the pairs whose inner products are used: r·r, r·q, r·e, r·y, q·e, e·e and e·y.
_PAIRS = np.ravel_multi_index(([0, 0, 0, 0, 1, 2, 2], [0, 1, 2, 3, 2, 2, 3]), (4, 4))
FEATURES = len(_PAIRS)
# Beyond this the precoder is a matched filter anyway, and its entries would only leave single precision.
_LARGEST_REGULARISER = 1e6


class AnchorFeatures:
    """The features around a mask. Training and deployment share this one definition.

    Args:
        anchor: bool [N].
        budget_weights: [3], how much the power, current and voltage budgets count in U.
    """

    def __init__(self, system: System, anchor: np.ndarray, budget_weights: np.ndarray) -> None:
        backend, mask = system.backend, torch.from_numpy(anchor.astype(float))
        forms = soft_forms(system, port_matrices(system, mask), mask)
        budgets = Budgets((forms.power, forms.current, forms.voltage), backend._limits)
        cost = budgets.metric(torch.from_numpy(budget_weights.astype(float))).numpy()
        self._ports = np.flatnonzero(anchor)
        block = np.ix_(self._ports, self._ports)
        if backend.precoder == "rzf":
            metric, self._regulariser = forms.rzf_metric(backend).numpy(), (backend.lambda_rzf, 0.0)
        else:  # that of the MMSE precoder, K·N₀, at the noise of a channel of unit power
            metric = budgets.metric().numpy()
            unit = metric[block].diagonal().real.mean()
            metric, self._regulariser = (
                metric / unit,
                (0.0, system._unit_noise / unit),
            )
        self._inverse, self._cost, self._columns = (
            np.ascontiguousarray(matrix, np.complex64)
            for matrix in (
                np.linalg.inv(metric[block]),
                cost[block] / cost[block].diagonal().real.mean(),
                metric[:, self._ports],
            )
        )
        self._keeps_scale = not backend.normalise
        self._follows_scale = backend.precoder != "rzf" and backend.noise == "median"
        self._admittance = None if system._admittance is None else system._admittance.astype(np.complex64)
        zones, distance = port_zones(system.array), cdist(system.positions, system.positions[anchor])
        self._replaced = np.where(zones[:, None] == zones[anchor], distance, np.inf).argmin(axis=1)

    def __call__(self, channels: np.ndarray) -> np.ndarray:
        """Complex64 [n, K, N] as the model uses them → float32 [n, N, FEATURES], each relative to U."""
        count, users, ports = channels.shape
        channels, regulariser = self._at_unit_power(channels)
        h = channels if self._admittance is None else channels @ self._admittance
        conjugate = h.conj().mT
        active = conjugate[:, self._ports]
        beams = self._inverse @ active
        gram = active.conj().mT @ beams
        gram.reshape(count, -1)[:, :: users + 1] += regulariser
        inverse = np.linalg.inv(gram)
        precoder = beams @ inverse
        weighted = self._cost @ precoder
        use = precoder.conj().mT @ weighted
        own = np.concatenate([precoder, self._inverse @ weighted - beams @ use], axis=-1)
        rows = np.empty((count, ports, 2, 2 * users), np.complex64)
        rows[:, :, 0] = self._columns @ own + conjugate @ np.concatenate([-inverse, use], axis=-1)
        rows[:, self._ports, 0] = 0  # an active port's residuals are rounding errors
        rows[:, :, 1] = own[:, self._replaced]
        parts = rows.view(np.float32).reshape(count, ports, 4, 2 * users)
        products = (parts @ parts.mT).reshape(count, ports, -1)[..., _PAIRS]
        return products / (use.trace(axis1=1, axis2=2).real[:, None, None] + np.float32(1e-30))

    def _at_unit_power(self, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Channels that suit single precision, and the regulariser [n, 1] that gives the same features."""
        regulariser = self._regulariser[0] + channels.shape[1] * self._regulariser[1]
        if not self._keeps_scale:
            return channels, regulariser
        power = np.mean(abs(channels.astype(complex)) ** 2, axis=(1, 2))[:, None]
        scaled = (channels / np.sqrt(power[..., None])).astype(np.complex64)
        if self._follows_scale:
            return scaled, regulariser
        return scaled, np.minimum(regulariser / power, _LARGEST_REGULARISER).astype(np.float32)
