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

from typing import Any

import numpy as np
import torch
from scipy.spatial.distance import cdist

from faa_lightning.physics._budgets import Budgets
from faa_lightning.physics._soft_circuit import port_matrices, soft_forms
from faa_lightning.physics._system import System

# Of the rows (r, q, e, y), the pairs whose inner products are used: r·r, r·q, r·e, r·y, q·e, e·e and e·y.
_PAIRS = np.ravel_multi_index(([0, 0, 0, 0, 1, 2, 2], [0, 1, 2, 3, 2, 2, 3]), (4, 4)).tolist()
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
        ports = np.flatnonzero(anchor)
        block = np.ix_(ports, ports)
        if backend.precoder == "rzf":
            metric, self._regulariser = forms.rzf_metric(backend).numpy(), (backend.lambda_rzf, 0.0)
        else:  # that of the MMSE precoder, K·N₀, at the noise of a channel of unit power
            metric = budgets.metric().numpy()
            unit = metric[block].diagonal().real.mean()
            metric, self._regulariser = (
                metric / unit,
                (0.0, float(system._unit_noise / unit)),
            )
        zones, distance = system.zones, cdist(system.positions, system.positions[anchor])
        complex_constants = (
            np.linalg.inv(metric[block]),
            cost[block] / cost[block].diagonal().real.mean(),
            metric[:, ports],
            np.zeros(0) if system._admittance is None else system._admittance,
        )
        self._constants = (
            *(np.ascontiguousarray(matrix, np.complex64) for matrix in complex_constants),
            ports,
            np.where(zones[:, None] == zones[anchor], distance, np.inf).argmin(axis=1),
            (~anchor).astype(np.float32)[:, None],
        )
        self._keeps_scale = not backend.normalise
        self._follows_scale = backend.precoder != "rzf" and backend.noise == "median"

    def __call__(self, channels: Any) -> Any:
        """Complex64 [n, K, N] as the model uses them → float32 [n, N, FEATURES], each relative to U.

        The same lines run on a tensor, on its device, and on a NumPy array, which is quicker for one channel.
        """
        is_tensor = isinstance(channels, torch.Tensor)
        xp: Any = torch if is_tensor else np
        constants: Any = self._constants
        if is_tensor:
            constants = [torch.from_numpy(constant).to(channels.device) for constant in constants]
        inverse_metric, cost, columns, admittance, ports, replaced, is_idle = constants
        count, users, size = channels.shape
        channels, regulariser = self._at_unit_power(channels, xp)
        conjugate = (channels @ admittance if admittance.ndim == 2 else channels).conj().mT
        active = conjugate[:, ports]
        beams = inverse_metric @ active
        gram = active.conj().mT @ beams
        inverse = xp.linalg.inv(gram + regulariser * xp.eye(users, dtype=gram.dtype, device=gram.device))
        precoder = beams @ inverse
        weighted = cost @ precoder
        use = precoder.conj().mT @ weighted
        of_active = xp.concatenate([precoder, inverse_metric @ weighted - beams @ use], -1)
        residuals = columns @ of_active + conjugate @ xp.concatenate([-inverse, use], -1)
        # An active port's residuals are rounding errors.
        rows = xp.concatenate([residuals * is_idle, of_active[:, replaced]], -1)
        parts = (torch.view_as_real(rows) if is_tensor else rows.view(np.float32)).reshape(count, size, 4, -1)
        products = (parts @ parts.mT).reshape(count, size, -1)[..., _PAIRS]
        return products / (use.real.diagonal(0, 1, 2).sum(-1)[:, None, None] + 1e-30)

    def _at_unit_power(self, channels: Any, xp: Any) -> tuple[Any, Any]:
        """Channels that suit single precision, and the regulariser [n, 1, 1] that gives the same features."""
        regulariser = self._regulariser[0] + channels.shape[1] * self._regulariser[1]
        if not self._keeps_scale:
            return channels, regulariser
        largest = xp.amax(abs(channels), (1, 2))[:, None, None]  # its square may leave single precision
        relative = xp.sqrt((abs(channels / largest) ** 2).mean((1, 2)))[:, None, None]
        amplitude = largest * relative
        if self._follows_scale:
            return channels / amplitude, regulariser
        return channels / amplitude, (regulariser**0.5 / amplitude).clip(None, _LARGEST_REGULARISER**0.5) ** 2
