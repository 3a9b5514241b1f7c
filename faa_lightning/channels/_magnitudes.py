"""Files that hold |h| and no phases. They suffice where one user is served from one port."""

from typing import NoReturn

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning.physics._settings import Array, idle_impedance

MAGNITUDES_NOTE = (
    "The file holds magnitudes only. They are taken as amplitudes |h|, not as powers, and they give valid "
    "rates for one active port alone, so not for the selector full."
)
_WHERE_ENOUGH = "Magnitudes are enough only for one user (data.users=1), array.active=1 and open idle ports."


def phases_can_be_missing(array: Array) -> bool:
    """Whether only one port ever carries a current. A loaded idle port radiates too, if it is coupled."""
    return array.active == 1 and (idle_impedance(array) is None or not array.coupling)


def refuse_real(subject: str) -> NoReturn:
    raise InputError(
        f"{subject} and real values, but precoding needs the phases as well as the magnitudes. Save complex "
        "channels, name both parts with data.key=REAL+IMAG, or mark an axis of 2 as complex in data.axes. "
        + _WHERE_ENOUGH
    )


def check_magnitudes(channels: np.ndarray, stored_real: bool, array: Array, origin: str) -> bool:
    """Whether `channels` [n, K, N] are magnitudes alone. They are refused where the phases matter.

    Magnitudes may have been cast to a complex type. There, equal entries are a wave from broadside.
    """
    parts = [channels[part] for part in chunks(len(channels), channels[0].size)]
    if any(h.imag.any() or h.real.min() < 0 for h in parts):
        if stored_real:
            raise InputError(
                f"{origin} has real values, and some are negative, so they are not magnitudes. If they are "
                "in dB, save 10^(dB/20). If they are real parts, name both with data.key=REAL+IMAG."
            )
        return False
    if not stored_real and not any(np.ptp(h.real, axis=-1).any() for h in parts):
        return False
    if channels.shape[1] > 1 or not phases_can_be_missing(array):
        raise InputError(
            f"{origin} holds magnitudes only: every phase is zero. Precoding needs the complex channels. "
            + _WHERE_ENOUGH
        )
    return True
