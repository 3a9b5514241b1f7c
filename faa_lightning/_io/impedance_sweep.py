"""The impedance matrix at one frequency, from a NumPy, MATLAB, HDF5 or PyTorch file that may hold a sweep."""

import logging
import re

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.numeric_file import NumericFile, listing
from faa_lightning._io.formats.variable import Variable
from faa_lightning._io.frequencies import SAME_FREQUENCY, impedance_at, samples_around

logger = logging.getLogger(__name__)

_FREQUENCY_NAME = re.compile(r"(?:f|freqs?|frequency|frequencies)_?(?:list|vec|axis)?_?(hz|khz|mhz|ghz)?")
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# No antenna array works below this, so smaller numbers are in another unit.
_LOWEST_HERTZ = 1e5


def matrix_at_frequency(
    file: NumericFile, variable: Variable, ports: int, frequency_hz: float | None
) -> np.ndarray:
    """[N, N] from a `variable` of shape [N, N], [F, N, N] or [N, N, F], of which only one slice is read."""
    origin, count = file.origin(variable), variable.size // ports**2
    if count == 1 and frequency_hz is None:
        return variable.read_all()
    frequencies = _frequencies(file, count, frequency_hz)
    if frequencies is None:
        if count > 1:
            raise InputError(
                f"{origin} holds {count} matrices, and the file has no list of their frequencies. Save a "
                "vector named f in hertz beside it and set array.frequency_hz, or save one matrix."
            )
        warn_of_unchecked_frequency(origin, frequency_hz)
        return variable.read_all()
    samples = samples_around(frequencies, frequency_hz, origin)
    if count == 1:
        return variable.read_all()
    axis = _sweep_axis(variable, count, origin)
    logger.info("%s: reading %s Hz.", origin, " and ".join(f"{hertz:.9g}" for hertz in frequencies[samples]))
    matrices = [_slice(variable, axis, sample) for sample in samples]
    return impedance_at(frequency_hz, matrices, frequencies[samples], origin)


def warn_of_unchecked_frequency(origin: object, frequency_hz: float | None) -> None:
    """The key also serves the patterns and the switches, so a lone matrix is no reason to refuse it."""
    if frequency_hz is not None:
        logger.warning(
            "%s is one matrix that names no frequency. It is taken to be for array.frequency_hz=%.9g.",
            *(origin, frequency_hz),
        )


def _frequencies(file: NumericFile, count: int, wanted: float | None) -> np.ndarray | None:
    """[count] hertz, from the variable that is named like a frequency."""
    named = [
        (variable, name[1])
        for variable in file.variables
        if (name := _FREQUENCY_NAME.fullmatch(variable.name.rpartition(".")[2].lower()))
        and variable.size == max(variable.shape) == count
        and not variable.is_complex()
    ]
    if not named:
        return None
    lists = [_in_hertz(variable, unit, wanted, file) for variable, unit in named]
    if not all(np.allclose(other, lists[0], rtol=SAME_FREQUENCY, equal_nan=True) for other in lists):
        raise InputError(
            f"{file.path} has frequencies that disagree: {listing([variable for variable, _ in named])}. "
            "Keep one list."
        )
    return lists[0]


def _in_hertz(variable: Variable, unit: str | None, wanted: float | None, file: NumericFile) -> np.ndarray:
    values = variable.read_all().ravel().astype(float)
    if unit:
        return values * _HERTZ[unit]
    if wanted is not None and values.max() < _LOWEST_HERTZ:
        low, high = values.min() * (1 - SAME_FREQUENCY), values.max() * (1 + SAME_FREQUENCY)
        fits = [name for name in ("MHz", "GHz") if low <= wanted / _HERTZ[name.lower()] <= high]
        if len(fits) == 1:
            logger.warning("%s is too small for hertz, so it is read as %s.", file.origin(variable), fits[0])
            return values * _HERTZ[fits[0].lower()]
    return values


def _sweep_axis(variable: Variable, count: int, origin: str) -> int:
    """With as many frequencies as ports, it is the axis whose slices are symmetric."""
    axes = [axis for axis, size in enumerate(variable.shape) if size == count]
    if len(axes) == 1:
        return axes[0]
    slices = {axis: _slice(variable, axis, count // 2) for axis in axes}
    asymmetry = {axis: np.abs(matrix - matrix.T).max() for axis, matrix in slices.items()}
    best, second, *_ = sorted(axes, key=lambda axis: asymmetry[axis])
    if not asymmetry[second] > 3 * asymmetry[best]:
        raise InputError(
            f"{origin} has as many frequencies as ports, and its values do not show which axis is the "
            "frequency. Save the one matrix that you need."
        )
    return best


def _slice(variable: Variable, axis: int, sample: int) -> np.ndarray:
    index = [slice(None)] * len(variable.shape)
    index[axis] = slice(sample, sample + 1)
    return variable.read(tuple(index)).squeeze()
