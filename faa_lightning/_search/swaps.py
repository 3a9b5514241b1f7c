"""R_EM after one port swap in O(M² + MK), in single precision.

The precoder is a block of the inverse X of the bordered matrix [[Ξ, Hᴴ], [H, −λI]]. A swap changes one
row and column of that matrix and one outer product inside Ξ: rank four, so Woodbury's identity updates X.
RZF's normalisers r̄ and q̄ stay those of the mask that the tracker started from, because they barely move.
The other precoders have none, so for them the update is exact.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import copy_into, kernel
from faa_lightning._search.model import (
    SwapModel,
    inner,
    metric_form,
    metric_matrix,
    solution_rate,
    solve_users,
    submatrix,
)


class MaskCircuit(NamedTuple):
    """All of a mask's backend that no channel changes."""

    ports: np.ndarray  # [M]
    form: np.ndarray  # [3], the coefficients of Ξ
    block: np.ndarray  # G_SS [M, M]
    inverse: np.ndarray  # [M, M]: row j is column j of Ξ⁻¹
    response: np.ndarray  # complex64 [M, M+M]: `inverse`, then `inverse` times G_SS


class Tracker(NamedTuple):
    """One mask followed through swaps on C channels."""

    ports: np.ndarray  # [M]
    form: np.ndarray
    block: np.ndarray
    state: np.ndarray  # [C, M+K, M+K+M]: row j is column j of X, then G_SS times its first M entries
    rates: np.ndarray  # [C]
    # The rest describes the swap on trial.
    change: np.ndarray  # [4, M]: the change δ of the slot's column of G_SS, then jδ, δ* and jδ*
    vectors: np.ndarray  # [3, M+K]: the bordered matrix's column change, and the old and new outer factor
    responses: np.ndarray  # [C, 4, M+K+M]: the state times the slot's unit vector, and times `vectors`
    cores: np.ndarray  # [C, 4, 4], the small inverse in Woodbury's identity
    trial_rates: np.ndarray  # [C]
    terms: np.ndarray  # scratch [8, M+K+M]
    scratch: np.ndarray  # scratch [M+K, M+K+M]


@kernel
def mask_circuit(model: SwapModel, ports: np.ndarray) -> MaskCircuit:
    block = submatrix(model.interaction, ports, ports)
    form = metric_form(model, block)
    inverse = np.ascontiguousarray(np.linalg.inv(metric_matrix(form, block)).T)
    response = np.hstack((inverse, np.dot(inverse, block)))
    return MaskCircuit(ports.copy(), form, block, inverse, response.astype(np.complex64))


@kernel
def start_tracker(model: SwapModel, circuit: MaskCircuit, h: np.ndarray, noise: np.ndarray) -> Tracker:
    """The tracker of a mask on the channels h [C, K, N]. Its first `rates` are in double precision."""
    count, users, size = len(h), h.shape[1], len(circuit.ports)
    inputs, width = size + users, 2 * size + users
    state = np.empty((count, inputs, width), np.complex64)
    rates = np.empty(count)
    for c in range(count):
        active = submatrix(h[c], np.arange(users), circuit.ports)
        basis = np.dot(active.conj(), circuit.inverse)
        solution = solve_users(model, basis, active, circuit.block, noise[c])
        rates[c] = solution_rate(model, solution, noise[c])
        copy_into(state[c, size:], solution)
        np.dot((-basis.conj()).astype(np.complex64).T, state[c, size:], state[c, :size])
        for j in range(size):
            for i in range(size):
                state[c, j, i] += circuit.response[j, i]
                state[c, j, inputs + i] += circuit.response[j, size + i]
    return Tracker(
        circuit.ports.copy(),
        circuit.form,
        circuit.block.astype(np.complex64),
        state,
        rates,
        np.zeros((4, size), np.complex64),
        np.zeros((3, inputs), np.complex64),
        np.empty((count, 4, width), np.complex64),
        np.empty((count, 4, 4), np.complex128),
        np.empty(count),
        np.empty((8, width), np.complex64),
        np.empty((inputs, width), np.complex64),
    )


