"""The `movable.*` keys. This module is light, so that a command can refuse at once."""

from typing import ClassVar

from faa_lightning._errors import InputError
from faa_lightning._settings import Count, Natural, Settings


class MovableSettings(Settings):
    """The effort for each channel: so many masks of the grid, and so many steps of ascent from each."""

    _section: ClassVar[str] = "movable"

    starts: Count = 16
    steps: Natural = 150


def check_exact_knowledge(is_estimated: bool) -> None:
    """Refuse a comparison in which the channel `is_estimated` from pilots or with an error."""
    if is_estimated:
        raise InputError(
            "movable knows the paths exactly, while pilots and csi_error_db measure only the ports. Drop the "
            "csi.* keys and csi_error_db, or leave movable out of the selectors."
        )
