"""A simulated or measured impedance matrix, and the checks that make it fit for the backend."""

import logging
from pathlib import Path

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.matrix_text import read_text_matrix
from faa_lightning._io.formats.numeric_file import open_numeric
from faa_lightning._io.formats.parts import join_trailing_axis
from faa_lightning._io.formats.reading import existing_file
from faa_lightning._io.formats.text_table import is_table
from faa_lightning._io.formats.touchstone import read_touchstone
from faa_lightning._io.formats.touchstone_text import check_port_count, is_touchstone
from faa_lightning._io.formats.variable import Variable
from faa_lightning._io.impedance_sweep import matrix_at_frequency, warn_of_unchecked_frequency
from faa_lightning._io.scattering import to_impedance, to_scattering

logger = logging.getLogger(__name__)

# Of |Z_mn − Z_nm| / sqrt(|Z_mm · Z_nn|). A calibrated network analyser stays well inside it.
RECIPROCITY_TOLERANCE = 0.05
# Of |S_mn − S_nm|: an asymmetry up to this is accepted, however large it is in Z.
_S_ASYMMETRY = 0.01
# How far above 1 a singular value of S may be and still be repaired: `array.passivity_tolerance`.
PASSIVITY_TOLERANCE = 0.05
# How far below 1 a repair puts the singular values, so that Re(Z) stays positive through rounding.
_PASSIVITY_MARGIN = 1e-8
# No entry of a passive S-matrix exceeds 1, and admittances in siemens are smaller still.
_SMALLEST_OHMS = 2.0
_USUAL_SELF_IMPEDANCE = (5.0, 1000.0)
_ROUNDING = 1e-9
_ALSO_READS = "Touchstone, and a matrix as CSV or other text"
_FORMATS = f"array.impedance_file reads NumPy, MATLAB, HDF5 and PyTorch files, {_ALSO_READS}"


def read_impedance(
    file: str,
    positions: np.ndarray,
    key: str | None = None,
    frequency_hz: float | None = None,
    tolerance: float = PASSIVITY_TOLERANCE,
) -> np.ndarray:
    """The matrix in `array.impedance_file`, for ports at `positions` [N, 2].

    Returns:
        complex128 [N, N] ohms: exactly symmetric, passive, and with the losses included.
    """
    path = existing_file(file, "array.impedance_file")
    impedance = _read(path, len(positions), key, frequency_hz, tolerance)
    _check_numbering(impedance, positions, path)
    return impedance


def _read(
    path: Path, ports: int, key: str | None, frequency_hz: float | None, tolerance: float
) -> np.ndarray:
    origin = str(path)
    if is_table(path):
        if key is not None:
            raise InputError(f"{path} is a text file, which has no variables. Drop array.impedance_key.")
        if is_touchstone(path):
            return _physical(read_touchstone(path, ports, frequency_hz), origin, tolerance)
        matrix = read_text_matrix(path, _FORMATS)
        warn_of_unchecked_frequency(origin, frequency_hz)
        return checked_impedance(matrix, ports, origin, tolerance)
    with open_numeric(origin, "array.impedance_file", also_reads=_ALSO_READS) as file:
        # Where no variable has the array's ports, a square one is the matrix of another array.
        sides = {_matrix_side(found) for found in file.variables} - {None}
        wanted = {ports} if ports in sides else sides
        variable = file.choose(key, "array.impedance_key", lambda found: _matrix_side(found) in wanted)
        origin = file.origin(variable)
        if variable.size != ports**2:
            variable = join_trailing_axis(variable, origin)
        side, axes = _matrix_side(variable), sum(size > 1 for size in variable.shape)
        _check_shape((side, side) if side and axes == 3 else variable.shape, ports, origin)
        matrix = matrix_at_frequency(file, variable, ports, frequency_hz)
        return checked_impedance(matrix, ports, origin, tolerance)


def _matrix_side(variable: Variable) -> int | None:
    """The length that two of its axes share, if any do."""
    return max((size for size in variable.shape if size > 1 and variable.shape.count(size) > 1), default=None)


def _check_numbering(impedance: np.ndarray, positions: np.ndarray, path: Path) -> None:
    """Ports usually couple most to their nearest neighbours. Some elements do not, so this only warns."""
    if len(positions) < 2:
        return
    coupling = np.abs(impedance)
    np.fill_diagonal(coupling, 0)
    pitch = np.array([np.partition(np.linalg.norm(positions - own, axis=1), 1)[1] for own in positions])
    reach = np.linalg.norm(positions[coupling.argmax(axis=1)] - positions, axis=1)
    far = np.count_nonzero((reach > 1.5 * pitch) & coupling.any(axis=1))
    if far > len(positions) / 10:
        logger.warning(
            "%s: %d of %d ports couple most to a port that is not their nearest. Check array.shape and "
            "array.aperture, and that the file's ports are in the order n = i·Ny + j, or in that of "
            "array.positions_file.",
            *(path, far, len(positions)),
        )