@kernel
def propose_swap(model: SwapModel, tracker: Tracker, slot: int, port: int) -> None:
    """Put on trial `port` in place of `tracker.ports[slot]`."""
    ports, change, vectors, old = tracker.ports, tracker.change, tracker.vectors, tracker.block[slot]
    c1, c2 = tracker.form[1], tracker.form[2].real
    new, size = model.interaction[port], len(ports)
    for i in range(size):
        delta = new[port if i == slot else ports[i]] - old[i]
        change[0, i], change[1, i] = delta, complex(-delta.imag, delta.real)
        change[2, i], change[3, i] = np.conj(delta), complex(delta.imag, delta.real)
    through = np.dot(change[2], tracker.block)
    root, growth = np.sqrt(abs(c2)), abs(new[port]) ** 2 - abs(old[slot]) ** 2
    for i in range(size):
        before, after = np.conj(old[i]), np.conj(new[ports[i]])
        gram = np.conj(through[i]) + (after - before) * new[port]
        vectors[0, i] = 2 * (c1 * change[0, i]).real + c2 * gram
        vectors[1, i], vectors[2, i] = root * before, root * after
        if i != slot:
            growth += after.real**2 + after.imag**2 - before.real**2 - before.imag**2
    vectors[0, slot] = (c1 * change[0, slot]).real + c2 * growth / 2  # the row adds the other half
    vectors[1, slot] = vectors[2, slot] = 0


@kernel
def _invert_core(core: np.ndarray) -> None:
    """Invert Woodbury's Hermitian 4×4 matrix in place, by Gauss-Jordan.

    Rows 0 and 1 are one 2×2 pivot, since core[0, 0] is zero when zero forcing has no port to spare. The
    new outer factor is added (row 3) before the old one is taken away (row 2), so that Ξ stays definite.
    """
    _eliminate(core, 3)
    a, b, d = core[0, 0].real, core[0, 1], core[1, 1].real
    scale = 1 / (a * d - b.real**2 - b.imag**2)
    core[0, 0], core[0, 1], core[1, 0], core[1, 1] = 1, 0, 0, 1
    for j in range(4):
        upper, lower = core[0, j], core[1, j]
        core[0, j], core[1, j] = scale * (d * upper - b * lower), scale * (a * lower - np.conj(b) * upper)
    for i in range(2, 4):
        left, right, core[i, 0], core[i, 1] = core[i, 0], core[i, 1], 0, 0
        for j in range(4):
            core[i, j] -= left * core[0, j] + right * core[1, j]
    _eliminate(core, 2)


@kernel
def _eliminate(core: np.ndarray, p: int) -> None:
    pivot = 1 / core[p, p].real
    core[p, p] = 1
    for j in range(4):
        core[p, j] *= pivot
    for i in range(4):
        if i != p:
            factor, core[i, p] = core[i, p], 0
            for j in range(4):
                core[i, j] -= factor * core[p, j]


@kernel
def _respond(vectors: np.ndarray, state: np.ndarray, terms: np.ndarray, out: np.ndarray) -> None:
    """out[1:] = vectors·state. As one real product, it reads the state once and is fastest in BLAS."""
    parts = np.empty((6, len(state)), np.float32)
    for a in range(3):
        for j in range(len(state)):
            parts[2 * a, j], parts[2 * a + 1, j] = vectors[a, j].real, vectors[a, j].imag
    np.dot(parts, state.view(np.float32), terms.view(np.float32)[:6])
    for a in range(3):
        for i in range(state.shape[1]):
            by_real, by_imaginary = terms[2 * a, i], terms[2 * a + 1, i]
            out[a + 1, i] = complex(by_real.real - by_imaginary.imag, by_real.imag + by_imaginary.real)


