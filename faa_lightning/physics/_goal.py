"""What a mask has to achieve: the objective, and the rules that it must keep. This module is light."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

from pydantic import Field, PlainSerializer, PlainValidator

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning._own_code import OwnCode, parse_choice, stored_choice
from faa_lightning._settings import NonNegative, Number, Settings
from faa_lightning.physics._region_keys import as_typed, scan_sines
from faa_lightning.physics._settings import Array, radiates_array_factor

if TYPE_CHECKING:
    import numpy as np
    from torch import Tensor

    from faa_lightning.physics._link import Link
    from faa_lightning.physics._system import System

logger = logging.getLogger(__name__)

# Wavelengths. A spacing of λ/3 given as 0.3333333 or 0.3333334 means the same pairs.
_SPACING_TOLERANCE = 1e-6


class Wording(NamedTuple):
    """How texts speak of a figure of merit. The title stands in a sentence, and the unit may be empty."""

    title: str
    unit: str


# The built-in objectives. Their functions are in `_objectives.py`.
OBJECTIVES = {
    "sum_rate": Wording("sum rate", "bit/s/Hz"),
    "min_rate": Wording("rate of the weakest user", "bit/s/Hz"),
    "capacity": Wording("capacity", "bit/s/Hz"),
    "fama": Wording("FAMA rate", "bit/s/Hz"),
}

FigureChoice = Annotated[
    str | OwnCode,
    PlainValidator(lambda value: parse_choice(tuple(OBJECTIVES), value)),
    PlainSerializer(stored_choice),
]


def wording_of(choice: str | OwnCode) -> Wording:
    """The user's function is called by its name, and its attribute `unit`, if any, gives the unit."""
    if isinstance(choice, str):
        return OBJECTIVES[choice]
    name = choice.name.rpartition(".")[2]
    unit = getattr(getattr(choice.code, "func", choice.code), "unit", "")
    return Wording(name if name.isidentifier() else "objective", unit if isinstance(unit, str) else "")


