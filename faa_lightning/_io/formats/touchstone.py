"""The impedance matrix of a Touchstone file at one frequency."""

import logging
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.reading import reporting_damage
from faa_lightning._io.formats.touchstone_text import Header, write_tidy_copy
from faa_lightning._io.frequencies import impedance_at, samples_around
from faa_lightning._limits import MAX_TEXT_BYTES, check_size

logger = logging.getLogger(__name__)

# Older versions take the first number of `R 50 50 75 75` for every port. Keep it equal to pyproject.toml's.
OLDEST_SCIKIT_RF = (2, 2)
_INSTALL = 'In the project\'s folder, run: pip install ".[touchstone]"'


def read_touchstone(path: Path, ports: int, frequency_hz: float | None) -> np.ndarray:
    """[N, N] complex ohms, as the file gives them: neither symmetrised nor checked for passivity."""
    remedy = "Export one frequency, or save the impedance matrix as .npy or .mat."
    check_size(f"The Touchstone text in {path} takes", path.stat().st_size, MAX_TEXT_BYTES, remedy)
    header, network = _parse(path, ports)
    samples = samples_around(network.f, frequency_hz, path)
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
    return impedance_at(frequency_hz, matrices, network.f[samples], path)


def _parser(path: Path) -> Any:
    """scikit-rf's Touchstone class. Not skrf.Network, which first tries to unpickle the file."""
    try:
        import skrf
        from skrf.io.touchstone import Touchstone
    except ImportError as error:
        raise InputError(f"{path} needs the extra `touchstone`. {_INSTALL}") from error
    if tuple(map(int, re.findall(r"\d+", skrf.__version__)[:2])) < OLDEST_SCIKIT_RF:
        raise InputError(
            f"{path} needs scikit-rf {'.'.join(map(str, OLDEST_SCIKIT_RF))} or newer, because the installed "
            f"{skrf.__version__} misreads reference impedances. {_INSTALL}"
        )
    return Touchstone


def _parse(path: Path, ports: int) -> tuple[Header, Any]:
    parser = _parser(path)
    with tempfile.TemporaryDirectory() as folder, reporting_damage(path):
        tidy = Path(folder) / f"network.s{ports}p"
        with tidy.open("w", encoding="utf-8") as copy:
            header = write_tidy_copy(path, ports, copy)
        with tidy.open(encoding="utf-8") as copy, warnings.catch_warnings(action="ignore"):
            network = parser(copy)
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
