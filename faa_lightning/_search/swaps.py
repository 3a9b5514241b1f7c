"""R_EM after one port swap in O(M² + MK), in single precision.

The precoder is a block of the inverse X of the bordered matrix [[Ξ, Hᴴ], [H, −λI]]. A swap changes one
row and column of that matrix and one outer product inside Ξ: rank four, so Woodbury's identity updates X.
RZF's normalisers r̄ and q̄ stay those of the mask that the tracker started from, because they barely move.
The other precoders have none, so for them the update is exact.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel_in_place
from faa_lightning._search.circuit import MaskCircuit
from faa_lightning._search.model import (
    SwapModel,
    Workspace,
    inner,
    solution_rate,
    solve_users,
    workspace,
)
from faa_lightning._search.products import aligned_empty, multiply, multiply_add


class Tracker(NamedTuple):
    """One mask followed through swaps on C channels."""

    ports: np.ndarray  # [M]
    form: np.ndarray
    block: np.ndarray
    # [C, M+K, M+K+M]: row j is column j of X. A user's row goes on with G_SS times its first M entries.
    state: np.ndarray
    rates: np.ndarray  # [C]
    # The rest describes the swap on trial.
    change: np.ndarray  # [3, M]: the change δ of the slot's column of G_SS, then δ*, and G_SS·δ*
    vectors: np.ndarray  # [3, M+K]: the bordered matrix's column change, and the old and new outer factor
    responses: np.ndarray  # [C, 4, M+K+M]: the state times the slot's unit vector, and times `vectors`
    cores: np.ndarray  # [C, 4, 4], the small inverse in Woodbury's identity
    trial_rates: np.ndarray  # [C]
    weights: np.ndarray  # scratch [M+K, 4]: how much of each response a row of the state loses
    work: Workspace


def start_tracker(model: SwapModel, circuit: MaskCircuit, h: np.ndarray, noise: np.ndarray) -> Tracker:
    """The tracker of a mask on the channels h [C, K, N]. Its first `rates` are in double precision."""
    count, users, size = len(h), h.shape[1], len(circuit.ports)
    inputs, width = size + users, 2 * size + users
    block, state = (
        aligned_empty((size, size), np.complex64),
        aligned_empty((count, inputs, width), np.complex64),
    )
    block[:], rates = circuit.block, np.empty(count)
    _border(model, workspace(users, size, complex), circuit, h, noise, state, rates)
    return Tracker(
        circuit.ports.copy(),
        circuit.form,
        block,
        state,
        rates,
        np.zeros((3, size), np.complex64),
        np.zeros((3, inputs), np.complex64),
        aligned_empty((count, 4, width), np.complex64),
        np.empty((count, 4, 4), np.complex128),
        np.empty(count),
        np.empty((inputs, 4), np.complex64),
        workspace(users, size, np.complex64),
    )


@kernel_in_place
def _border(
    model: SwapModel,
    work: Workspace,
    circuit: MaskCircuit,
    h: np.ndarray,
    noise: np.ndarray,
    state: np.ndarray,
    rates: np.ndarray,
) -> None:
    """Fill each channel's `state` and rate, by bordering Ξ⁻¹ with the users."""
    size, users = work.columns.shape
    for c in range(len(h)):
        solve_users(model, work, circuit.ports, circuit.inverse, circuit.block, h[c], noise[c])
        for k in range(users):
            row = state[c, size + k]
            for i in range(len(row)):
                row[i] = work.solution[k, i]
            for i in range(size):
                work.columns[i, k] = -np.conj(work.spare[1, k, i])
        multiply(state[c, :size, : size + users], work.columns, state[c, size:])
        for j in range(size):
            for i in range(size):
                state[c, j, i] += np.complex64(circuit.inverse[j, i])
        rates[c] = solution_rate(model, work, noise[c])


@kernel_in_place
def propose_swap(model: SwapModel, tracker: Tracker, slot: int, port: int) -> None:
    """Put on trial `port` in place of `tracker.ports[slot]`."""
    ports, change, vectors, old = tracker.ports, tracker.change, tracker.vectors, tracker.block[slot]
    c1, c2 = tracker.form[1], tracker.form[2].real
    new, size = model.interaction[port], len(ports)
    for i in range(size):
        delta = new[port if i == slot else ports[i]] - old[i]
        change[0, i], change[1, i] = delta, np.conj(delta)
    for i in range(size):  # `multiply` would take as long for this one row as for four
        change[2, i] = inner(change[0], tracker.block[i])
    root, growth = np.sqrt(abs(c2)), 0.0
    for i in range(size):
        before, after = np.conj(np.complex128(old[i])), np.conj(new[port if i == slot else ports[i]])
        gram = np.conj(change[2, i]) + (after - before) * new[port]
        vectors[0, i] = 2 * (c1 * change[0, i]).real + c2 * gram
        vectors[1, i], vectors[2, i] = root * before, root * after
        growth += ((after - before) * np.conj(after + before)).real
    vectors[0, slot] = (c1 * change[0, slot]).real + c2 * growth / 2  # the row adds the other half
    vectors[1, slot] = vectors[2, slot] = 0


