"""The part of a mask's backend that no channel changes: its metric Ξ, and the inverse of that."""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel_in_place
from faa_lightning._search.model import RZF, SwapModel, invert_definite
from faa_lightning._search.products import aligned_empty, multiply, multiply_add

# Rows of Ξ that are worked on at a time.
_PANEL = 8


class MaskCircuit(NamedTuple):
    """All of a mask's backend that no channel changes."""

    ports: np.ndarray  # [M]
    form: np.ndarray  # [3], the coefficients of Ξ
    block: np.ndarray  # G_SS [M, M]
    inverse: np.ndarray  # [M, M]: row j is column j of Ξ⁻¹


def mask_circuit(model: SwapModel, ports: np.ndarray) -> MaskCircuit:
    size, ports = len(ports), ports.copy()
    block, inverse = aligned_empty((2, size, size), complex)
    spare = aligned_empty((size + _PANEL + 2, max(size, _PANEL)), complex)
    form = _metric_form(model, block, *_gather(model.interaction, ports, block))
    _fill_transposed_metric(inverse, form, block, spare)
    _invert_in_panels(inverse, spare[:size], spare[size + 2 :], spare[size : size + 2])
    return MaskCircuit(ports, form, block, inverse)


def metric_matrix(form: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Ξ [M, M] in terms of e, for the coefficients `form` [3] and G_SS = `block`."""
    metric = np.empty_like(block)
    _fill_transposed_metric(metric, form, block, np.empty_like(block))
    return metric.conj()


def _metric_form(model: SwapModel, block: np.ndarray, trace: complex, squares: float) -> np.ndarray:
    """The coefficients [3] of Ξ, given tr G_SS and ‖G_SS‖². RZF's depend on the mask through r̄ and q̄."""
    if model.precoder != RZF:
        return model.metric
    (a0, a1), (b0, b1) = model.current.tolist(), model.voltage.tolist()
    size, source = len(block), model.source_resistance
    if (a0, a1, b0) == (1, 0, 0):  # with open idle ports, the active ones' impedance is b₁G_SS
        trace, squares = b1 * trace, abs(b1) ** 2 * squares
    else:
        impedance = np.linalg.solve(a0 * np.eye(size) + a1 * block, b0 * np.eye(size) + b1 * block)
        trace, squares = impedance.trace(), float(np.vdot(impedance, impedance).real)
    resistance = trace.real / size
    loop = squares / size + 2 * source * resistance + source**2
    return np.array([1 / resistance, model.eta_current, model.eta_voltage / loop], complex).dot(model.forms)


@kernel_in_place
def _gather(interaction: np.ndarray, ports: np.ndarray, block: np.ndarray) -> tuple[complex, float]:
    """Fill `block` with G_SS, and return its trace and the sum of its squared magnitudes."""
    trace, squares = 0j, 0.0
    for i in range(len(ports)):
        for j in range(i + 1):  # G is symmetric, and too large for the processor's cache
            block[i, j] = block[j, i] = entry = interaction[ports[i], ports[j]]
            squares += (1 if i == j else 2) * (entry.real * entry.real + entry.imag * entry.imag)
        trace += block[i, i]
    return trace, squares


@kernel_in_place
def _fill_transposed_metric(
    metric: np.ndarray, form: np.ndarray, block: np.ndarray, spare: np.ndarray
) -> None:
    """Ξᵀ = c₀I + 2 Re(c₁G_SS) + c₂G_SS·G_SS*. It is Hermitian, so only one triangle is computed."""
    size, c0, c1, c2 = len(block), form[0].real, form[1], form[2].real
    for i in range(size):
        for j in range(size):
            spare[i, j] = complex(c2 * block[i, j].real, -c2 * block[i, j].imag)
    for first in range(0, size, _PANEL):
        multiply(metric[first : first + _PANEL, : first + _PANEL], block[first:], spare)
    for i in range(size):
        for j in range(i + 1):
            entry = metric[i, j] + 2 * (c1 * block[i, j]).real
            metric[i, j], metric[j, i] = entry, complex(entry.real, -entry.imag)
        metric[i, i] = metric[i, i].real + c0


@kernel_in_place
def _invert_in_panels(matrix: np.ndarray, columns: np.ndarray, rows: np.ndarray, pivots: np.ndarray) -> None:
    """`invert_definite` for a matrix that outgrows the processor's nearest cache. The others are scratch."""
    size = len(matrix)
    for first in range(0, size, _PANEL):
        count = min(_PANEL, size - first)
        invert_definite(matrix[first : first + count, first : first + count], pivots)
        for i in range(size):
            for j in range(count):
                columns[i, j], matrix[i, first + j] = matrix[i, first + j], i == first + j
        multiply(rows[:count], columns[first:, :count], matrix[first:])
        multiply_add(matrix, matrix, -1.0, columns[:, :count], rows)
        for j in range(count):
            row = matrix[first + j]
            for i in range(size):
                row[i] = rows[j, i]
