"""Gradient ascent on antenna positions, within the aperture, the spacing and the PSLL target."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from faa_lightning.physics._antennas import distances, impedance_at, system_at
from faa_lightning.physics._directions import DirectionGrid
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._pattern import level_db
from faa_lightning.physics._soft_psll import smooth_maximum
from faa_lightning.physics._system import System

# The first step in wavelengths, as the root mean square over the antennas. It fades along a cosine.
_STEP, _MOMENTUM = 0.1, 0.8
# Close pairs are pushed apart so often after each step, each time to a little more than the spacing.
_PUSHES, _OVERSHOOT = 4, 1.002
# Under a PSLL target: the samples across a lobe that guide the ascent, the sharpness in 1/dB of their smooth
# maximum, how fast the price of the level follows its excess in dB, and the steps between two exact checks.
_SAMPLES, _SHARPNESS, _PRICE_RATE, _STEPS_PER_CHECK = 8, 4.0, 0.3, 5


class Ascent:
    """Each step follows the objective's gradient, and then moves the antennas back within the rules.

    The gradient is scaled to unit length, so the objective's scale does not matter. Under a PSLL target, the
    level's gradient is taken off at a price that rises while the level is too high.
    """

    def __init__(self, system: System, goal: Goal, steps: int) -> None:
        self._system, self._goal, self._steps = system, goal, steps
        self._low, self._high = map(torch.from_numpy, (system.positions.min(0), system.positions.max(0)))
        self._guide = None if goal.psll_target_db is None else _Guide(system, goal)

    @torch.inference_mode(False)
    @torch.enable_grad()
    def __call__(self, objective: Callable[[Tensor], Tensor], starts: np.ndarray) -> np.ndarray:
        """The best positions [n, M, 2] that keep the rules, which all `starts` [n, B, M, 2] do.

        Args:
            objective: positions [n, B, M, 2] → values [n, B], with their gradient.
        """
        positions, each = torch.tensor(starts), torch.arange(len(starts))
        best, highest = positions[:, 0].clone(), positions.new_full((len(starts),), -math.inf)
        velocity, price = torch.zeros_like(positions), positions.new_zeros(starts.shape[:2])
        margin = torch.zeros_like(highest)  # by how much the guide has read too low on each channel, in dB
        for step in range(self._steps + 1):
            values = objective(positions.requires_grad_())
            direction = _unit_gradient(values, positions)
            values, is_allowed = values.detach(), self._is_spaced(positions.detach())
            if self._guide is not None:
                levels = self._guide.levels_db(positions)
                level = levels.detach().amax(-1)
                excess = level + margin[:, None] - self._guide.target_db
                price = (price + _PRICE_RATE * excess.clamp(-1, 1)).clamp(0, 10)
                lowering = _unit_gradient(smooth_maximum(levels, _SHARPNESS), positions)
                direction -= (price + 2 * excess).clamp_min(0)[..., None, None] * lowering
                is_allowed &= (excess <= 0) | (step == 0)
            positions = positions.detach()
            if self._guide is None or (self._steps - step) % _STEPS_PER_CHECK == 0 or step == 0:
                top, start = values.where(is_allowed, -math.inf).max(dim=1)
                gains = top > highest
                if self._guide is not None and step:
                    for row in gains.nonzero()[:, 0]:
                        exact = self._guide.exact_db(positions[row, start[row]].numpy())
                        gains[row] = exact <= self._guide.target_db
                        margin[row] = max(margin[row], exact - level[row, start[row]])
                best[gains], highest[gains] = positions[each, start][gains], top[gains]
            velocity = _MOMENTUM * velocity + (1 - _MOMENTUM) * direction / _length(direction).clamp_min(1)
            length = _STEP * (1 + math.cos(math.pi * step / (self._steps + 1))) / 2
            positions = self._within_rules(positions + length * velocity)
        return best.numpy()

    def _is_spaced(self, positions: Tensor) -> Tensor:
        return torch.from_numpy(~self._goal.is_too_close(_gaps(positions).numpy()).any(axis=(-2, -1)))

    def _within_rules(self, positions: Tensor) -> Tensor:
        positions = positions.clamp(self._low, self._high)
        for _ in range(_PUSHES if self._goal.min_spacing else 0):
            shares = (_OVERSHOOT * self._goal.min_spacing / _gaps(positions) - 1).clamp_min(0) / 2
            pushed = positions + shares.sum(-1, keepdim=True) * positions - shares @ positions
            positions = pushed.clamp(self._low, self._high)
        return positions


class _Guide:
    """The level that the target binds: on a coarse part of its directions with a gradient, and exactly."""

    def __init__(self, system: System, goal: Goal) -> None:
        assert goal.psll_target_db is not None
        self._system, self._goal, self.target_db = system, goal, goal.psll_target_db
        grid, array = DirectionGrid(system.array), system.array
        along_u, along_v = (
            _coarse(cosines, side, inside)
            for cosines, side, inside in zip(
                (grid.u, grid.v),
                array.aperture,
                (grid.sidelobe[:, len(grid.v) // 2], grid.sidelobe[len(grid.u) // 2]),
                strict=True,
            )
        )
        self._by_voltage = goal.psll_target_kind == "realized" and array.realized_drive == "voltage"
        if not self._by_voltage:  # equal currents radiate alike toward (u, v) and (−u, −v)
            along_u &= grid.u >= 0
        self._u, self._v = torch.from_numpy(grid.u[along_u]), torch.from_numpy(grid.v[along_v])
        self._region = torch.from_numpy(np.flatnonzero(grid.sidelobe[np.ix_(along_u, along_v)]))

    def levels_db(self, positions: Tensor) -> Tensor:
        """[..., M, 2] → [..., D] relative to broadside."""
        currents = torch.ones_like(positions[..., :1], dtype=torch.complex128)
        if self._by_voltage:
            source = self._system.backend.source_resistance * torch.eye(positions.shape[-2])
            currents = torch.linalg.inv(impedance_at(self._system, positions) + source) @ currents
        x, y = (2 * math.pi * positions[..., i, None] * axis for i, axis in enumerate((self._u, self._v)))
        along_x, along_y = torch.complex(x.cos(), x.sin()), torch.complex(y.cos(), y.sin())
        field = (along_x * (currents / currents.sum(-2, keepdim=True))).mT @ along_y
        return level_db(field.flatten(-2).index_select(-1, self._region))

    def exact_db(self, positions: np.ndarray) -> float:
        """By the goal's definition, for one set of `positions` [M, 2]."""
        return float(self._goal.level_db(system_at(self._system, positions), np.ones(len(positions), bool)))


