"""From a module's `forward` to the scores that a selector works with, and when a faster twin may serve."""

import copy
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning._errors import InputError
from faa_lightning._targets import qualified_name

logger = logging.getLogger(__name__)

_Module = TypeVar("_Module", bound=nn.Module)
OnChannels = Callable[[np.ndarray], np.ndarray]

# A twin is probed on so many rows. It may be off by this share of their range, as single precision can be.
_PROBE_ROWS, _TWIN_TOLERANCE = 4, 1e-3


class Twinned:
    """Calls the faster `twin` in place of `plain` where a probe has shown that the two agree.

    The probe takes the first rows that arrive, as they are and with their ports shifted. It is repeated for
    input of another shape.
    """

    def __init__(self, plain: OnChannels, twin: OnChannels | None) -> None:
        self._plain, self._twin = plain, twin
        self._serving: dict[tuple[int, ...], OnChannels] = {}

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if (shape := values.shape[1:]) not in self._serving:
            self._serving[shape] = self._probed(values)
        return self._serving[shape](values)

    def _probed(self, values: np.ndarray) -> OnChannels:
        if self._twin is None:
            return self._plain
        values = np.array([np.roll(values[row % len(values)], row, axis=-1) for row in range(_PROBE_ROWS)])
        expected, found = (function(values).astype(float) for function in (self._plain, self._twin))
        if expected.shape == found.shape and abs(found - expected).max() <= _TWIN_TOLERANCE * np.ptp(
            expected
        ):
            return self._twin
        logger.debug("A compiled twin differs from the code that it stands for, and is not used.")
        return self._plain


class Scores:
    """The finite scores [n, N] of `module`, which is on the CPU, for NumPy channels [n, K, N]."""

    def __init__(self, module: nn.Module, twin: OnChannels | None = None) -> None:
        self._module, self._scores = module, Twinned(self._forward, twin)

    def __call__(self, channels: np.ndarray) -> np.ndarray:
        scores = self._scores(channels)
        if not np.isfinite(scores).all():
            raise not_finite(self._module)
        return scores

    def _forward(self, channels: np.ndarray) -> np.ndarray:
        with torch.no_grad(), torch.autocast("cpu", enabled=False):
            h = torch.tensor(channels)  # a copy, which the network may write to
            scores = checked_scores(self._module, h, self._module(h))
        if not scores.isfinite().all():
            raise not_finite(self._module)
        return np.ascontiguousarray(scores.float().numpy())


def frozen_copy(module: _Module, shared: Iterable[Any], state: Mapping[str, Any] | None) -> _Module:
    """`module` as it is deployed: on the CPU, in single precision, and in evaluation mode.

    Args:
        shared: objects that the copy refers to, as the module does, and that are not copied.
        state: weights to take in place of the module's.
    """
    # Tensors that a forward pass has left in attributes cannot be copied while they are part of a graph.
    left_over = [
        value for part in module.modules() for value in vars(part).values() if isinstance(value, Tensor)
    ]
    kept: dict[int, Any] = {id(value): value.detach().clone() for value in left_over if not value.is_leaf}
    frozen = copy.deepcopy(module, kept | {id(thing): thing for thing in shared})
    if hasattr(vars(frozen).get("forward"), "__wrapped__"):  # a compiled one would run the original's weights
        del frozen.forward
    if state is not None:
        frozen.load_state_dict(state)
    frozen.zero_grad()
    return frozen.cpu().float().eval().requires_grad_(False)


def checked_scores(network: nn.Module, h: Tensor, scores: Any) -> Tensor:
    """What `network` returned for channels `h` [n, K, N], or a refusal that names what is wrong with it."""
    shape = [h.shape[0], h.shape[-1]]
    if isinstance(scores, Tensor) and (
        torch.jit.is_tracing() or (scores.is_floating_point() and list(scores.shape) == shape)
    ):
        return scores
    if not isinstance(scores, Tensor):
        found = f"a {type(scores).__name__}"
    else:
        found = f"the shape {list(scores.shape)}" if list(scores.shape) != shape else f"{scores.dtype} values"
    raise InputError(
        f"The network {network_name(network)} returned {found} for channels of shape {list(h.shape)}. "
        f"Return real scores of shape {shape}, one for each channel and port."
    )


def not_finite(network: nn.Module) -> InputError:
    return InputError(
        f"The network {network_name(network)} returned a score that is not finite (NaN or Inf). Look "
        "for a division by zero or the logarithm of zero in it. If it diverged, lower optimizer.lr."
    )


def network_name(network: Any) -> str:
    """`module.Class` of a network, also if `torch.compile` has wrapped it."""
    return qualified_name(getattr(network, "_orig_mod", network))
