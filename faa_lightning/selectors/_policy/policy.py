"""A network and the rules together: the probability of each port, given the ports chosen so far."""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from faa_lightning._errors import InputError
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System
from faa_lightning.selectors._network import checked_scores, network_name, not_finite
from faa_lightning.selectors._policy.features import Features
from faa_lightning.selectors._policy.link_model import Scaled
from faa_lightning.selectors._policy.plan import Plan

# From the ports chosen so far, [n, B, m], to the log-probability of each of the step's candidates, [n, B, C].
Chooser = Callable[[Tensor, Tensor], Tensor]


class Step(NamedTuple):
    """The arguments of a step-by-step network."""

    features: Tensor  # [n, C, D]
    ports: Tensor  # [C], the candidates
    chosen: Tensor  # bool [n, N]


def takes_steps(network: nn.Module) -> bool:
    """Whether `network` is called with a `Step`, and not with channels. Its `forward` says which."""
    parameters = inspect.signature(getattr(network, "_orig_mod", network).forward).parameters.values()
    required = [p for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    if len(required) not in (0, 1, len(Step._fields)):
        raise InputError(
            f"The network {network_name(network)} takes {len(required)} arguments. Write forward(self, h), "
            "or forward(self, features, ports, chosen) to see the ports chosen so far."
        )
    return len(required) > 1


def checked_step_scores(network: nn.Module, step: Step, scores: Any) -> Tensor:
    """What `network` returned for `step`, or a refusal that names what is wrong with it."""
    shape = step.features.shape[:2]
    if isinstance(scores, Tensor) and scores.is_floating_point() and scores.shape == shape:
        return scores
    found = (
        f"{scores.dtype} {list(scores.shape)}" if isinstance(scores, Tensor) else f"a {type(scores).__name__}"
    )
    raise InputError(
        f"The network {network_name(network)} returned {found} for features of shape "
        f"{list(step.features.shape)}. Return real scores of shape {list(shape)}, one for each mask and port."
    )


class Policy:
    """What stays the same for all channels. The network is handed in for each batch.

    Args:
        by_steps: whether the network scores each `Step`. If not, it scores the channels once.
    """

    def __init__(self, system: System, goal: Goal, passes: int, by_steps: bool, device: torch.device) -> None:
        self.plan = Plan(system, goal, passes, device)
        self.features = Features(system, goal, self.plan) if by_steps else None

    def chooser(self, network: nn.Module, bands: Tensor, noise: Tensor) -> Chooser:
        """The policy on the known `bands` [n, F, K, N] with their N₀ [n]."""
        if self.features is None:
            h = bands.flatten(0, 1)
            on_ports = (
                checked_scores(network, h, network(h)).unflatten(0, bands.shape[:2]).mean(1, keepdim=True)
            )
        else:
            band = self.features.model.scaled(bands.detach(), noise)

        def log_probabilities(ports: Tensor, candidates: Tensor) -> Tensor:
            masks = self.plan.masks(ports)
            allowed = self.plan.allowed(ports, masks, candidates)
            if self.features is None:
                scores = on_ports[..., candidates]
            else:
                step = self._step(band, ports, masks, candidates, allowed)
                scores = checked_step_scores(network, step, network(step)).reshape(allowed.shape)
            if not math.isfinite(scores.detach().sum()):
                raise not_finite(getattr(network, "scorer", network))
            return torch.where(allowed, scores.double(), -torch.inf).log_softmax(-1)

        return log_probabilities

    def first_step(self, bands: Tensor, noise: Tensor) -> Step:
        """The step that chooses among all ports while none is active."""
        assert self.features is not None
        ports, candidates = self.plan.start(len(bands)), torch.arange(self.plan.size, device=bands.device)
        masks = self.plan.masks(ports)
        return self._step(
            self.features.model.scaled(bands.detach(), noise.detach()), ports, masks, candidates, ~masks
        )

    def entries(self, subcarriers: int, users: int) -> int:
        """About the numbers in the largest array that one mask needs in a step."""
        plan, directions = self.plan, 0 if self.features is None else self.features.directions
        most = max(map(len, plan.candidates))
        on_ports = max(2 * subcarriers * users, directions // 2, 16)
        return max(most * on_ports, plan.active * plan.active, subcarriers * users * plan.size)

    def _step(self, band: Scaled, ports: Tensor, masks: Tensor, candidates: Tensor, allowed: Tensor) -> Step:
        assert self.features is not None
        with torch.autocast(ports.device.type, enabled=False):
            features = self.features(band, ports, masks, candidates, allowed)
        # Copies, which a network may write to.
        return Step(features.flatten(0, 1).contiguous(), candidates.clone(), masks.flatten(0, 1))
