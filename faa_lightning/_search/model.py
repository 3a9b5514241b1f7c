"""The backend in a form that a port swap changes by low rank, with open or loaded idle ports.

Let e be an excitation of the active set S. Port currents and voltages are w = (a₀ + a₁G_SS)e and
v = (b₀ + b₁G_SS)e for one symmetric N×N matrix G, and users receive (HY)_S·e. With open idle ports,
G ∝ Z, Y = I and w = e. Every quadratic form of the backend is then

    c₀‖e‖² + 2 Re(c₁ eᴴG_SS e) + c₂‖G_SS e‖²,

and is stored as its three coefficients.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel
from faa_lightning.physics._system import System


class SwapModel(NamedTuple):
    interaction: np.ndarray  # G [N, N]
    current: np.ndarray  # (a₀, a₁)
    voltage: np.ndarray  # (b₀, b₁)
    forms: np.ndarray  # [3, 3]: accepted power, current, source voltage
    reactive: bool  # whether any c₁ is complex
    budgets: np.ndarray  # [3]: their limits
    source_resistance: float
    eta_current: float
    eta_voltage: float
    regulariser: float


def _form(left: np.ndarray, right: np.ndarray) -> list[complex]:
    """The coefficients of Re[((l₀ + l₁G)e)ᴴ (r₀ + r₁G)e]."""
    product = np.outer(left.conj(), right)
    return [product[0, 0].real, (product[0, 1] + product[1, 0].conj()) / 2, product[1, 1].real]


def swap_model(system: System) -> SwapModel:
    backend, load, unit = system.backend, system._idle_impedance, system._self_resistance
    admittance = system._admittance
    pairs: list[tuple[complex, complex]]
    if load is None or admittance is None:
        interaction, pairs = system.impedance / unit, [(1, 0), (0, unit)]
    elif abs(load) <= unit:
        interaction, pairs = admittance, [(0, 1), (unit + load, -load)]
    else:  # the form above would cancel for a large load
        interaction, pairs = (
            system.impedance @ admittance / unit,
            [(1 + unit / load, -unit / load), (0, unit)],
        )
    current, voltage = np.array(pairs, complex)
    source = voltage + backend.source_resistance * current
    return SwapModel(
        np.ascontiguousarray((interaction + interaction.T) / 2),
        current,
        voltage,
        np.array([_form(current, voltage), _form(current, current), _form(source, source)], complex),
        load is not None and load.imag != 0,
        np.array([backend.max_power, backend.max_current_sq, backend.max_voltage_sq]),
        backend.source_resistance,
        backend.eta_current,
        backend.eta_voltage,
        backend.lambda_rzf,
    )


class PreparedChannels(NamedTuple):
    """Channels as the search needs them."""

    h: np.ndarray  # HY, complex128 [C, K, N]
    noise: np.ndarray  # N₀ [C]

    def take(self, indices: np.ndarray | slice) -> "PreparedChannels":
        return PreparedChannels(self.h[indices], self.noise[indices])


def prepare_channels(channels: np.ndarray, system: System) -> PreparedChannels:
    """From normalised channels [C, K, N]."""
    h = channels.astype(complex)
    noise = system._noise_power(h)
    return PreparedChannels(h if system._admittance is None else h @ system._admittance, noise)


@kernel
def submatrix(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    block = np.empty((len(rows), len(columns)), matrix.dtype)
    for i in range(len(rows)):
        for j in range(len(columns)):
            block[i, j] = matrix[rows[i], columns[j]]
    return block


@kernel
def metric_form(model: SwapModel, block: np.ndarray) -> np.ndarray:
    """The coefficients [3] of Ξ for G_SS = `block`. They depend on the mask through r̄ and q̄."""
    size = len(block)
    impedance = model.voltage[1] * block
    for i in range(size):
        impedance[i, i] += model.voltage[0]
    if model.current[1] != 0:
        currents = model.current[1] * block
        for i in range(size):
            currents[i, i] += model.current[0]
        impedance = np.ascontiguousarray(np.linalg.solve(currents, impedance))
    resistance = np.trace(impedance).real / size
    source = model.source_resistance
    loop = np.vdot(impedance.ravel(), impedance.ravel()).real / size + 2 * source * resistance + source**2
    return (
        model.forms[0] / resistance
        + model.eta_current * model.forms[1]
        + model.eta_voltage / loop * model.forms[2]
    )


@kernel
def metric_matrix(form: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Ξ [M, M] in terms of e."""
    metric = np.dot(block.conj(), block)
    for i in range(len(block)):
        for j in range(len(block)):
            metric[i, j] = form[2].real * metric[i, j] + 2 * (form[1] * block[i, j]).real
        metric[i, i] += form[0].real
    return metric


@kernel
def inner(left: np.ndarray, right: np.ndarray) -> complex:
    """leftᴴ·right for short vectors, where a BLAS call would cost more than the sum."""
    real = imag = left.real.dtype.type(0)
    for i in range(len(left)):
        real += left[i].real * right[i].real + left[i].imag * right[i].imag
        imag += left[i].real * right[i].imag - left[i].imag * right[i].real
    return complex(real, imag)


