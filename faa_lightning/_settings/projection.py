"""The two stages of IA-ZPA's inference-time projection."""

from typing import ClassVar

from faa_lightning._settings.base import NonNegative, Settings


class Projection(Settings):
    """The `projection.*` keys."""

    _section: ClassVar[str] = "projection"

    checkerboard: bool = True
    impedance: bool = True
    omega: NonNegative = 1.0