class Goal(Settings):
    """The only judge of a mask: its objective, and whether it keeps the rules. These are top-level keys.

    The rules are the zones' quotas, the minimum spacing and the PSLL target. The target also decides what
    counts as a pass in every table. To hand a goal on as keywords, use `dict(goal)`: `model_dump` is for
    files, and keeps only the name of the user's function.
    """

    psll_target_db: Annotated[Number, Field(lt=0, ge=-200)] | None = -13.5
    psll_target_kind: Literal["equal_amplitude", "realized"] = "equal_amplitude"
    min_spacing: NonNegative = 0.0
    objective: FigureChoice = "sum_rate"

    def for_system(self, system: "System") -> Self:
        """The goal that holds on `system`: an aperture with no sidelobe region has no PSLL target.

        So a sweep over apertures runs through the small ones. A target other than the default was asked for,
        and so it is dropped with a warning.
        """
        self.check_region(system.array)
        if self.psll_target_db is None or system.has_sidelobes:
            return self
        if self.psll_target_db != Goal().psll_target_db:
            logger.warning(
                "psll_target_db=%g does not apply, because an aperture of %g × %g wavelengths has no "
                "sidelobe region.",
                *(self.psll_target_db, *system.array.aperture),
            )
        return self.replace(psll_target_db=None)

    def check_region(self, array: Array) -> None:
        """Refuse a target on a level that the searches cannot hold in the sidelobe region of `array`."""
        if self.psll_target_db is None:
            return
        if array.main_lobe == "first_null":
            raise InputError(
                f"array.main_lobe=first_null cannot serve psll_target_db={self.psll_target_db:g}: it follows "
                "each mask, so a wide beam would cheat the target. Set psll_target_db=null to only measure "
                "with it, or give the main lobe as half-widths [du,dv] or as a radius."
            )
        is_steered = any(scan_sines(array.scan_deg))
        if self.psll_target_kind == "realized" and is_steered and not radiates_array_factor(array):
            raise InputError(
                f"psll_target_kind=realized cannot hold under array.scan_deg={as_typed(array.scan_deg)}: "
                "the realized level is known only for a few beams of the scan. Set "
                "psll_target_kind=equal_amplitude, which covers the whole scan and still reports the "
                "realized level, or array.scan_deg=0."
            )

    @property
    def name(self) -> str:
        """The objective as settings name it: a built-in name, or `module.function(key=value)`."""
        return str(self.objective)

    @property
    def title(self) -> str:
        """The objective as a sentence names it, such as "sum rate"."""
        return wording_of(self.objective).title

    @property
    def unit(self) -> str:
        """The objective's unit. It is empty if the user's function names none."""
        return wording_of(self.objective).unit

    def has_objective(self, other: str | OwnCode) -> bool:
        """Whether `other` is this goal's objective."""
        return (
            self.objective.is_like(other) if isinstance(self.objective, OwnCode) else self.objective == other
        )

    @property
    def function(self) -> "Callable[[Link], Tensor]":
        """The objective: a `Link` with any batch axes → a checked value for each of its entries."""
        from faa_lightning.physics._objectives import figure_of

        return figure_of(self.objective)

    def values(
        self,
        system: "System",
        h: "Tensor | np.ndarray",
        noise: "Tensor | np.ndarray",
        ports: "Tensor | np.ndarray",
        estimates: "Tensor | np.ndarray | None" = None,
    ) -> "Tensor":
        """The objective of B masks on each of n bands, as the mean over the band's subcarriers.

        A mask on which `zf` cannot separate the users gets 0, or −∞ under the user's objective.

        Args:
            h, noise: the true bands [n, F, K, N] and their N₀ [n], as `Bands` holds them.
            ports: the active ports, [n, B, M] for each band or [B, M] for all.
            estimates: what the precoder takes `h` to be. Default: it knows `h`.
        Returns:
            [n, B] in double precision, on the device of `h`, with gradients unless they are switched off.
        """
        from faa_lightning.physics._band_values import band_values

        return band_values(self.function, system, h, noise, ports, estimates)

    def feasible(self, system: "System", masks: "np.ndarray") -> "np.ndarray":
        """Whether each of the bool `masks` [..., N] keeps all rules, [...]."""
        flat = masks.reshape(-1, masks.shape[-1])
        kept = keeps_zones(system, flat) & ~self._crowded(system, flat)
        if kept.any():  # the PSLL costs the most, so only these masks are measured
            kept[kept] = ~self._off_target(system, flat[kept])
        return kept.reshape(masks.shape[:-1])

    def breaches(self, system: "System", masks: "np.ndarray") -> "dict[str, np.ndarray]":
        """Which of the bool `masks` [..., N] break each rule: "zones", "spacing" and "target", each [...]."""
        flat = masks.reshape(-1, masks.shape[-1])
        found = {
            "zones": ~keeps_zones(system, flat),
            "spacing": self._crowded(system, flat),
            "target": self._off_target(system, flat),
        }
        return {rule: where.reshape(masks.shape[:-1]) for rule, where in found.items()}

    def too_close(self, system: "System") -> "np.ndarray":
        """Which pairs of ports may not both be active, bool [N, N]. The diagonal is false."""
        from scipy.spatial.distance import pdist, squareform

        return squareform(self.is_too_close(pdist(system.positions)))

    def is_too_close(self, distances: "np.ndarray") -> "np.ndarray":
        """Whether two antennas at each of these `distances`, in wavelengths, break the minimum spacing."""
        return distances < self.min_spacing - _SPACING_TOLERANCE

    def allows(self, level_db: float) -> bool:
        """Whether a PSLL meets the target. With no target, any does."""
        return self.psll_target_db is None or level_db <= self.psll_target_db

    def level_db(self, system: "System", masks: "np.ndarray") -> "np.ndarray":
        """The PSLL that the target binds, by its plain definition. Bool `masks` [..., N] → [...] dB."""
        if self.psll_target_kind == "equal_amplitude":
            return system.psll_db(masks)
        from faa_lightning.physics._realized_level import realized_level_db

        return realized_level_db(system, masks)

    def _off_target(self, system: "System", masks: "np.ndarray") -> "np.ndarray":
        import numpy as np

        if self.psll_target_db is None or not system.has_sidelobes:
            return np.zeros(len(masks), bool)
        return ~(self.level_db(system, masks) <= self.psll_target_db)

    def _crowded(self, system: "System", masks: "np.ndarray") -> "np.ndarray":
        import numpy as np

        crowded = np.zeros(len(masks), bool)
        if not self.min_spacing:
            return crowded
        points, counts = system.positions @ [1, 1j], masks.sum(axis=1)
        for count in np.unique(counts[counts > 1]).tolist():
            rows, (first, second) = np.flatnonzero(counts == count), np.triu_indices(count, 1)
            for part in chunks(len(rows), len(first)):
                active = points[masks[rows[part]].nonzero()[1]].reshape(-1, count)
                crowded[rows[part]] = self.is_too_close(abs(active[:, first] - active[:, second])).any(axis=1)
        return crowded


def keeps_zones(system: "System", masks: "np.ndarray") -> "np.ndarray":
    """Whether each of the bool `masks` [n, N] fills every zone's quota, [n]."""
    import numpy as np

    rows, ports = masks.nonzero()
    zones = len(system.quotas)
    counts = np.bincount(rows * zones + system.zones[ports], minlength=len(masks) * zones)
    return (counts.reshape(-1, zones) == system.quotas).all(axis=1)