@kernel
def _swapped_rows(tracker: Tracker, c: int, slot: int, first: int) -> np.ndarray:
    """Rows `first`… of channel c's state after the swap on trial, in `tracker.scratch`."""
    state, responses, core, terms = tracker.state[c], tracker.responses[c], tracker.cores[c], tracker.terms
    inputs, size = len(state), len(tracker.ports)
    # A complex multiple of y is a real mix of y and jy, and real loops vectorise far better.
    for a in range(4):
        for i in range(state.shape[1]):
            y = responses[a, i]
            terms[2 * a, i], terms[2 * a + 1, i] = y, complex(-y.imag, y.real)
    source, out, t = state.view(np.float32), tracker.scratch.view(np.float32), terms.view(np.float32)
    change = tracker.change.view(np.float32)
    for j in range(first, inputs):
        y0, y1 = np.conj(responses[0, j]), np.conj(responses[1, j])
        y2, y3 = np.conj(responses[2, j]), np.conj(responses[3, j])
        w0 = np.complex64(core[0, 0] * y0 + core[0, 1] * y1 + core[0, 2] * y2 + core[0, 3] * y3)
        w1 = np.complex64(core[1, 0] * y0 + core[1, 1] * y1 + core[1, 2] * y2 + core[1, 3] * y3)
        w2 = np.complex64(core[2, 0] * y0 + core[2, 1] * y1 + core[2, 2] * y2 + core[2, 3] * y3)
        w3 = np.complex64(core[3, 0] * y0 + core[3, 1] * y1 + core[3, 2] * y2 + core[3, 3] * y3)
        for i in range(source.shape[1]):
            out[j, i] = source[j, i] - (
                (w0.real * t[0, i] + w0.imag * t[1, i] + w1.real * t[2, i] + w1.imag * t[3, i])
                + (w2.real * t[4, i] + w2.imag * t[5, i] + w3.real * t[6, i] + w3.imag * t[7, i])
            )
        # G_SS itself changes in one column and one row.
        own, coupled = tracker.scratch[j, slot], out[j, 2 * inputs :]
        for i in range(2 * size):
            coupled[i] += own.real * change[0, i] + own.imag * change[1, i]
        real = imag = np.float32(0)
        for i in range(2 * size):
            real += change[2, i] * out[j, i]
            imag += change[3, i] * out[j, i]
        tracker.scratch[j, inputs + slot] += complex(real, imag) - tracker.change[0, slot] * own
    return tracker.scratch[first:]


@kernel
def trial_rate(
    model: SwapModel, tracker: Tracker, c: int, slot: int, port: int, h: np.ndarray, noise: float
) -> float:
    """R_EM on channel c, which is h [K, N], with the swap from `propose_swap`."""
    state, responses, core, vectors = (
        tracker.state[c],
        tracker.responses[c],
        tracker.cores[c],
        tracker.vectors,
    )
    size, inputs = len(tracker.ports), len(state)
    for k in range(len(h)):
        vectors[0, size + k] = h[k, port] - h[k, tracker.ports[slot]]
    copy_into(responses[0], state[slot])
    _respond(vectors, state, tracker.terms, responses)
    for b in range(4):
        core[0, b] = responses[b, slot]
        for a in range(1, b + 1):
            core[a, b] = inner(vectors[a - 1], responses[b, :inputs])
        for a in range(b):
            core[b, a] = np.conj(core[a, b])
    sign = 1.0 if tracker.form[2].real >= 0 else -1.0
    core[0, 1] += 1
    core[1, 0] += 1
    core[2, 2] -= sign
    core[3, 3] += sign
    _invert_core(core)
    tracker.trial_rates[c] = solution_rate(model, _swapped_rows(tracker, c, slot, size), noise)
    return tracker.trial_rates[c]


@kernel
def accept_swap(model: SwapModel, tracker: Tracker, slot: int, port: int) -> None:
    """Keep the swap on trial. `trial_rate` must have seen every channel."""
    for c in range(len(tracker.state)):
        copy_into(tracker.state[c], _swapped_rows(tracker, c, slot, 0))
        tracker.rates[c] = tracker.trial_rates[c]
    tracker.ports[slot] = port
    for i in range(len(tracker.ports)):
        tracker.block[i, slot] = tracker.block[slot, i] = model.interaction[port, tracker.ports[i]]
