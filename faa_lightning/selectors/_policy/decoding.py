"""From a policy to masks: drawn at random in training, and the most probable ones in a decision."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from faa_lightning.selectors._policy.plan import Plan
from faa_lightning.selectors._policy.policy import Chooser

# Taken off a log-probability for each pair of ports that is too close, so that such a mask comes last.
_CROWDING = 1e3


class Drawn(NamedTuple):
    """B masks for each of n channels."""

    ports: Tensor  # [n, B, M]
    log_probability: Tensor  # [n, B], of the steps that were taken
    entropy: Tensor  # [n, B], summed over those steps, in nats


def sample(plan: Plan, chooser: Chooser, count: int, samples: int, gumbel: Callable[[int], Tensor]) -> Drawn:
    """Masks that follow the policy's probabilities.

    Args:
        gumbel: gives standard Gumbel noise [count, samples, C] for a step with C candidates.
    """
    ports, taken, entropy = plan.start(count), [], []
    for step in range(plan.steps):
        ports, candidates = plan.kept(ports), plan.candidates[step % plan.active]
        log_p = chooser(ports, candidates).expand(-1, samples, -1)
        choice = (log_p.detach() + gumbel(len(candidates))).argmax(-1, keepdim=True)
        ports = torch.cat([ports.expand(-1, samples, -1), candidates[choice]], dim=-1)
        taken.append(log_p.gather(-1, choice)[..., 0])
        entropy.append(-(log_p.exp() * log_p.nan_to_num(neginf=0)).sum(-1))
    return Drawn(ports, torch.stack(taken).sum(0), torch.stack(entropy).sum(0))


def beam_search(plan: Plan, chooser: Chooser, count: int, width: int, finished: int) -> Tensor:
    """The most probable distinct masks, as ports [n, B, M] with the best first. A `width` of 1 is greedy.

    Each step keeps `width` masks, and the last one `finished`. If there are fewer, the best fills up.
    """
    ports, log_p = plan.start(count), torch.zeros(count, 1, dtype=torch.float64, device=plan.device)
    for step in range(plan.steps):
        ports, candidates = plan.kept(ports), plan.candidates[step % plan.active]
        if plan.has_spacing:
            log_p = log_p - _CROWDING * plan.close_pairs(ports)
        joint = (log_p[..., None] + chooser(ports, candidates)).flatten(1)
        if ports.shape[1] > 1:
            joint = _merged(
                joint, (plan.tags[ports].sum(-1, keepdim=True) + plan.tags[candidates]).flatten(1)
            )
        log_p, best = joint.topk(min(width if step < plan.steps - 1 else finished, joint.shape[1]))
        if best.shape[1] > 1:
            best = torch.where(log_p > -torch.inf, best, best[:, :1])
        best = best[..., None]
        kept = ports.gather(1, (best // len(candidates)).expand(-1, -1, ports.shape[-1]))
        ports = torch.cat([kept, candidates.take(best % len(candidates))], dim=-1)
    return ports


def _merged(log_p: Tensor, names: Tensor) -> Tensor:
    """`log_p` [n, S] of paths. Of those with one name, the likeliest gets their sum, and the others −∞."""
    log_p, by_probability = log_p.sort(descending=True, stable=True)
    names, by_name = names.gather(1, by_probability).sort(stable=True)
    log_p = log_p.gather(1, by_name)
    is_first = names != names.roll(1, 1)
    is_first[:, 0] = True
    first = (is_first * torch.arange(names.shape[1], device=names.device)).cummax(1).values
    shares = (log_p - log_p.gather(1, first)).exp().nan_to_num(0)
    sums = log_p + torch.zeros_like(shares).scatter_add_(1, first, shares).log()
    return torch.empty_like(sums).scatter_(1, by_probability.gather(1, by_name), sums)
