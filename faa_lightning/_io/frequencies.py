"""The choice of one frequency from a sweep, by `array.frequency_hz`."""

import logging

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.scattering import to_impedance, to_scattering

logger = logging.getLogger(__name__)

SPEED_OF_LIGHT = 299_792_458.0
# Relative. Files print frequencies to about six digits.
SAME_FREQUENCY = 1e-6
# Of any S-parameter between two samples. A phasor that turns this far is interpolated to within 0.005.
_LARGEST_STEP = 0.2


def samples_around(frequencies: np.ndarray, wanted: float | None, origin: object) -> list[int]:
    """The index of `wanted` among `frequencies` (Hz, in any order), or those of its two neighbours."""
    order = np.argsort(frequencies)
    ascending = frequencies[order]
    if not np.isfinite(ascending).all() or not np.diff(ascending).all():
        raise InputError(f"{origin} has a frequency that is repeated or not a number. Export one sweep.")
    first, last = ascending[[0, -1]]
    band = (
        f"{len(order)} frequencies from {first:.9g} to {last:.9g} Hz" if last > first else f"{first:.9g} Hz"
    )
    if wanted is None:
        if len(order) > 1:
            raise InputError(f"{origin} holds {band}. Choose one with array.frequency_hz.")
        return [0]
    nearest = int(np.abs(frequencies - wanted).argmin())
    if abs(frequencies[nearest] - wanted) <= SAME_FREQUENCY * wanted:
        return [nearest]
    if not first < wanted < last:
        raise InputError(
            f"array.frequency_hz={wanted:.9g} is outside {origin}, which holds {band}. Give hertz from it."
        )
    above = int(np.searchsorted(ascending, wanted))
    return [int(order[above - 1]), int(order[above])]


def impedance_at(
    wanted: float | None, matrices: list[np.ndarray], known: np.ndarray, origin: object
) -> np.ndarray:
    """Z [N, N] at `wanted`, from the `matrices` at the one or two frequencies of `samples_around`.

    The interpolation is linear in the 50 Ω S-parameters, which keeps a passive network passive.
    """
    if wanted is None or len(matrices) == 1:
        return matrices[0]
    below, above = map(to_scattering, matrices)
    if np.abs(above - below).max() > _LARGEST_STEP:
        raise InputError(
            f"array.frequency_hz={wanted:.9g} lies between two samples of {origin} that differ too much to "
            f"interpolate. Choose {known[0]:.9g} or {known[1]:.9g}, or export that frequency."
        )
    logger.warning(
        "%s has no sample at %.9g Hz: interpolated between %.9g and %.9g Hz.", origin, wanted, *known
    )
    return to_impedance(below + (above - below) * (wanted - known[0]) / (known[1] - known[0]))
