"""The backend in a form that a port swap changes by low rank, with open or loaded idle ports.

Let e be an excitation of the active set S. Port currents and voltages are w = (a₀ + a₁G_SS)e and
v = (b₀ + b₁G_SS)e for one symmetric N×N matrix G, and users receive (HY)_S·e. With open idle ports,
G ∝ Z, Y = I and w = e. Every quadratic form of the backend is then

    c₀‖e‖² + 2 Re(c₁ eᴴG_SS e) + c₂‖G_SS e‖²,

and is stored as its three coefficients. `backend` makes the model. The plain definition of these rates is
`Link`.
"""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel_in_place
from faa_lightning._search.products import multiply, multiply_add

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
    budgets: np.ndarray  # [3]: their limits, of which some may be infinite
    source_resistance: float
    eta_current: float
    eta_voltage: float
    precoder: int
    metric: np.ndarray  # [3], the coefficients of Ξ for every precoder but RZF
    regulariser: float  # λ = regulariser + noise_loading·K·N₀
    noise_loading: float
    weakest: bool  # whether a mask's rate is its weakest user's, and not the sum


class Workspace(NamedTuple):
    """Scratch arrays in the precision of the work. Kernels that make none of their own are quicker."""

    solution: np.ndarray  # [K, M+K+M]: row k holds user k's e, −(HB + λI)⁻¹ and G_SS·e
    spare: np.ndarray  # [2, K, M+K+M]
    columns: np.ndarray  # [M, K]
    pivots: np.ndarray  # [2, K]


def workspace(users: int, size: int, dtype: type | np.dtype) -> Workspace:
    rows = np.empty((3, users, 2 * size + users), dtype)
    return Workspace(rows[0], rows[1:], np.empty((size, users), dtype), np.empty((2, users), dtype))


@kernel_in_place
def inner(left: np.ndarray, right: np.ndarray) -> complex:
    """leftᴴ·right for short vectors, where a BLAS call would cost more than the sum."""
    real = imag = left.real.dtype.type(0)
    for i in range(len(left)):
        x, y = left[i], right[i]
        real += x.real * y.real + x.imag * y.imag
        imag += x.real * y.imag - x.imag * y.real
    return complex(real, imag)


@kernel_in_place
def invert_definite(matrix: np.ndarray, pivots: np.ndarray) -> None:
    """Gauss-Jordan in place, for a Hermitian positive definite matrix [n, n]. `pivots` [2, n] is scratch."""
    for p in range(len(matrix)):
        scale = 1 / matrix[p, p].real
        matrix[p, p] = 1
        for i in range(len(matrix)):
            entry = matrix[p, i]
            pivots[0, i], pivots[1, i] = matrix[i, p], complex(scale * entry.real, scale * entry.imag)
            matrix[i, p] = 0
        multiply_add(matrix, matrix, -1.0, pivots[:1].T, pivots[1:])
        for i in range(len(matrix)):
            matrix[p, i] = pivots[1, i]


@kernel_in_place
def _budget_use(model: SwapModel, solution: np.ndarray) -> float:
    """The largest share of any budget that the excitations in `solution` would use, before scaling."""
    users = len(solution)
    size = (solution.shape[1] - users) // 2
    own, cross, coupled = 0.0, 0j, 0.0  # ‖e‖², eᴴG_SS·e and ‖G_SS·e‖², summed over users
    for k in range(users):
        e, t = solution[k, :size], solution[k, size + users :]
        ee = tt = real = imag = e.real.dtype.type(0)
        for i in range(size):
            x, y = e[i], t[i]
            ee += x.real * x.real + x.imag * x.imag
            tt += y.real * y.real + y.imag * y.imag
            real += x.real * y.real + x.imag * y.imag
            imag += x.real * y.imag - x.imag * y.real
        own, cross, coupled = own + ee, cross + complex(real, imag), coupled + tt
    use = 0.0
    for limit in range(3):
        c0, c1, c2 = model.forms[limit, 0].real, model.forms[limit, 1], model.forms[limit, 2].real
        use = max(use, (c0 * own + 2 * (c1 * cross).real + c2 * coupled) / model.budgets[limit])
    return use