@kernel
def solution_rate(model: SwapModel, solution: np.ndarray, noise: float) -> float:
    """R_EM from a solution [K, M+K+M], whose row k holds user k's e, −(HB + λI)⁻¹ and G_SS·e."""
    users = len(solution)
    size = (solution.shape[1] - users) // 2
    parts = solution.view(solution.real.dtype)
    own, cross, coupled = 0.0, 0j, 0.0
    for k in range(users):
        e, t = parts[k, : 2 * size], parts[k, 2 * (size + users) :]
        ee = tt = et = parts.dtype.type(0)
        for i in range(2 * size):
            ee += e[i] * e[i]
            tt += t[i] * t[i]
            et += e[i] * t[i]
        own, cross, coupled = own + ee, cross + et, coupled + tt
        if model.reactive:
            cross += 1j * inner(solution[k, :size], solution[k, size + users :]).imag
    excess = 1.0  # 1/γ²
    for limit in range(3):
        c0, c1, c2 = model.forms[limit, 0].real, model.forms[limit, 1], model.forms[limit, 2].real
        excess = max(excess, (c0 * own + 2 * (c1 * cross).real + c2 * coupled) / model.budgets[limit])
    rate = 0.0
    for k in range(users):  # H·W₀ = I − λ(HB + λI)⁻¹
        row = solution[k, size : size + users]
        leak = model.regulariser * np.float64(row[k].real)
        interference = max(model.regulariser**2 * inner(row, row).real - leak**2, 0.0)
        rate += np.log2(1 + (1 + leak) ** 2 / (noise * excess + interference))
    return rate


@kernel
def invert_definite(matrix: np.ndarray) -> np.ndarray:
    """Gauss-Jordan in place, for a Hermitian positive definite matrix. At K = 16 LAPACK is slower."""
    size = len(matrix)
    rows = matrix.view(matrix.real.dtype)
    pivot_row = np.empty((2, 2 * size), rows.dtype)  # the row, and j times it
    for p in range(size):
        scale = 1 / rows[p, 2 * p]
        matrix[p, p] = 1
        for j in range(size):
            re, im = rows[p, 2 * j] * scale, rows[p, 2 * j + 1] * scale
            rows[p, 2 * j], rows[p, 2 * j + 1] = re, im
            pivot_row[0, 2 * j], pivot_row[0, 2 * j + 1] = re, im
            pivot_row[1, 2 * j], pivot_row[1, 2 * j + 1] = -im, re
        for i in range(size):
            if i != p:
                factor, matrix[i, p] = matrix[i, p], 0
                for j in range(2 * size):
                    rows[i, j] -= factor.real * pivot_row[0, j] + factor.imag * pivot_row[1, j]
    return matrix


@kernel
def solve_users(model: SwapModel, basis: np.ndarray, h: np.ndarray, block: np.ndarray) -> np.ndarray:
    """The solution [K, M+K+M] from Bᵀ = `basis` [K, M], H_S = `h` [K, M] and G_SS = `block`."""
    users, size = h.shape
    gram = np.dot(basis, h.T)
    for k in range(users):
        gram[k, k] += model.regulariser
    inverse = invert_definite(gram)
    excitation = np.dot(inverse, basis)
    coupled = np.dot(excitation, block)
    solution = np.empty((users, 2 * size + users), h.dtype)
    for k in range(users):
        for i in range(size):
            solution[k, i], solution[k, size + users + i] = excitation[k, i], coupled[k, i]
        for j in range(users):
            solution[k, size + j] = -inverse[k, j]
    return solution


@kernel
def exact_rates(model: SwapModel, ports: np.ndarray, h: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """R_EM [C] of one mask on `PreparedChannels`, from scratch and in double precision."""
    block = submatrix(model.interaction, ports, ports)
    metric = metric_matrix(metric_form(model, block), block)
    count, users = h.shape[:2]
    rows = submatrix(h.reshape(count * users, -1), np.arange(count * users), ports)
    bases = np.ascontiguousarray(np.linalg.solve(metric, rows.conj().T).T)
    rates = np.empty(count)
    for c in range(count):
        own = slice(c * users, (c + 1) * users)
        rates[c] = solution_rate(model, solve_users(model, bases[own], rows[own], block), noise[c])
    return rates


@kernel
def prepared_rates(
    model: SwapModel, ports: np.ndarray, inverses: np.ndarray, blocks: np.ndarray, h: np.ndarray, noise: float
) -> np.ndarray:
    """R_EM [B] of the masks `ports` [B, M] on one channel h [K, N], in the precision of `inverses`.

    `inverses` and `blocks` [B, M, M] are those of each mask's `MaskCircuit`.
    """
    rates, active = np.empty(len(ports)), np.empty((len(h), ports.shape[1]), inverses.dtype)
    for b in range(len(ports)):
        for k in range(len(h)):
            for i in range(ports.shape[1]):
                active[k, i] = h[k, ports[b, i]]
        solution = solve_users(model, np.dot(active.conj(), inverses[b]), active, blocks[b])
        rates[b] = solution_rate(model, solution, noise)
    return rates
