"""`policy` as a `SelectorModule`: REINFORCE on masks that are built one port after another."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning._errors import InputError
from faa_lightning.channels._bands import Bands
from faa_lightning.physics._geometry import mask_of
from faa_lightning.physics._link import noise_power
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._policy.decoding import sample
from faa_lightning.selectors._policy.network import PolicyNetwork
from faa_lightning.selectors._policy.policy import Policy, Step, checked_step_scores, takes_steps
from faa_lightning.selectors._policy.selector import PolicySelector
from faa_lightning.selectors._policy.settings import Decoding, PolicySettings
from faa_lightning.selectors._stepwise import Steps
from faa_lightning.selectors._top_scores import AnchoredProjection
from faa_lightning.training._batch import Batch
from faa_lightning.training._module import SelectorModule
from faa_lightning.training._settings import PAPERS_KEYS

# The spread of the objective is measured with so many random masks on each of so many training channels.
_SPREAD_MASKS, _SPREAD_CHANNELS = 16, 32
# A mask that misses the target at all is charged this many dB more, since a decision cannot use it.
_MISS_DB = 0.3
# A realized pattern with a null at broadside has a level without bound, and would swamp its batch.
_MOST_DB = 20.0
# The share of the learning rate that is left at the end of the schedule.
_LAST_RATE = 0.02


class PolicyModule(SelectorModule):
    """Our method for masks that must follow the channel: it chooses one port after another.

    For each channel it draws `policy.samples` masks. A mask's reward r is its objective on the true channel,
    in units of the objective's spread among random masks, less a penalty if it breaks a rule. The loss is
    L = −(r − b)·log p − `policy.entropy`·H/M, where b is the mean reward of the other masks, p the mask's
    probability and H the entropy of its steps. So objective and precoder need no gradient. A precoder that is
    an `nn.Module` is trained too, by the gradient of r.

    The arguments are those of `SelectorModule`, with the defaults of `+experiment=policy`. Train it for
    `policy.epochs` epochs. A `network` with `forward(features, ports, chosen)` scores each step. It maps the
    `POLICY_FEATURES` [n, C, D] of the candidate `ports` [C], and the bool mask `chosen` [n, N], to [n, C].
    """

    defaults: ClassVar[dict[str, Any]] = {
        "optimizer": {"lr": 0.01, "batch_size": 16, "epoch_steps": 100},
        "policy": {},
    }
    _method, _betas, _trains_precoder, _selector_section = "policy", (0.9, 0.99), True, "policy"
    _unused_keys = tuple(key for key in PAPERS_KEYS if key != "model.width")
    spread: Tensor  # the standard deviation of the objective among random masks on one channel

    def __init__(self, system: System | None = None, network: Any = None, **keys: Any) -> None:
        super().__init__(system, network, **keys)
        self.register_buffer("spread", torch.ones(()))
        self._by_steps = takes_steps(self.scorer)
        if self._keys.port_weights is not None and self.settings.own.model:
            raise InputError("policy.port_weights applies to the built-in network only. Drop it.")

    def forward(self, h: Tensor | Step) -> Tensor:
        """Scores [n, C] for a step of a decision. For channels [n, K, N], those [n, N] of a first port."""
        if not isinstance(h, Step):
            if not self._by_steps:
                return super().forward(h)
            noise = noise_power(self.system, h.to(torch.complex128))
            h = self._policy(h.device).first_step(h[:, None], noise)
        step = h._replace(features=h.features.to(self._real_like().dtype))
        return checked_step_scores(self.scorer, step, self.scorer(*step))

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        keys, device = self._keys, batch.noise.device
        policy = self._policy(device)

        def gumbel(candidates: int) -> Tensor:
            noise = batch.rng.gumbel(size=(batch.size, keys.samples, candidates))[batch.rows]
            return torch.as_tensor(noise, device=device)

        chooser = policy.chooser(self, batch.bands, batch.known_noise)
        drawn = sample(policy.plan, chooser, len(batch.indices), keys.samples, gumbel)
        with torch.autocast(device.type, enabled=False):
            masks = policy.plan.masks(drawn.ports)
            values = _finite(self.objective_values(batch, masks))
            breach = policy.plan.close_pairs(drawn.ports) + self._excess_db(masks)
            reward = values / self.spread - keys.penalty * breach
            # Against the mean of the other masks on the same channel, which leaves the gradient unbiased.
            advantage = (reward - reward.mean(1, keepdim=True)).detach() * keys.samples / (keys.samples - 1)
            # The value of this is the reward, and its gradient REINFORCE's plus that of a learnable precoder.
            gain = reward + advantage * (drawn.log_probability - drawn.log_probability.detach())
            entropy = drawn.entropy / policy.plan.active
            terms = {"loss": -gain - keys.entropy * entropy, "objective_drawn": values, "entropy": entropy}
            if self._has_rules:
                terms["within_rules"] = (breach == 0).double()
            return {name: term.mean(1).to(self._real_like()) for name, term in terms.items()}

    def make_selector(self) -> Selector:
        goal, policy = self.goal.for_system(self.system), self._policy(torch.device("cpu"))
        return PolicySelector(self.system, goal, policy, self, self._keys.beam, self._repair())

    def configure_optimizers(self) -> Any:
        optimizer, epochs = super().configure_optimizers(), self._keys.epochs
        if self.settings.own.scheduler:
            return optimizer

        def share(epoch: int) -> float:
            done = min((epoch + 0.5) / epochs, 1)
            return _LAST_RATE + (1 - _LAST_RATE) * (1 + math.cos(math.pi * done)) / 2

        return [optimizer], [torch.optim.lr_scheduler.LambdaLR(optimizer, share)]

    @classmethod
    def open_selector(
        cls, path: Path, content: dict[str, Any], system: System | None, keys: dict[str, Any], changes: Any
    ) -> Selector:
        # The keys of training are refused.
        Decoding(**{key: value for key, value in changes.items() if key != "objective"})
        return super().open_selector(path, content, system, keys, changes)

    @property
    def _keys(self) -> PolicySettings:
        return self.settings.policy or PolicySettings()

    @property
    def _has_rules(self) -> bool:
        """Whether a mask has to keep more than the quotas."""
        return self.goal.psll_target_db is not None or bool(self.goal.min_spacing)

    @property
    def _has_port_weights(self) -> bool:
        """By default it has them where ports differ by their place, which is under a PSLL target."""
        if self._keys.port_weights is not None:
            return self._keys.port_weights
        return self.goal.psll_target_db is not None

    def _built_in_network(self) -> nn.Module:
        ports = self.system.array.ports if self._has_port_weights else None
        return PolicyNetwork(self.settings.model.width, ports)

    def _free_keys(self) -> tuple[str, ...]:
        is_tied = not self._by_steps if self.settings.own.model else self._has_port_weights
        return ("array.active", "array.zones") if is_tied else ("array.",)

    def _prepare(self, train: np.ndarray) -> None:
        system, rng = self.system, np.random.default_rng(self.settings.seed)
        if self._has_rules:
            _ = Steps(system, self.goal).reference  # rules that no mask keeps are refused now
        rows = np.unique(np.arange(_SPREAD_CHANNELS) * len(train) // _SPREAD_CHANNELS)
        bands, device = Bands.from_raw(system, train[rows]), self._real_like().device
        shuffled = np.argsort(rng.random((len(rows), _SPREAD_MASKS, system.array.ports)))
        ports = shuffled[..., : system.array.active]
        with torch.no_grad():
            values = _finite(self.goal.values(system, torch.tensor(bands.h).to(device), bands.noise, ports))
        self.spread.fill_(float(values.var(1).mean().sqrt()) or 1.0)

    def _policy(self, device: torch.device) -> Policy:
        key = f"policy on {device}"
        if self._shared.get(key, [None])[0] is not self.system:
            goal = self.goal.for_system(self.system)
            passes = self._keys.passes or 1 + (self._by_steps and goal.psll_target_db is not None)
            with torch.inference_mode(False):  # or training could not use what a validation has made
                self._shared[key] = self.system, Policy(self.system, goal, passes, self._by_steps, device)
        return self._shared[key][1]

    def _excess_db(self, masks: Tensor) -> Tensor | float:
        """What each of the bool `masks` [n, B, N] is charged for its PSLL, [n, B]."""
        if (target := self.goal.psll_target_db) is None:
            return 0.0
        excess = np.nan_to_num(self.goal.level_db(self.system, masks.numpy(force=True)), nan=0.0) - target
        charged = np.where(excess > 0, np.minimum(excess, _MOST_DB) + _MISS_DB, 0)
        return torch.as_tensor(charged, device=masks.device)

    def _repair(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """The last resort: from a mask within the rules, as far toward the policy's as they allow."""
        if not self._has_rules:
            return None

        @cache
        def projection() -> AnchoredProjection:
            problem = self._problem()
            start = mask_of(Steps(self.system, problem.goal).reference, self.system.array.ports)
            return AnchoredProjection(problem, problem.zones.best_ports(start.astype(float)))

        return lambda mask: projection()(mask.astype(float))


def _finite(values: Tensor) -> Tensor:
    """`values` [n, B], in which a mask that the precoder cannot serve counts as the worst of the others."""
    is_finite = values.isfinite()
    worst = torch.where(is_finite, values.detach(), torch.inf).amin(1, keepdim=True).nan_to_num(posinf=0)
    return torch.where(is_finite, values, worst)
