"""How long and how wide the two genetic algorithms search."""

from typing import Annotated, ClassVar

from pydantic import Field

from faa_lightning._errors import InputError
from faa_lightning._settings import Count, Settings

# Masks that are held at once.
_Crowd = Annotated[Count, Field(ge=2, le=4096)]


class CompactSettings(Settings):
    """PSLL-CGA. `population` is the virtual one, whose inverse is the probability vector's step."""

    _section: ClassVar[str] = "psll_cga"

    generations: Count = 5000
    population: Annotated[Count, Field(ge=2)] = 50
    tournament: _Crowd = 32


class IterativeSettings(Settings):
    """PSLL-IGA."""

    _section: ClassVar[str] = "psll_iga"

    generations: Count = 1000
    population: _Crowd = 128
    tournament: _Crowd = 2
    elite: Count = 8

    def _check(self) -> None:
        if self.elite >= self.population:
            raise InputError(
                f"psll_iga.elite={self.elite} leaves no room for children in "
                f"psll_iga.population={self.population}. Lower the first or raise the second."
            )
