"""What a mask has to achieve: the objective, and the rules that it must keep."""

import logging
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field

from faa_lightning._settings import NonNegative, Number, Settings

if TYPE_CHECKING:
    import numpy as np

    from faa_lightning.physics._system import System

logger = logging.getLogger(__name__)


class Goal(Settings):
    """Top-level keys. The target also decides what counts as a pass in every table."""

    psll_target_db: Annotated[Number, Field(lt=0, ge=-200)] | None = -13.5
    psll_target_kind: Literal["equal_amplitude", "realized"] = "equal_amplitude"
    min_spacing: NonNegative = 0.0
    objective: Literal["sum_rate", "min_rate"] = "sum_rate"

    def for_system(self, system: "System") -> Self:
        """The goal that holds on `system`: an aperture with no sidelobe region has no PSLL target.

        So a sweep over apertures runs through the small ones. A target other than the default was asked for,
        and so it is dropped with a warning.
        """
        if self.psll_target_db is None or system.has_sidelobes:
            return self
        if self.psll_target_db != Goal().psll_target_db:
            logger.warning(
                "psll_target_db=%g does not apply, because an aperture of %g × %g wavelengths has no "
                "sidelobe region.",
                *(self.psll_target_db, *system.array.aperture),
            )
        return self.replace(psll_target_db=None)

    def allows(self, level_db: float) -> bool:
        """Whether a PSLL meets the target. With no target, any does."""
        return self.psll_target_db is None or level_db <= self.psll_target_db

    def level_db(self, system: "System", masks: "np.ndarray") -> "np.ndarray":
        """The PSLL that the target binds, by its plain definition. Bool `masks` [..., N] → [...] dB."""
        if self.psll_target_kind == "equal_amplitude":
            return system.psll_db(masks)
        from faa_lightning.physics._realized_level import realized_level_db

        return realized_level_db(system, masks)
