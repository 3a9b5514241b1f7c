"""`exhaustive`: the true optimum, found by trying every allowed mask on every channel."""

import logging
from typing import Any

import numpy as np
import torch
from torch import Tensor

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning.channels._bands import band_noise
from faa_lightning.physics._geometry import mask_of
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._link import link
from faa_lightning.physics._precoders import Zf
from faa_lightning.physics._system import System
from faa_lightning.selectors._allowed_masks import allowed_ports
from faa_lightning.selectors._base import Selector

logger = logging.getLogger(__name__)

# Blocks are this many times smaller than the usual chunk, so that a precoder's arrays stay in the cache.
_CACHE_FACTOR = 4
# Zero forcing on a channel whose singular values span more than this loses 90 dB, and gives no rate.
_INSEPARABLE = 10**4.5


class Exhaustive(Selector):
    """The mask with the highest objective among all that keep the zones, the spacing and the PSLL target.

    Rates come from `link`, as those of the evaluation do, so it is exact under any precoder. On a band
    the objective is the mean over subcarriers. Of masks with equal rates, the one with the lowest ports wins.

    Attributes:
        goal: its objective and its rules.
    """

    _tuned_to_model = _keeps_zones = True

    def __init__(self, system: System, goal: Goal) -> None:
        super().__init__(system)
        self.goal = goal.for_system(system)
        self._ports = allowed_ports(system, self.goal)
        logger.info("exhaustive tries %s masks on each channel.", f"{self.mask_count:,}")

    @property
    def mask_count(self) -> int:
        """How many masks are allowed."""
        return len(self._ports)

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        system, (count, subcarriers, users, size) = self.system, bands.shape
        active = system.array.active
        system.precoder._check_size(users, active)
        # Complex numbers that one mask needs on one channel. Loaded idle ports bring in all N ports.
        is_compact = system.precoder._shares_matrices and system._idle_impedance is None
        entries = _CACHE_FACTOR * max(users, active) * (max(users, active) if is_compact else size)
        best = np.empty(count, np.int64)
        for part in chunks(count, subcarriers * entries):
            best[part] = self._best_of(bands[part], entries)
        return mask_of(self._ports[best], size)

    @torch.no_grad()
    def _best_of(self, bands: np.ndarray, entries: int) -> np.ndarray:
        """The row of `_ports` that is best for each band, [n]."""
        h = torch.from_numpy(bands.astype(complex))
        noise = torch.as_tensor(band_noise(self.system, h.numpy()))
        highest, best = np.full(len(h), -np.inf), np.zeros(len(h), np.int64)
        for block in chunks(self.mask_count, len(h) * h.shape[1] * entries):
            rates = self._rates(h, noise, torch.from_numpy(self._ports[block].astype(np.int64)))
            values = (rates.amin(-1) if self.goal.objective == "min_rate" else rates.sum(-1)).mean(1).numpy()
            top = values.max(axis=1)
            best = np.where(top > highest, block.start + values.argmax(axis=1), best)
            highest = np.maximum(highest, top)
        return best

    def _rates(self, h: Tensor, noise: Tensor, ports: Tensor) -> Tensor:
        """The users' rates [n, F, B, K] on bands `h` [n, F, K, N] with each mask of `ports` [B, M]."""
        system, pairs = self.system, (*h.shape[:2], len(ports))
        h, noise = h[:, :, None].expand(*pairs, -1, -1), noise[:, None, None].expand(pairs)
        tried = torch.ones(pairs, dtype=torch.bool)
        if system.precoder._shares_matrices:  # each mask's matrices then serve all channels
            try:
                return link(system, h, ports, noise=noise)[0]
            except InputError:
                if not isinstance(system.precoder, Zf):
                    raise
            # Zero forcing refuses a mask that cannot separate the users on some subcarrier. Such a mask is
            # merely a bad one.
            singular = torch.linalg.svdvals(system._circuit(ports).channel(h))
            tried = (singular[..., 0] < _INSEPARABLE * singular[..., -1]).all(1, keepdim=True).expand(pairs)
        # One flat batch with a mask for each entry, which is what a user's precoder gets in any evaluation.
        rates = torch.zeros(*pairs, h.shape[-2], dtype=torch.float64)
        if tried.any():
            rates[tried] = link(system, h[tried], ports.expand(*pairs, -1)[tried], noise=noise[tried])[0]
        return rates


def make_exhaustive(system: System, **goal: Any) -> Exhaustive:
    """`goal` may hold `objective`, `psll_target_db`, `psll_target_kind` and `min_spacing`."""
    return Exhaustive(system, Goal(**goal))
