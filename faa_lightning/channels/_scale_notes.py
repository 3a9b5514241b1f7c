"""Warnings for settings that assume unit channels, when path loss is kept."""

import numpy as np

from faa_lightning.physics._settings import Backend

# A mean power this far from 1 is path loss or a unit, and not fading.
_FAR_DB = 20.0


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
