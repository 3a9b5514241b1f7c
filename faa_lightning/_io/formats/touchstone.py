"""The impedance matrix of a Touchstone file at one frequency."""

import logging
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.reading import reporting_damage
from faa_lightning._io.formats.touchstone_text import Header, write_tidy_copy
from faa_lightning._limits import MAX_TOUCHSTONE_BYTES

logger = logging.getLogger(__name__)

# Relative. Files print frequencies to about six digits.
_SAME_FREQUENCY = 1e-6
# Of any S-parameter between two samples. A phasor that turns this far is interpolated to within 0.005.
_LARGEST_STEP = 0.2


def read_touchstone(path: Path, ports: int, frequency_hz: float | None) -> np.ndarray:
    """[N, N] complex ohms, as the file gives them: neither symmetrised nor checked for passivity."""
    if path.stat().st_size > MAX_TOUCHSTONE_BYTES:
        raise InputError(
            f"{path} is larger than the {MAX_TOUCHSTONE_BYTES / 2**30:g} GiB limit for Touchstone. "
            "Export one frequency, or save the impedance matrix as .npy or .mat."
        )
    header, network = _parse(path, ports)
    samples = _samples_around(network.f, frequency_hz, path)
    matrices = [_to_ohms(network.s[sample], network.z0[sample], header, path) for sample in samples]
    logger.info(
        "%s: %s-parameters at %s Hz, with %s.",
        path,
        str(header.parameter).upper(),
        " and ".join(f"{frequency:.9g}" for frequency in network.f[samples]),
        "the port impedances in its comments as reference"
        if network.has_hfss_port_impedances
        else f"a reference of {network.z0[samples[0], 0].real:g} ohm at port 1",
    )
    if frequency_hz is None or len(samples) == 1:
        return matrices[0]
    return _interpolate(matrices, network.f[samples], frequency_hz, path)


def _parse(path: Path, ports: int) -> tuple[Header, Any]:
    try:
        # Not skrf.Network, which first tries to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError as error:
        raise InputError(
            f'{path} needs the extra `touchstone`. In the project\'s folder, run: pip install ".[touchstone]"'
        ) from error
    with tempfile.TemporaryDirectory() as folder, reporting_damage(path):
        tidy = Path(folder) / f"network.s{ports}p"
        with tidy.open("w", encoding="utf-8") as copy:
            header = write_tidy_copy(path, ports, copy)
        with tidy.open(encoding="utf-8") as copy, warnings.catch_warnings(action="ignore"):
            network = Touchstone(copy)
        count = len(network.f)
        if not count or network.frequency_nb not in (None, count):
            raise ValueError(f"it has data for {count} frequencies")
        if network.z0.shape != (count, ports):
            raise ValueError("its port impedance comments do not cover every port and frequency")
        if not np.isfinite(network.f).all() or (np.diff(network.f) <= 0).any():
            raise ValueError("its frequencies do not ascend")
    if network.has_hfss_port_impedances:
        header.waves = header.waves or "traveling"
        if (
            header.parameter != "s"
            and header.version == 1
            and not np.allclose(network.z0, network.resistance)
        ):
            raise InputError(
                f"{path} has port impedances in its comments that differ from its option line, so the "
                "normalisation of its data is unclear. Export S-parameters."
            )
    return header, network


def _samples_around(frequencies: np.ndarray, wanted: float | None, path: Path) -> list[int]:
    """The index of `wanted`, or those of its two neighbours."""
    first, last = frequencies[[0, -1]]
    band = (
        f"{len(frequencies)} frequencies from {first:.9g} to {last:.9g} Hz"
        if last > first
        else f"{first:.9g} Hz"
    )
    if wanted is None:
        if len(frequencies) > 1:
            raise InputError(f"{path} holds {band}. Choose one with array.frequency_hz.")
        return [0]
    nearest = int(np.abs(frequencies - wanted).argmin())
    if abs(frequencies[nearest] - wanted) <= _SAME_FREQUENCY * wanted:
        return [nearest]
    if not first < wanted < last:
        raise InputError(
            f"array.frequency_hz={wanted:.9g} is outside {path}, which holds {band}. Give hertz from it."
        )
    above = int(np.searchsorted(frequencies, wanted))
    return [above - 1, above]


def _to_ohms(data: np.ndarray, reference: np.ndarray, header: Header, path: Path) -> np.ndarray:
    """Z [N, N] from S, Y or Z [N, N] and the ports' reference impedances [N].

    Written out because scikit-rf's conversions shift singular matrices and references without a word.
    """
    if not (np.isfinite(data).all() and np.isfinite(reference).all()):
        raise InputError(f"{path} has NaN or Inf at the chosen frequency. Export it again.")
    if (reference.real < 0).any() or not reference.all():
        raise InputError(f"{path} has a reference impedance that is zero or negative. Export it again.")
    identity = np.eye(len(data))
    if not data.imag.any() and data.real.min() >= 0 and (data * (1 - identity)).any():
        raise InputError(f"{path} holds magnitudes only: every phase is zero. Export it with phases.")
    root = np.sqrt(reference.astype(complex))
    try:
        if header.parameter != "s":
            impedance = data if header.parameter == "z" else np.linalg.inv(data)
            return impedance * np.outer(root, root) if header.version == 1 else impedance
        # With incident waves (V + Z₀·I)·scale and reflected waves (V − Z₁·I)·scale, all three kinds agree.
        waves = (header.waves or "power") if reference.imag.any() else "traveling"
        scale = 1 / root if waves == "traveling" else _wave_scale(reference, waves, path)
        reflected = reference.conj() if waves == "power" else reference
        scaled = np.linalg.solve(identity - data, data * reference + np.diag(reflected))
        return scaled * np.outer(1 / scale, scale)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{path} has no impedance matrix at the chosen frequency, because a port is an open circuit. "
            "Check array.frequency_hz and the ports of the export."
        ) from None


def _wave_scale(reference: np.ndarray, waves: str, path: Path) -> np.ndarray:
    if not reference.real.all():
        raise InputError(f"{path} has a purely reactive reference impedance. Renormalise it to 50 ohm.")
    return 1 / np.sqrt(reference.real) if waves == "power" else np.sqrt(reference.real) / np.abs(reference)


def _interpolate(matrices: list[np.ndarray], known: np.ndarray, wanted: float, path: Path) -> np.ndarray:
    """Linear in the 50 Ω S-parameters, which keeps a passive network passive."""
    identity = np.eye(len(matrices[0]))
    below, above = (identity - 100 * np.linalg.inv(z + 50 * identity) for z in matrices)
    if np.abs(above - below).max() > _LARGEST_STEP:
        raise InputError(
            f"array.frequency_hz={wanted:.9g} lies between two samples of {path} that differ too much to "
            f"interpolate. Choose {known[0]:.9g} or {known[1]:.9g}, or export that frequency."
        )
    logger.warning(
        "%s has no sample at %.9g Hz: interpolated between %.9g and %.9g Hz.", path, wanted, *known
    )
    between = below + (above - below) * (wanted - known[0]) / (known[1] - known[0])
    return 100 * np.linalg.inv(identity - between) - 50 * identity
