"""One system and goal, prepared for searching. A mask is a list of ports in slots, zone by zone."""

import copy
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from faa_lightning._chunks import chunks
from faa_lightning._search.backend import (
    KERNEL_OBJECTIVES,
    KERNEL_PRECODERS,
    PreparedChannels,
    given_noise,
    swap_model,
)
from faa_lightning._search.circuit import mask_circuit
from faa_lightning._search.duality import at_saddle, without_dropped_users
from faa_lightning._search.grids import directions_for, pattern_of, peak_limit
from faa_lightning._search.model import UPLINK, SwapModel, mask_rates
from faa_lightning._search.patterns import Pattern
from faa_lightning._search.realized import RealizedField
from faa_lightning._search.swaps import start_tracker
from faa_lightning._search.walk import Outcome, Plan, Rules, permitted, walk
from faa_lightning._search.zones import Zones
from faa_lightning.physics._geometry import centred_positions, mask_of, zone_members, zone_quotas
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._layout import ON_GRID
from faa_lightning.physics._system import System

# A mask must win by more than two double-precision implementations can differ. bit/s/Hz.
CLEAR_GAIN = 1e-6
# The user's objective may be of any size, so there a gain must exceed this share of the value.
_RELATIVE_GAIN = 1e-9
UNLIMITED = 2**62
# With no more active ports than this, or than users, nearly every swap changes whom `wmmse` serves.
_FEW_PORTS = 8
# The dual uplink shares only its sum rate with wmmse, not each user's.
KERNEL_PAIRS = [
    pair for pair in product(KERNEL_PRECODERS, KERNEL_OBJECTIVES) if pair != ("wmmse", "min_rate")
]


def model_rates(ports: np.ndarray, model: SwapModel, channels: PreparedChannels) -> np.ndarray:
    """The rate [C] of one mask under `model`, from scratch and in double precision."""
    circuit = mask_circuit(model, ports)
    return mask_rates(
        model, ports[None], circuit.inverse[None], circuit.block[None], channels.h, channels.noise
    )[0]