def checked_impedance(
    matrix: np.ndarray, ports: int, origin: str, tolerance: float = PASSIVITY_TOLERANCE
) -> np.ndarray:
    """A complex128 [N, N] copy of `matrix` (ohms) that is exactly symmetric and passive.

    A matrix that is both already, such as an earlier result of this function, keeps every bit.

    Args:
        origin: what to call the matrix in messages.
        tolerance: how far above 1 a singular value of the 50 Ω S-matrix may be and still be repaired.
    """
    try:
        matrix = np.asarray(matrix)
        impedance = matrix.astype(np.complex128)
    except (TypeError, ValueError) as error:
        raise InputError(f"{origin} is not a matrix of numbers. Give [N, N] complex ohms.") from error
    _check_shape(matrix.shape, ports, origin)
    impedance = impedance.reshape(ports, ports)
    if not np.isfinite(impedance).all():
        row, column = np.argwhere(~np.isfinite(impedance))[0]
        raise InputError(f"{origin} has NaN or Inf, first at [{row}, {column}]. Repair it.")
    coupled = np.count_nonzero(impedance) > np.count_nonzero(impedance.diagonal())
    if coupled and not impedance.imag.any() and (not np.iscomplexobj(matrix) or impedance.real.min() >= 0):
        raise InputError(
            f"{origin} has no imaginary part, so it holds magnitudes or resistances only. Give complex ohms."
        )
    if (largest := np.abs(impedance).max()) <= _SMALLEST_OHMS:
        raise InputError(
            f"{origin} has no entry above {largest:.3g}, so it looks like S-parameters, admittances or "
            "normalised values. Give impedances in ohms, or a Touchstone file."
        )
    return _physical(impedance, origin, tolerance)


def _check_shape(shape: tuple[int, ...], ports: int, origin: str) -> None:
    sizes = [size for size in shape if size != 1]
    if len(sizes) != 2 or sizes[0] != sizes[1]:
        raise InputError(f"{origin} has shape {list(shape)}. Give a matrix of {ports} × {ports} ports.")
    check_port_count(sizes[0], ports, origin)


def _physical(impedance: np.ndarray, origin: str, tolerance: float) -> np.ndarray:
    if not impedance.diagonal().all():
        raise InputError(f"{origin} has a self-impedance of zero. Give the whole matrix, with its diagonal.")
    impedance = _passive(_reciprocal(impedance, origin), origin, tolerance)
    own = impedance.diagonal().mean()
    logger.info(
        "%s: %d ports, mean self-impedance %.4g%+.4gj ohm.", origin, len(impedance), own.real, own.imag
    )
    low, high = _USUAL_SELF_IMPEDANCE
    if own.real < low or abs(own) > high:
        logger.warning(
            "%s has a mean self-impedance of %.4g%+.4gj ohm, which is unusual for antenna ports. "
            "Check its frequency and normalisation.",
            *(origin, own.real, own.imag),
        )
    return impedance


def _reciprocal(impedance: np.ndarray, origin: str) -> np.ndarray:
    own = np.sqrt(np.abs(impedance.diagonal()))
    asymmetry = np.abs(impedance - impedance.T) / np.outer(own, own)
    row, column = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
    worst = asymmetry[row, column]
    if worst > RECIPROCITY_TOLERANCE and not _is_reciprocal_in_s(impedance):
        raise InputError(
            f"{origin} is not reciprocal: Z[{row}, {column}] and Z[{column}, {row}] differ by {worst:.1%} of "
            f"the self-impedance, and {RECIPROCITY_TOLERANCE:.0%} is allowed. Check the calibration, and "
            "that both triangles of the matrix are filled."
        )
    if worst > _ROUNDING:
        logger.info("%s: averaged with its transpose; they differed by up to %.2g%%.", origin, 100 * worst)
    return np.ascontiguousarray((impedance + impedance.T) / 2)


def _is_reciprocal_in_s(impedance: np.ndarray) -> bool:
    """Whether the asymmetry is an ordinary error in S, which the Z of a dense array magnifies."""
    try:
        scattering = to_scattering(impedance)
    except np.linalg.LinAlgError:
        return False
    # Ports far from 50 ohm have small S_mn whatever Z is, so the error must be small beside the coupling too.
    coupling = np.abs(scattering - np.diag(scattering.diagonal())).max()
    return bool(np.abs(scattering - scattering.T).max() <= min(_S_ASYMMETRY, 0.1 * coupling))


def _passive(impedance: np.ndarray, origin: str, tolerance: float) -> np.ndarray:
    """The nearest matrix that gives out no more power than it takes in.

    Currents i draw the power iᴴ·Re(Z)·i, which is positive exactly when every singular value of S is below
    1. Solvers and analysers make their errors in S, and Z magnifies them, so the repair is made in S:
    clipping its singular values is the smallest change that makes it passive.
    """
    if np.linalg.eigvalsh(impedance.real)[0] > 0:
        return impedance
    advice = "Check the calibration or the mesh, and the signs of the real parts"
    try:
        scattering = to_scattering(impedance)
    except np.linalg.LinAlgError:
        raise InputError(f"{origin} is not passive: it has no 50 ohm S-matrix. {advice}.") from None
    left, gains, right = np.linalg.svd(scattering)
    excess = gains[0] - 1
    if excess > max(tolerance, _ROUNDING):
        raise InputError(
            f"{origin} is not passive: its 50 ohm S-matrix has a singular value {excess:.3g} above 1, and "
            f"array.passivity_tolerance={tolerance:g} allows less. {advice}, or raise that key to have it "
            "repaired."
        )
    clipped = (left * np.minimum(gains, 1 - _PASSIVITY_MARGIN)) @ right
    repaired = to_impedance(clipped)
    repaired = (repaired + repaired.T) / 2
    # A mode that is nearly an open circuit makes Z so large that its rounding can undo the margin.
    if (smallest := np.linalg.eigvalsh(repaired.real)[0]) <= 0:
        repaired += (_ROUNDING * np.abs(repaired).max() - smallest) * np.eye(len(repaired))
    change = np.abs(clipped - scattering).max()
    logger.warning(
        "%s is not passive: its 50 ohm S-matrix has a singular value %.2g above 1. It was repaired, which "
        "changed S by at most %.2g (%.0f dB) and Z by at most %.2g ohm in any entry.",
        *(origin, max(excess, 0), change, 20 * np.log10(change), np.abs(repaired - impedance).max()),
    )
    return np.ascontiguousarray(repaired)
