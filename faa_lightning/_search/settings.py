"""How hard the searches try."""

from typing import Annotated, ClassVar

from pydantic import Field

from faa_lightning._settings import Count, Natural, NonNegative, Settings, Whole


class DesignedSettings(Settings):
    _section: ClassVar[str] = "designed"

    population: Count = 8
    generations: Natural = 8
    moves: Count = 1024


class AdaptiveSettings(Settings):
    _section: ClassVar[str] = "adaptive"

    trials: Annotated[Whole, Field(ge=0, le=10**9)] = 30  # a cap, which a climb need not reach
    switch_price: NonNegative | None = None


class SearchSettings(Settings):
    _section: ClassVar[str] = "search"

    moves: Count = 65536
