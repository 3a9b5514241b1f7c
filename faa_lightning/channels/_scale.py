"""The scale at which a source delivers its channels: each user at unit mean power, or as they are."""

import numpy as np

from faa_lightning.channels import _normalise
from faa_lightning.channels._normalise import BLOCKED, NOT_FINITE
from faa_lightning.physics._settings import Backend

OUT_OF_RANGE = 3

# Of a user's largest real or imaginary part. Below, complex64 loses digits; above, its squares overflow.
_LEAST_PEAK, _MOST_PEAK = 1e-30, 1e15
RANGE_ADVICE = (
    f"Without normalisation, each user's largest amplitude has to lie between {_LEAST_PEAK:g} and "
    f"{_MOST_PEAK:g}. Change the unit of the channels."
)

# A mean power this far from 1 is path loss or a unit, and not fading.
_FAR_DB = 20.0


def scaled(channels: np.ndarray, normalise: bool) -> tuple[np.ndarray, np.ndarray]:
    """Channels [..., N] as complex64, with each user at unit mean power if `normalise`.

    Returns:
        The channels, and uint8 [...] with 0, BLOCKED (all zero), NOT_FINITE or OUT_OF_RANGE for each user.
    """
    if normalise:
        return _normalise.normalise(channels)
    values = np.ascontiguousarray(channels, np.result_type(channels.dtype, np.complex64))
    peak = np.abs(values.view(values.real.dtype)).max(axis=-1)
    faults = [peak == 0, ~np.isfinite(peak), (peak < _LEAST_PEAK) | (peak > _MOST_PEAK)]
    status = np.select(faults, [BLOCKED, NOT_FINITE, OUT_OF_RANGE]).astype(np.uint8)
    with np.errstate(over="ignore"):  # the status reports it
        return values.astype(np.complex64, copy=False), status


def scale_notes(backend: Backend, sample: np.ndarray) -> list[str]:
    """What makes the rates on channels like `sample` [..., N], which are not normalised, nearly zero."""
    gain_db = float(np.median(10 * np.log10(np.mean(abs(sample.astype(complex)) ** 2, axis=-1))))
    found = f"With backend.normalise=false, a typical user's channel has a power gain of {gain_db:.0f} dB."
    notes = []
    if backend.noise == "fixed" and gain_db < -_FAR_DB and backend.snr_db + gain_db < -_FAR_DB:
        notes.append(
            f"{found} backend.snr_db is the SNR before that loss, so the user receives "
            f"{backend.snr_db + gain_db:.0f} dB and almost no rate. For about 10 dB, set backend.snr_db="
            f"{10 - gain_db:.0f}, or use channels of unit power, such as data=rayleigh."
        )
    if backend.precoder == "rzf" and abs(gain_db) > _FAR_DB:
        notes.append(
            f"{found} rzf is made for a gain of 0 dB and never scales its currents up, so it leaves nearly "
            "all of the budgets unused. Set backend.precoder=mmse."
        )
    return notes
