"""One system and goal, prepared for searching. A mask is a list of ports in slots, zone by zone."""

import numpy as np
from scipy.spatial.distance import cdist

from faa_lightning._search.model import PreparedChannels, exact_rates, swap_model
from faa_lightning._search.settings import Goal
from faa_lightning._search.sidelobes import peak_limit, sidelobe_grid, tracked_pattern
from faa_lightning._search.swaps import mask_circuit, start_tracker
from faa_lightning._search.walk import Outcome, Plan, Rules, walk
from faa_lightning.physics._geometry import mask_of, minimum_spacing, zone_ports, zone_quotas
from faa_lightning.physics._system import System

# A spacing of λ/3 given as 0.3333333 or 0.3333334 means the same pairs.
_SPACING_TOLERANCE = 1e-6
UNLIMITED = 2**62


class Problem:
    """The backend, the sidelobe grid and the rules in compiled form.

    Attributes:
        swaps: [S, 2], each slot with each port of its zone.
        slot_centres: [M, 2], the centre of each slot's zone in wavelengths.
    """

    def __init__(self, system: System, goal: Goal) -> None:
        self.system, self.goal = system, goal
        self.model, self.grid = swap_model(system), sidelobe_grid(system)
        self._zones, self._quotas = zone_ports(system.array), zone_quotas(system.array)
        choices = np.repeat(self._zones, self._quotas, axis=0)
        slots = np.repeat(np.arange(len(choices)), choices.shape[1])
        self.swaps = np.ascontiguousarray(np.column_stack([slots, choices.ravel()]))
        self.slot_centres = system.positions[choices].mean(axis=1)
        too_close = np.zeros((0, 0), bool)
        if goal.min_spacing:
            too_close = cdist(system.positions, system.positions) < goal.min_spacing - _SPACING_TOLERANCE
        self.rules = Rules(peak_limit(goal.psll_target_db, system.array.active), too_close)

    def random_ports(self, rng: np.random.Generator) -> np.ndarray:
        shuffled = rng.permuted(self._zones, axis=1)
        return shuffled[np.arange(shuffled.shape[1]) < self._quotas[:, None]]

    def mirror_images(self, ports: np.ndarray) -> list[np.ndarray]:
        """The feasible ones among a mask and its three reflections, which share its PSLL."""
        grid = self.mask(ports).reshape(self.system.array.shape)
        masks = [grid[::a, ::b].ravel() for a in (1, -1) for b in (1, -1)]
        return [self._zones[mask[self._zones]] for mask in masks if self.is_feasible(mask)]

    def mask(self, ports: np.ndarray) -> np.ndarray:
        return mask_of(ports, self.system.array.ports)

    def is_feasible(self, mask: np.ndarray) -> bool:
        """By the evaluation's own definitions, not the search's."""
        system, goal = self.system, self.goal
        return bool(
            (mask[self._zones].sum(axis=1) == self._quotas).all()
            and system.psll_db(mask) <= goal.psll_target_db
            and (
                mask.sum() < 2
                or minimum_spacing(system.positions[mask]) >= goal.min_spacing - _SPACING_TOLERANCE
            )
        )

    def rates(self, ports: np.ndarray, prepared: PreparedChannels) -> np.ndarray:
        return exact_rates(self.model, ports, *prepared)

    def walk(self, ports: np.ndarray, prepared: PreparedChannels, plan: Plan) -> tuple[Outcome, np.ndarray]:
        """`walk` from freshly computed state. Returns its outcome and the last ports."""
        tracker = start_tracker(self.model, mask_circuit(self.model, ports), *prepared)
        pattern = tracked_pattern(self.grid, ports)
        return walk(self.model, self.grid, self.rules, plan, tracker, pattern, *prepared), tracker.ports
