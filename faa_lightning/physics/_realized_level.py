"""The realized PSLL of masks, as the evaluation measures it."""

from weakref import WeakKeyDictionary

import numpy as np

from faa_lightning.physics._radiation import Radiation
from faa_lightning.physics._system import System

# Making a `Radiation` reads the pattern file, so each system's is kept. It is made for a twin of the
# system, because a value that referred to its own key would keep the entry alive for ever.
_RADIATIONS: "WeakKeyDictionary[System, Radiation]" = WeakKeyDictionary()


def radiation_of(system: System) -> Radiation:
    if system not in _RADIATIONS:
        twin = object.__new__(System)
        vars(twin).update(vars(system))
        _RADIATIONS[system] = Radiation(twin)
    return _RADIATIONS[system]


def realized_level_db(system: System, masks: np.ndarray) -> np.ndarray:
    """Bool `masks` [..., N] → [...] dB. They may have different numbers of active ports."""
    radiation, masks = radiation_of(system), np.asarray(masks)
    if radiation.is_equal_amplitude:
        return system.psll_db(masks)
    distinct, index = np.unique(masks.reshape(-1, masks.shape[-1]), axis=0, return_inverse=True)
    levels = np.array([radiation.psll_db(np.flatnonzero(mask)) for mask in distinct])
    return levels[index].reshape(masks.shape[:-1])