@kernel_in_place
def _invert_core(core: np.ndarray) -> None:
    """Invert Woodbury's Hermitian 4×4 matrix in place, by Gauss-Jordan.

    Rows 0 and 1 are one 2×2 pivot, since core[0, 0] is zero when zero forcing has no port to spare. The
    new outer factor is added (row 3) before the old one is taken away (row 2), so that Ξ stays definite.
    """
    _eliminate(core, 3)
    a, b, d = core[0, 0].real, core[0, 1], core[1, 1].real
    scale = 1 / (a * d - b.real * b.real - b.imag * b.imag)
    core[0, 0], core[0, 1], core[1, 0], core[1, 1] = 1, 0, 0, 1
    for j in range(4):
        upper, lower = core[0, j], core[1, j]
        core[0, j], core[1, j] = scale * (d * upper - b * lower), scale * (a * lower - np.conj(b) * upper)
    for i in range(2, 4):
        left, right, core[i, 0], core[i, 1] = core[i, 0], core[i, 1], 0, 0
        for j in range(4):
            core[i, j] -= left * core[0, j] + right * core[1, j]
    _eliminate(core, 2)


@kernel_in_place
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


@kernel_in_place
def _weigh(weights: np.ndarray, core: np.ndarray, responses: np.ndarray, first: int) -> None:
    """Fill `Tracker.weights` from row `first` on. The terms nearly cancel, so they are summed in double."""
    for j in range(first, len(weights)):
        for a in range(4):
            total = 0j
            for b in range(4):
                total += core[a, b] * np.conj(responses[b, j])
            weights[j, a] = total


@kernel_in_place
def _swap_users(
    out: np.ndarray,
    start: np.ndarray,
    weights: np.ndarray,
    responses: np.ndarray,
    change: np.ndarray,
    slot: int,
) -> None:
    """The users' rows `start` of a state after the swap on trial, in `out`, which may be the same array."""
    size, inputs = change.shape[1], len(weights)
    multiply_add(out, start, -1.0, weights[size:], responses)
    # G_SS itself changes in one column and one row.
    coupled = out[:, inputs:]
    multiply_add(coupled, coupled, 1.0, out[:, slot : slot + 1], change)
    for k in range(len(out)):
        coupled[k, slot] += inner(change[1], out[k]) - change[0, slot] * out[k, slot]


@kernel_in_place
def trial_rate(
    model: SwapModel, tracker: Tracker, c: int, slot: int, port: int, h: np.ndarray, noise: float
) -> float:
    """R_EM on channel c, which is h [K, N], with the swap from `propose_swap`."""
    state, responses, core = tracker.state[c], tracker.responses[c], tracker.cores[c]
    vectors, size, inputs = tracker.vectors, len(tracker.ports), len(state)
    for k in range(len(h)):
        vectors[0, size + k] = h[k, port] - h[k, tracker.ports[slot]]
    for i in range(inputs):
        responses[0, i] = state[slot, i]
    multiply(responses[1:, :inputs], vectors, state)
    multiply(responses[:, inputs:], responses[:, :size], tracker.block)
    for b in range(4):
        core[0, b] = responses[b, slot]
        for a in range(1, b + 1):
            core[a, b] = inner(vectors[a - 1], responses[b])
        for a in range(b):
            core[b, a] = np.conj(core[a, b])
    sign = 1.0 if tracker.form[2].real >= 0 else -1.0
    core[0, 1] += 1
    core[1, 0] += 1
    core[2, 2] -= sign
    core[3, 3] += sign
    _invert_core(core)
    _weigh(tracker.weights, core, responses, size)
    _swap_users(tracker.work.solution, state[size:], tracker.weights, responses, tracker.change, slot)
    tracker.trial_rates[c] = solution_rate(model, tracker.work, noise)
    return tracker.trial_rates[c]


@kernel_in_place
def accept_swap(model: SwapModel, tracker: Tracker, slot: int, port: int) -> None:
    """Keep the swap on trial. `trial_rate` must have seen every channel."""
    weights, size = tracker.weights, len(tracker.ports)
    for c in range(len(tracker.state)):
        upper, lower = tracker.state[c, :size, : len(weights)], tracker.state[c, size:]
        responses = tracker.responses[c]
        _weigh(weights, tracker.cores[c], responses, 0)
        multiply_add(upper, upper, -1.0, weights, responses)
        _swap_users(lower, lower, weights, responses, tracker.change, slot)
        tracker.rates[c] = tracker.trial_rates[c]
    tracker.ports[slot] = port
    for i in range(size):
        tracker.block[i, slot] = tracker.block[slot, i] = model.interaction[port, tracker.ports[i]]
