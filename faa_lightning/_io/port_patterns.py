"""The exports of single ports, joined into the patterns of one array."""

import logging
from pathlib import Path

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.element_table import table_beside
from faa_lightning._io.formats.far_field_text import FarField, read_far_field
from faa_lightning._io.frequencies import SAME_FREQUENCY, SPEED_OF_LIGHT
from faa_lightning._io.pattern_grid import angle_grid, check_pattern_size, in_degrees
from faa_lightning._io.port_files import report_port_order

logger = logging.getLogger(__name__)


def read_port_patterns(
    files: list[Path], positions: np.ndarray, frequency_hz: float | None, origin: str, phase_origin: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields [2, N, D] in the visible directions, and those directions' u and v [D]."""
    if len(files) != len(positions):
        raise InputError(
            f"array.pattern_file={origin} names {len(files)} file{'s' * (len(files) > 1)}, and the array has "
            f"{len(positions)} ports. Give a folder, or a glob such as 'port*.ffd', with one export for each "
            "port."
        )
    if table := table_beside(files):
        files = sorted(files, key=table.exports.index)
        logger.info("%s: the ports are read in the order of %s.", origin, table.path.name)
    else:
        report_port_order(files, origin)
    first = read_far_field(files[0], frequency_hz)
    if table and phase_origin == "port":  # such phases cannot show a wrong layout or port order
        table.check_positions(files, positions, first.frequency_hz or frequency_hz)
    theta, phi = in_degrees(first.theta, first.phi, origin)
    u, v, visible = angle_grid(theta, phi, np.ptp(positions, axis=0), origin)
    u, v = u[visible], v[visible]
    check_pattern_size(2 * len(files) * len(u), origin)
    directions = np.stack([u, v, np.sqrt(np.maximum(1 - u**2 - v**2, 0))])
    fields = np.empty((2, len(files), len(u)), complex)
    watts = []
    for port, file in enumerate(files):
        export = read_far_field(file, frequency_hz) if port else first
        _check_alike(export, first, file, files[0])
        fields[:, port] = export.fields[:, visible]
        # A CST file refers its phases to its own position, and the ports need one origin between them.
        offset = first.axes @ (export.position - first.position)
        if offset.any() and export.frequency_hz:
            fields[:, port] *= np.exp(2j * np.pi * export.frequency_hz / SPEED_OF_LIGHT * offset @ directions)
        if export.stimulated_watts:
            watts.append(export.stimulated_watts)
    _warn_of_doubts(first, watts, frequency_hz, origin)
    return fields, u, v


def _check_alike(export: FarField, first: FarField, file: Path, first_file: Path) -> None:
    def same(ours: np.ndarray, theirs: np.ndarray) -> bool:
        return ours.shape == theirs.shape and np.allclose(ours, theirs, atol=1e-5)

    agreement = {
        "angles": same(export.theta, first.theta) and same(export.phi, first.phi),
        "axes": same(export.axes, first.axes),
        "frequency": np.isclose(export.frequency_hz or 0, first.frequency_hz or 0, rtol=2 * SAME_FREQUENCY),
    }
    for what, agrees in agreement.items():
        if not agrees:
            raise InputError(
                f"{file} and {first_file} differ in their {what}. Export every port with the same settings."
            )


def _warn_of_doubts(first: FarField, watts: list[float], frequency_hz: float | None, origin: str) -> None:
    if not np.allclose(first.axes, np.eye(3), atol=1e-5):
        logger.warning(
            "%s has its own axes, x' = %s and z' = %s. The array is taken to lie along x' and y', with z' as "
            "broadside.",
            *(origin, first.axes[0].round(3).tolist(), first.axes[2].round(3).tolist()),
        )
    if watts and max(watts) > 1.01 * min(watts):
        logger.warning(
            "%s: the ports were stimulated with %.3g to %.3g W, and the fields are used as they are. "
            "array.pattern_convention=terminated needs the same source on every port.",
            *(origin, min(watts), max(watts)),
        )
    if first.frequency_hz is not None:
        logger.info("%s: patterns at %.9g Hz.", origin, first.frequency_hz)
    elif frequency_hz is not None:
        logger.warning(
            "%s names no frequency. It is taken to be for array.frequency_hz=%.9g.", origin, frequency_hz
        )
