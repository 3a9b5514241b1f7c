"""What our own selectors must honour, and how hard they search."""

from typing import Annotated, ClassVar

from pydantic import Field

from faa_lightning._settings import Count, Natural, NonNegative, Number, Settings


class Goal(Settings):
    """Top-level keys. The target also decides what counts as a pass in every table."""

    psll_target_db: Annotated[Number, Field(lt=0, ge=-200)] = -13.5
    min_spacing: NonNegative = 0.0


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
