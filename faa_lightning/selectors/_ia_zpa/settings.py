"""The keys of IA-ZPA's CNN and of its inference-time projection."""

from typing import Annotated, ClassVar

from pydantic import Field

from faa_lightning._errors import InputError
from faa_lightning._settings import Count, NonNegative, Settings


class Projection(Settings):
    """The `projection.*` keys."""

    _section: ClassVar[str] = "projection"

    checkerboard: bool = True
    impedance: bool = True
    omega: NonNegative = 1.0


class ModelSettings(Settings):
    """The CNN scorer: the `model.*` keys."""

    _section: ClassVar[str] = "model"

    width: Annotated[Count, Field(le=1024)] = 32
    groups: Count = 4

    def _check(self) -> None:
        if self.width % self.groups:
            raise InputError(
                f"model.groups={self.groups} does not divide model.width={self.width}. Choose one that does."
            )
