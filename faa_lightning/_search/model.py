"""The backend in a form that a port swap changes by low rank, with open or loaded idle ports.

Let e be an excitation of the active set S. Port currents and voltages are w = (a₀ + a₁G_SS)e and
v = (b₀ + b₁G_SS)e for one symmetric N×N matrix G, and users receive (HY)_S·e. With open idle ports,
G ∝ Z, Y = I and w = e. Every quadratic form of the backend is then

    c₀‖e‖² + 2 Re(c₁ eᴴG_SS e) + c₂‖G_SS e‖²,

and is stored as its three coefficients. `backend` makes the model. The plain definition of these rates is
`physics._link.link`.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel

# The values of `SwapModel.precoder`. With B = Ξ⁻¹Hᴴ, the rate is that of:
RZF = 0  # B(HB + λI)⁻¹, only ever scaled down, with a metric Ξ that depends on the mask
INVERTING = 1  # the same, scaled until a budget is used up, with a fixed metric: `zf` and `mmse`
MATCHED = 2  # B itself, scaled likewise: `mrt`. Here λ only keeps the inverse well conditioned.
UPLINK = 3  # MMSE receivers in the dual uplink: the surrogate for `wmmse` that `duality` explains


class SwapModel(NamedTuple):
    """The circuit, the drive limits and the precoder, in the form that the kernels read."""

    interaction: np.ndarray  # G [N, N]
    current: np.ndarray  # (a₀, a₁)
    voltage: np.ndarray  # (b₀, b₁)
    forms: np.ndarray  # [3, 3]: accepted power, current, source voltage
    reactive: bool  # whether any c₁ is complex
    budgets: np.ndarray  # [3]: their limits, of which some may be infinite
    source_resistance: float
    eta_current: float
    eta_voltage: float
    precoder: int
    metric: np.ndarray  # [3], the coefficients of Ξ for every precoder but RZF
    regulariser: float  # λ = regulariser + noise_loading·K·N₀
    noise_loading: float
    weakest: bool  # whether a mask's rate is its weakest user's, and not the sum


@kernel
def submatrix(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    block = np.empty((len(rows), len(columns)), matrix.dtype)
    for i in range(len(rows)):
        for j in range(len(columns)):
            block[i, j] = matrix[rows[i], columns[j]]
    return block


@kernel
def metric_form(model: SwapModel, block: np.ndarray) -> np.ndarray:
    """The coefficients [3] of Ξ for G_SS = `block`. RZF's depend on the mask through r̄ and q̄."""
    if model.precoder != RZF:
        return model.metric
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
def _budget_use(model: SwapModel, solution: np.ndarray) -> float:
    """The largest share of any budget that the excitations in `solution` would use, before scaling."""
    users = len(solution)
    size = (solution.shape[1] - users) // 2
    parts = solution.view(solution.real.dtype)
    own, cross, coupled = 0.0, 0j, 0.0  # ‖e‖², eᴴG_SS·e and ‖G_SS·e‖², summed over users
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
    use = 0.0
    for limit in range(3):
        c0, c1, c2 = model.forms[limit, 0].real, model.forms[limit, 1], model.forms[limit, 2].real
        use = max(use, (c0 * own + 2 * (c1 * cross).real + c2 * coupled) / model.budgets[limit])
    return use


@kernel
def solution_rate(model: SwapModel, solution: np.ndarray, noise: float) -> float:
    """R_EM from a solution [K, M+K+M], whose row k holds user k's e, −(HB + λI)⁻¹ and G_SS·e."""
    users = len(solution)
    size = (solution.shape[1] - users) // 2
    regulariser = model.regulariser + model.noise_loading * users * noise
    # The matrix of the users' gains is identity·I + factor·gains[:, first:first+K].
    gains, first, identity, factor = solution, size, 1.0, regulariser
    if model.precoder == MATCHED:  # undoing the inverse gives HB + λI, and with it B
        gains = np.empty((users, users), solution.dtype)
        for k in range(users):
            for j in range(users):
                gains[k, j] = -solution[k, size + j]
        solution = np.dot(invert_definite(gains), solution)
        first, identity, factor = 0, -regulariser, 1.0
    if model.precoder != UPLINK:  # scaling the currents by γ is the same as dividing the noise by γ²
        use = _budget_use(model, solution)
        noise *= max(use, 1.0) if model.precoder == RZF else use
    total, least = 0.0, np.inf
    for k in range(users):
        row = gains[k, first : first + users]
        diagonal = factor * np.float64(row[k].real)
        if model.precoder == UPLINK:
            rate = -np.log2(-diagonal)
        else:
            interference = max(factor**2 * inner(row, row).real - diagonal**2, 0.0)
            rate = np.log2(1 + (identity + diagonal) ** 2 / (noise + interference))
        total, least = total + rate, min(least, rate)
    return least if model.weakest else total


@kernel
def solve_users(
    model: SwapModel, basis: np.ndarray, h: np.ndarray, block: np.ndarray, noise: float
) -> np.ndarray:
    """The solution [K, M+K+M] from Bᵀ = `basis` [K, M], H_S = `h` [K, M] and G_SS = `block`."""
    users, size = h.shape
    gram = np.dot(basis, h.T)
    for k in range(users):
        gram[k, k] += model.regulariser + model.noise_loading * users * noise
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
def mask_rates(
    model: SwapModel,
    ports: np.ndarray,
    inverse: np.ndarray,
    block: np.ndarray,
    h: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """R_EM [C] of one mask on the channels h [C, K, N]. `inverse` and `block` are its `MaskCircuit`'s."""
    rates, users = np.empty(len(h)), np.arange(h.shape[1])
    for c in range(len(h)):
        active = submatrix(h[c], users, ports)
        solution = solve_users(model, np.dot(active.conj(), inverse), active, block, noise[c])
        rates[c] = solution_rate(model, solution, noise[c])
    return rates


@kernel
def codebook_rates(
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
        solution = solve_users(model, np.dot(active.conj(), inverses[b]), active, blocks[b], noise)
        rates[b] = solution_rate(model, solution, noise)
    return rates