class Problem:
    """What is maximised, and under which rules.

    The kernels compute the sum rate or the weakest user's rate under one of five precoders. For `rzf`, `mrt`,
    `zf` and `mmse` that is the real rate, and for `wmmse` it is the surrogate of `duality`. For any other
    precoder or objective, they follow such a pair as a stand-in. Whatever is decided in the end is decided
    by `rates`, which is always the real objective under the real precoder.

    Attributes:
        followed, followed_objective: the names of the precoder and the objective that the kernels follow.
        has_kernel_objective: whether the goal's objective is one that the kernels know.
        needs_stand_in: whether they lack the precoder, the objective, or the two together.
        is_exact: whether the kernels' rate is the real one.
        swaps: [S, 2], each slot with each port of its zone.
    """

    def __init__(
        self, system: System, goal: Goal, stand_in: str = "mmse", stand_in_objective: str = "sum_rate"
    ) -> None:
        goal = goal.for_system(system)
        self.system, self.goal = system, goal
        precoder = system.backend.precoder
        self.has_kernel_objective = goal.objective in KERNEL_OBJECTIVES
        self.needs_stand_in = (precoder, goal.objective) not in KERNEL_PAIRS
        self._follow(stand_in if self.needs_stand_in else str(precoder), stand_in_objective)
        self.is_exact = not self.needs_stand_in and self.model.precoder != UPLINK
        self.grid = directions_for(system, goal, self.model)
        self.zones = Zones(zone_members(system.array), zone_quotas(system.array), system.positions)
        self.swaps = self.zones.swaps
        self.rules = Rules(
            peak_limit(goal.psll_target_db, system.array.active),
            goal.too_close(system) if goal.min_spacing else np.zeros((0, 0), bool),
            fees=np.zeros(0),
            slow_pattern=isinstance(self.grid, RealizedField) and len(self.grid.table) > 0,
        )

    @property
    def caveats(self) -> tuple[str, ...]:
        """What a reader must know of a selector that searches with a surrogate, to follow its name."""
        if self.is_exact:
            return ()
        if not self.has_kernel_objective:
            return (
                f"explores by the most similar rate, as a surrogate for objective={self.goal.name}, which "
                "itself decides the last swaps and confirms each mask.",
            )
        surrogate = "the most similar built-in precoder" if self.needs_stand_in else "the dual uplink's rate"
        return (
            f"ranks swaps by {surrogate}, as a surrogate for {self.system.backend.precoder}, which itself "
            "confirms each mask.",
        )

    def following(self, precoder: str, objective: str) -> "Problem":
        """The same problem with another stand-in."""
        other = copy.copy(self)
        other._follow(precoder, objective)
        return other

    def charging(self, fees: np.ndarray) -> "Problem":
        """The same problem, in which each active port takes its entry of `fees` [N] off the rate."""
        other = copy.copy(self)
        other.rules = self.rules._replace(fees=fees)
        return other

    def fee(self, ports: np.ndarray) -> np.ndarray | float:
        """What the masks `ports` [..., M] are charged, [...] in bit/s/Hz."""
        return self.rules.fees[ports].sum(axis=-1) if len(self.rules.fees) else 0.0

    def _follow(self, precoder: str, objective: str) -> None:
        objective = self.goal.name if self.has_kernel_objective else objective
        # A design for the sum rate may bring a stand-in that knows nothing of the weakest user.
        self.followed = precoder if (precoder, objective) in KERNEL_PAIRS else "mmse"
        self.followed_objective = objective
        self.model = swap_model(self.system, self.followed, objective)

    def beats(self, value: Any, other: Any, margin: float = CLEAR_GAIN) -> Any:
        """Whether `value` exceeds `other` by more than rounding, which for a rate is `margin` bit/s/Hz."""
        if isinstance(self.goal.objective, str):
            return value > other + margin
        return value > other + _RELATIVE_GAIN * np.nan_to_num(abs(other))

    def mask(self, ports: np.ndarray) -> np.ndarray:
        return mask_of(ports, self.system.array.ports)

    def mirror_images(self, ports: np.ndarray) -> list[np.ndarray]:
        """The feasible ones among a mask and those of its three reflections that the layout allows."""
        masks = self.mask(ports)[self._reflections]
        return [self.zones.best_ports(mask) for mask in masks if self.is_feasible(mask)]

    @cached_property
    def _reflections(self) -> np.ndarray:
        """[R, N]: each port's image, for the identity and each reflection that maps ports onto ports."""
        positions = centred_positions(self.system.array)
        found = [KDTree(positions).query(positions * [a, b]) for a in (1, -1) for b in (1, -1)]
        return np.array([images for distances, images in found if distances.max() < 3 * ON_GRID])

    def is_feasible(self, mask: np.ndarray) -> bool:
        """By the goal's plain definitions, and not by the kernels."""
        return bool(self.goal.feasible(self.system, mask))

    def pattern(self, ports: np.ndarray) -> Pattern:
        return pattern_of(self.grid, ports)

    def permitted(self, ports: np.ndarray, swaps: np.ndarray) -> np.ndarray:
        """Whether each of `swaps` [S, 2] brings in an idle port and keeps the feasible `ports` feasible."""
        passes = ~self.mask(ports)[swaps[:, 1]]
        passes[passes] = permitted(self.grid, self.rules, self.pattern(ports), ports, swaps[passes])
        return passes

    def for_served_users(self, ports: np.ndarray, channels: PreparedChannels) -> PreparedChannels:
        """The channels for a search from `ports`. The uplink surrogate learns here which users are served."""
        if self.model.precoder != UPLINK or len(ports) <= max(_FEW_PORTS, channels.h.shape[1]):
            return channels
        return without_dropped_users(channels, self.user_rates(ports, channels))

    def near(self, ports: np.ndarray, channels: PreparedChannels) -> tuple[SwapModel, PreparedChannels]:
        """The model and the channels on which the kernels rank the masks near `ports`."""
        if self.followed == "zf" and not self.needs_stand_in and channels.h.shape[1] > len(ports):
            self.user_rates(ports, channels)  # which refuses it
        if self.model.precoder == UPLINK:
            return at_saddle(self.model, ports, channels)
        return self.model, channels

    def fast_rates(self, ports: np.ndarray, channels: PreparedChannels) -> np.ndarray:
        """The kernels' rate [C] of one mask."""
        return model_rates(ports, *self.near(ports, channels))

    def rates(self, ports: np.ndarray, channels: PreparedChannels) -> np.ndarray:
        """The real objective [C] of one mask `ports` [M], or of one for each channel [C, M]."""
        if not self.is_exact:
            import torch

            ordered = np.sort(ports)[..., None, :]  # the order that evaluation uses
            h, noise = (
                np.require(channels.given, requirements="W")[:, None],
                given_noise(channels, self.system),
            )
            with torch.no_grad():
                return self.goal.values(self.system, h, noise, ordered)[:, 0].numpy()
        if ports.ndim == 1:
            return self.fast_rates(ports, channels)
        return self.band_rates(ports, channels, np.arange(len(ports))[:, None])

    def user_rates(self, ports: np.ndarray, channels: PreparedChannels) -> np.ndarray:
        """[C, K] by the evaluation's own definition, which also refuses what the precoder cannot serve."""
        import torch

        from faa_lightning.physics._link import Link

        rates = np.empty(channels.h.shape[:2])
        for part in chunks(len(rates), channels.h[0].size):
            ordered = np.sort(ports if ports.ndim == 1 else ports[part])  # the order that evaluation uses
            h = torch.from_numpy(channels.given[part].astype(complex))
            noise = given_noise(channels.take(part), self.system)
            with torch.no_grad():
                rates[part] = Link(self.system, h, ordered, noise).rates.numpy()
        return rates

    def band_rates(
        self, masks: np.ndarray, channels: PreparedChannels, bands: np.ndarray | None = None
    ) -> np.ndarray:
        """The mean of `rates` over a band, [B], for each of `masks` [B, M].

        `bands` [B, F] holds the indices of each mask's subcarriers in `channels`. By default it has them all.
        """
        if bands is None:
            bands = np.tile(np.arange(len(channels.h)), (len(masks), 1))
        if self.is_exact:
            pairs = zip(masks, bands, strict=True)
            return np.array([self.fast_rates(ports, channels.take(band)).mean() for ports, band in pairs])
        rates, width = np.empty(len(masks)), bands.shape[1]
        for part in chunks(len(masks), width * channels.h[0].size):
            each = self.rates(masks[part].repeat(width, axis=0), channels.take(bands[part].ravel()))
            rates[part] = each.reshape(-1, width).mean(axis=1)
        return rates

    def confirmed(
        self, found: np.ndarray, start: np.ndarray, channels: PreparedChannels, fees: np.ndarray | None = None
    ) -> np.ndarray:
        """For each of n bands, its mask of `found` [n, M] if that really beats `start`, and else `start`.

        `channels` holds the bands one after another. `fees` [n, N] are each band's `Rules.fees`.
        """
        start = np.broadcast_to(start, found.shape).copy()
        changed = np.flatnonzero((found != start).any(axis=1))
        if len(changed):
            masks, owners = np.vstack([found[changed], start[changed]]), np.tile(changed, 2)
            both = self.band_rates(
                masks, channels, np.arange(len(channels.h)).reshape(len(found), -1)[owners]
            )
            if fees is not None:
                both -= fees[owners[:, None], masks].sum(axis=1)
            for c in changed[self.beats(both[: len(changed)], both[len(changed) :])]:
                if self.is_surely_feasible(found[c]):
                    start[c] = found[c]
        return start

    def is_surely_feasible(self, ports: np.ndarray) -> bool:
        """Whether a mask that the kernels passed is really feasible.

        With equal amplitudes their margin makes that sure. Realized currents may be large and nearly cancel.
        """
        return not isinstance(self.grid, RealizedField) or self.is_feasible(self.mask(ports))

    def walk(self, ports: np.ndarray, channels: PreparedChannels, plan: Plan) -> tuple[Outcome, np.ndarray]:
        """`walk` from freshly computed state. Returns its outcome and the last ports."""
        model, (h, noise, _) = self.near(ports, channels)
        tracker = start_tracker(model, mask_circuit(model, ports), h, noise)
        return walk(model, self.grid, self.rules, plan, tracker, self.pattern(ports), h, noise), tracker.ports
