"""What a network sees of each port that could be chosen next. `docs/model/policy.md` defines each feature."""

import numpy as np
import torch
from scipy.ndimage import binary_erosion
from scipy.spatial.distance import cdist
from torch import Tensor

from faa_lightning.physics._geometry import centred_positions
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System
from faa_lightning.selectors._policy.link_model import TINY, LinkModel, Scaled, squared
from faa_lightning.selectors._policy.plan import Plan
from faa_lightning.selectors._policy.settings import LINK_FEATURES, POLICY_FEATURES, PORT_FEATURES

# These bring the features to about 1, so that one learning rate suits them all.
_DIFFERENCE_SCALE, _MEAN_SCALE = 3.0, 0.25
_SCALES = {"geometric_error": 2, "mean_error": 2, "drive": 2, "min_rate": 2, "mean_rate": 4}
# A port that will be chosen is taken to add this many times what an average one does.
_WORTH_OF_A_CHOICE = 2.0
# Wavelengths, over which a chosen port counts as a near and as a far neighbour.
_REACHES = (0.25, 0.6)
# Directions across a lobe. The coarse PSLL then reads up to about 0.3 dB low.
_SAMPLES_IN_A_LOBE = 5


class Features:
    """Computes `POLICY_FEATURES`. None depends on the number of users or ports, or on the users' phases."""

    def __init__(self, system: System, goal: Goal, plan: Plan) -> None:
        def tensor(values: np.ndarray) -> Tensor:
            return torch.as_tensor(values.astype(np.float32), device=plan.device)

        self._plan, self.model = plan, LinkModel(system, plan.device)
        positions = centred_positions(system.array)
        radii, distances = np.linalg.norm(positions, axis=1), cdist(positions, positions)
        self._off_centre = tensor(radii / (radii.max() or 1))
        pairs = [np.exp(-((distances / reach) ** 2)) for reach in _REACHES]
        if system.array.coupling:
            mutual = system.impedance / system.impedance.diagonal().real.mean()
            pairs += [abs(mutual) ** 2, mutual.real, mutual.imag]
        self._pairs = tensor(np.stack(pairs))
        # The two views: the mask as it is, and with average ports in the places that are left.
        self._views = tensor(np.array([0, _WORTH_OF_A_CHOICE])).reshape(2, 1, 1, 1, 1, 1)
        left = plan.active - 1 - np.arange(plan.active)
        self._progress = tensor(np.stack([left / plan.active, left == 0, 1 / (1 + left)], axis=-1))[
            ..., None, None, None
        ]
        scales = [
            _SCALES.get(name.removesuffix("_now").removesuffix("_completed"), 1) for name in LINK_FEATURES
        ]
        self._scales = tensor(np.array(scales))[:, None, None, None]
        self._steering, self.directions = None, 0
        if goal.psll_target_db is not None:
            phases = 2 * np.pi * positions @ coarse_directions(system)
            unit = plan.active * 10 ** (goal.psll_target_db / 20)
            self._steering = tensor(np.stack([np.cos(phases), np.sin(phases)], axis=1) / unit)
            self.directions = phases.shape[1]

    def __call__(
        self, band: Scaled, ports: Tensor, masks: Tensor, candidates: Tensor, allowed: Tensor
    ) -> Tensor:
        """The features [n, B, C, D] in single precision.

        Args:
            ports, masks: the ports chosen so far, as [n, B, m] and as bool [n, B, N].
            candidates, allowed: the ports [C] to describe, and which of them may be chosen, [n, B, C].
        """
        shape, chosen, step = allowed.shape, masks.float(), ports.shape[-1]
        of_link, of_coupling = self._of_the_link(band, ports, candidates)
        of_place = (chosen.flatten(0, 1) @ self._pairs.index_select(2, candidates)).view(-1, *shape)
        found = [
            of_link,
            self._off_centre.index_select(0, candidates).expand(1, *shape),
            of_place,
            *of_coupling,
        ]
        values = chosen.new_zeros(len(POLICY_FEATURES), *shape)
        of_port, means, of_step = values.split([len(PORT_FEATURES), len(PORT_FEATURES), 4])
        torch.cat(found, out=of_port[: sum(map(len, found))])
        if self._steering is not None:
            of_port[-4:] = self._of_the_sidelobes(chosen + self._plan.to_come[step].float(), candidates)
        weights = allowed.float()
        mean = torch.linalg.vecdot(of_port, weights / weights.sum(-1, keepdim=True))[..., None]
        of_port.sub_(mean).mul_(_DIFFERENCE_SCALE * weights)
        means.add_(mean, alpha=_MEAN_SCALE)
        of_step[:3], of_step[3] = self._progress[step], weights
        return values.movedim(0, -1)

    def _of_the_link(self, band: Scaled, ports: Tensor, candidates: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The features [D, n, B, C] that follow from the channel, as means over the subcarriers."""
        h = band.h
        addition = self.model.addition(h, ports, candidates)
        rest = (h * self._plan.to_come[ports.shape[-1]]) @ h.mH
        link = self.model.outcome(addition, self._views * rest, band.noise)
        errors, total = link.errors.log(), link.errors.sum(-2)
        strength = squared(addition.added).mean(-2).expand(1, *total.shape[1:])
        of_users = [
            errors.mean(-2),
            errors.amax(-2),
            errors[..., 0, :],
            link.rates.mean(-2),
            link.rates.amin(-2),
        ]
        ratios = [link.gain, link.error_drop / total, total / h.shape[-2], link.drive, strength]
        of_link = torch.cat([*of_users, _log(torch.cat(ratios))]).float().mean(-2) * self._scales
        if addition.novelty is None or addition.current_cost is None:
            return of_link, []
        of_coupling = [_log(torch.stack([addition.novelty, addition.current_cost]))[..., 0, :].float()]
        if link.current_share is not None:
            of_coupling.append(2 * _log(link.current_share).mean(-2).float())
        return of_link, of_coupling

    def _of_the_sidelobes(self, weights: Tensor, candidates: Tensor) -> Tensor:
        """The coarse PSLL and smoother norms, [4, n, B, C], with each port added to `weights` [n, B, N]."""
        assert self._steering is not None
        field = (weights @ self._steering.flatten(1)).unflatten(-1, (1, 2, -1)) + self._steering[candidates]
        power = field[..., 0, :].square().addcmul_(field[..., 1, :], field[..., 1, :])
        level = 10 * torch.log10(power.amax(-1) + 1e-3)
        fourth = power.square_().mean(-1)
        eighth = power.square_().mean(-1)
        return torch.stack([level / 2, level.clamp_min(-0.3), _log(fourth) / 2, _log(eighth) / 4])


def coarse_directions(system: System) -> np.ndarray:
    """Direction cosines [2, D]: a sample of those of the PSLL, which is denser along the region's edges.

    A mask's pattern is the same at ±(u, v), so half of the plane is enough.
    """
    grid, kept = system._grid, []
    for cosines, side in zip((grid.u, grid.v), system.array.aperture, strict=True):
        bins = np.floor(cosines * _SAMPLES_IN_A_LOBE * max(side, 1) + 1e-9)
        kept.append(np.diff(bins, prepend=-np.inf) > 0)
        kept[-1][-1] = True
    on_rows, on_columns = kept[0][:, None], kept[1]
    edge = ~binary_erosion(grid.sidelobe, border_value=1)
    taken = (on_rows & on_columns) | (edge & (on_rows | on_columns))
    rows, columns = np.nonzero(grid.sidelobe & taken & (grid.v > -1e-9))
    return np.stack([grid.u[rows], grid.v[columns]])


def _log(values: Tensor) -> Tensor:
    return (values + TINY).log()
