"""What our own selectors must honour, and how hard they search."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import Field

from faa_lightning._settings import Count, Natural, NonNegative, Number, Settings

if TYPE_CHECKING:
    import numpy as np

    from faa_lightning.physics._system import System


class Goal(Settings):
    """Top-level keys. The target also decides what counts as a pass in every table."""

    psll_target_db: Annotated[Number, Field(lt=0, ge=-200)] = -13.5
    psll_target_kind: Literal["equal_amplitude", "realized"] = "equal_amplitude"
    min_spacing: NonNegative = 0.0

    def level_db(self, system: "System", masks: "np.ndarray") -> "np.ndarray":
        """The PSLL that the target binds, by its plain definition. Bool `masks` [..., N] → [...] dB."""
        if self.psll_target_kind == "equal_amplitude":
            return system.psll_db(masks)
        from faa_lightning._search.realized_level import realized_level_db

        return realized_level_db(system, masks)


class DesignedSettings(Settings):
    _section: ClassVar[str] = "designed"

    population: Count = 16
    generations: Natural = 6
    moves: Count = 3072


class AdaptiveSettings(Settings):
    _section: ClassVar[str] = "adaptive"

    trials: Annotated[Natural, Field(le=10**9)] = 30


class SearchSettings(Settings):
    _section: ClassVar[str] = "search"

    moves: Count = 65536