@kernel_in_place
def solution_rate(model: SwapModel, work: Workspace, noise: float) -> float:
    """R_EM from `work.solution`."""
    solution, (size, users) = work.solution, work.columns.shape
    regulariser = model.regulariser + model.noise_loading * users * noise
    # The matrix of the users' gains is identity·I + factor·gains[:, first:first+K].
    gains, first, identity, factor = solution, size, 1.0, regulariser
    if model.precoder == MATCHED:  # undoing the inverse gives HB + λI, and with it B
        gains, solution = work.spare[0], work.spare[1]
        for k in range(users):
            for j in range(users):
                gains[k, j] = -work.solution[k, size + j]
        invert_definite(gains[:, :users], work.pivots)
        multiply(solution, gains[:, :users], work.solution)
        first, identity, factor = 0, -regulariser, 1.0
    if model.precoder != UPLINK:  # scaling the currents by γ is the same as dividing the noise by γ²
        use = _budget_use(model, solution)
        noise *= max(use, 1.0) if model.precoder == RZF else use
    total, least = 0.0, np.inf
    for k in range(users):
        row = gains[k, first : first + users]
        diagonal = factor * row[k].real
        if model.precoder == UPLINK:
            rate = -np.log2(-diagonal)
        else:
            interference = max(factor * factor * inner(row, row).real - diagonal * diagonal, 0.0)
            signal = identity + diagonal
            rate = np.log2(1 + signal * signal / (noise + interference))
        total, least = total + rate, min(least, rate)
    return least if model.weakest else total


@kernel_in_place
def solve_users(
    model: SwapModel,
    work: Workspace,
    ports: np.ndarray,
    inverse: np.ndarray,
    block: np.ndarray,
    h: np.ndarray,
    noise: float,
) -> None:
    """Fill `work.solution` for a mask on h [K, N], and leave Bᵀ [K, M] at the start of `work.spare[1]`."""
    size, users = work.columns.shape
    active, basis = work.spare[0, :, :size], work.spare[1, :, :size]
    for k in range(users):
        for i in range(size):
            entry = h[k, ports[i]]
            work.columns[i, k], active[k, i] = entry, complex(entry.real, -entry.imag)
    excitation, gram = work.solution[:, :size], work.solution[:, size : size + users]
    multiply(basis, active, inverse)
    multiply(gram, basis, work.columns)
    for k in range(users):
        gram[k, k] += model.regulariser + model.noise_loading * users * noise
    invert_definite(gram, work.pivots)
    multiply(excitation, gram, basis)
    multiply(work.solution[:, size + users :], excitation, block)
    for k in range(users):
        for j in range(users):
            gram[k, j] = -gram[k, j]


def mask_rates(
    model: SwapModel,
    ports: np.ndarray,
    inverses: np.ndarray,
    blocks: np.ndarray,
    h: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """R_EM [B, C] of the masks `ports` [B, M] on the channels h [C, K, N], in the precision of `inverses`.

    `inverses` and `blocks` [B, M, M] are those of each mask's `MaskCircuit`.
    """
    rates, work = np.empty((len(ports), len(h))), workspace(h.shape[1], ports.shape[1], inverses.dtype)
    _fill_rates(model, work, np.ascontiguousarray(ports), inverses, blocks, h, noise, rates)
    return rates


@kernel_in_place
def _fill_rates(
    model: SwapModel,
    work: Workspace,
    ports: np.ndarray,
    inverses: np.ndarray,
    blocks: np.ndarray,
    h: np.ndarray,
    noise: np.ndarray,
    rates: np.ndarray,
) -> None:
    for b in range(len(ports)):
        for c in range(len(h)):
            solve_users(model, work, ports[b], inverses[b], blocks[b], h[c], noise[c])
            rates[b, c] = solution_rate(model, work, noise[c])