def _coarse(cosines: np.ndarray, side: float, inside: np.ndarray) -> np.ndarray:
    """Which of an axis' `cosines` to keep: a few in each lobe, and the ends of the region's cut `inside`."""
    if not side:  # nothing changes across a line of antennas
        return np.arange(len(cosines)) == len(cosines) // 2
    kept = np.diff(np.floor(cosines * side * _SAMPLES + 1e-9), prepend=-np.inf) > 0
    padded = np.pad(inside, 1)
    return kept | (inside & ~(padded[:-2] & padded[2:]))


def _gaps(positions: Tensor) -> Tensor:
    """The `distances`, with ∞ from an antenna to itself."""
    return distances(positions) + torch.diag(positions.new_full(positions.shape[-2:-1], math.inf))


def _unit_gradient(values: Tensor, positions: Tensor) -> Tensor:
    gradient = torch.autograd.grad(values.sum(), positions)[0].nan_to_num(0, 0, 0)
    return gradient / _length(gradient).clamp_min(torch.finfo(gradient.dtype).tiny)


def _length(moves: Tensor) -> Tensor:
    """The root mean square over the antennas. [..., M, 2] → [..., 1, 1]."""
    return moves.square().sum(-1, keepdim=True).mean(-2, keepdim=True).sqrt()
