"""The textbook channel: correlated Rayleigh fading, with an optional line of sight. E|h_n|² = 1."""

import logging
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import j0

from faa_lightning._errors import InputError
from faa_lightning.channels._batches import Request, complex_normal, draw_in_batches
from faa_lightning.channels._plane_waves import direction_cosines, random_directions, sum_of_waves
from faa_lightning.channels._settings import RayleighSource
from faa_lightning.physics._geometry import centred_positions

logger = logging.getLogger(__name__)

# A batch has about this many values, and at least this many users. The draws depend on both.
_VALUES_PER_BATCH, _LEAST_USERS_PER_BATCH = 2**16, 64

# Draws the scattered part, complex64 [users, N], for a number of independent users.
_Scattering = Callable[[np.random.Generator, int], np.ndarray]

# Eigenvalues below this share of the largest are rounding errors.
_NEGLIGIBLE = 1e-12


def draw_rayleigh(source: RayleighSource, request: Request) -> np.ndarray:
    """h = √(1/(κ+1))·g + √(κ/(κ+1))·exp(j(φ + 2π p·u)), with g ~ CN(0, R) and the Rician factor κ.

    Users are independent, and each has its own uniform phase φ.
    """
    users = max(_VALUES_PER_BATCH // request.array.ports, _LEAST_USERS_PER_BATCH)
    batch = max(1, users // source.users)
    scattering, positions = _scattering(source, request), request.positions

    def draw_batch(seed: np.random.SeedSequence) -> np.ndarray:
        # The line of sight has its own generator, so that the scattering does not change with it.
        for_scattering, for_sight = np.random.default_rng(seed).spawn(2)
        channels = scattering(for_scattering, batch * source.users)
        if source.rician_k_db is not None:
            factor = 10 ** (source.rician_k_db / 10)
            channels += factor**0.5 * _line_of_sight(source, for_sight, len(channels), positions)
            channels *= (1 + factor) ** -0.5
        return channels.reshape(batch, source.users, -1)

    return draw_in_batches(source, request, batch, draw_batch)


def _scattering(source: RayleighSource, request: Request) -> _Scattering:
    ports = centred_positions(request.array)
    if source.correlation in ("jakes", "clarke"):
        return _correlated(source.correlation, ports, request.beside)
    if source.correlation == "iid":
        return lambda rng, users: complex_normal(rng, users, len(ports))
    return _in_blocks(_block_sizes(source, ports), source.block_mu_squared)


def _correlated(model: str, ports: np.ndarray, beside: np.ndarray | None) -> _Scattering:
    """h = z·R^½ for a row z ~ CN(0, I).

    The places `beside` get h′ = z·A + e·(R′ − AᵀA)^½, with A = R^(−½)·C and a further e ~ CN(0, I). C is
    their correlation with the ports and R′ that among them, so h and h′ are one field, and h stays as it was.
    """
    covariance = correlation(model, ports, ports)
    factor = (matrix_power(covariance, 0.5) * 0.5**0.5).astype(np.float32)
    if beside is not None:
        known = matrix_power(covariance, -0.5) @ correlation(model, ports, beside)
        unknown = matrix_power(correlation(model, beside, beside) - known.T @ known, 0.5)

    def draw(rng: np.random.Generator, users: int) -> np.ndarray:
        # The factor is real, so the real and imaginary parts are mixed as rows of one real matrix.
        white = rng.standard_normal((2 * users, len(factor)), np.float32)
        parts = white @ factor
        if beside is not None:
            further = white @ known + rng.standard_normal((2 * users, len(beside))) @ unknown
            parts = np.hstack([parts, further * 0.5**0.5])
        channels = np.empty((users, parts.shape[1]), np.complex64)
        channels.real, channels.imag = parts[:users], parts[users:]
        return channels

    return draw


def _block_sizes(source: RayleighSource, positions: np.ndarray) -> np.ndarray:
    if source.block_sizes is None:
        covariance = correlation(source.block_reference, positions, positions)
        sizes = fitted_block_sizes(covariance, source.block_mu_squared, source.block_threshold)
        logger.info("The blocks of data.correlation=block have %s ports.", sizes.tolist())
        return sizes
    if sum(source.block_sizes) != len(positions):
        raise InputError(
            f"data.block_sizes={list(source.block_sizes)} covers {sum(source.block_sizes)} ports, and the "
            f"array has {len(positions)}. Correct the sizes, or set data.block_sizes=null to fit them."
        )
    return np.array(source.block_sizes)


def _in_blocks(sizes: np.ndarray, mu_squared: float) -> _Scattering:
    """h_n = μ z_b + √(1 − μ²) e_n, where consecutive ports n share the block b."""

    def draw(rng: np.random.Generator, users: int) -> np.ndarray:
        shared = (mu_squared**0.5 * complex_normal(rng, users, len(sizes))).repeat(sizes, axis=1)
        return shared + (1 - mu_squared) ** 0.5 * complex_normal(rng, *shared.shape)

    return draw


def _line_of_sight(
    source: RayleighSource, rng: np.random.Generator, users: int, positions: np.ndarray
) -> np.ndarray:
    """A plane wave of unit amplitude for each user, [users, N]."""
    phasors = np.exp(2j * np.pi * rng.random((users, 1)))
    if source.los_angles_deg is None:
        directions = random_directions(rng, (users, 1))
    else:
        directions = np.broadcast_to(direction_cosines(*np.radians(source.los_angles_deg)), (users, 1, 2))
    return sum_of_waves(phasors, directions, positions)


def correlation(model: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """R [N, N′] between ports at `first` [N, 2] and `second` [N′, 2], in wavelengths.

    At a distance d, `jakes` gives J₀(2πd) and `clarke` gives sin(2πd)/(2πd).
    """
    distance = cdist(first, second)
    return j0(2 * np.pi * distance) if model == "jakes" else np.sinc(2 * distance)


def matrix_power(covariance: np.ndarray, exponent: float) -> np.ndarray:
    """A symmetric power of a near-singular covariance, on the modes that are not rounding errors.

    Cholesky fails on such a matrix. The factor V·√Λ would do, but the signs of V differ between machines,
    and so would the channels of one seed. V·√Λ·Vᵀ is the same everywhere.
    """
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE * max(values[-1], 1)
    return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T


def fitted_block_sizes(covariance: np.ndarray, mu_squared: float, threshold: float | None) -> np.ndarray:
    """The ports in each block: one block for each eigenvalue of `covariance` above `threshold`.

    A block of L ports has the eigenvalue 1 + (L − 1)μ². Every block starts with one port, and each further
    port joins the block that is furthest below its eigenvalue of `covariance`, so the sizes sum to N.

    Args:
        threshold: None stands for N/100, and at most 1.
    """
    ports = len(covariance)
    values = np.linalg.eigvalsh(covariance)[::-1]
    least = min(ports / 100, 1) if threshold is None else threshold
    dominant = values[: max(1, np.count_nonzero(values > least * (1 - 1e-9)))]
    sizes = np.ones(len(dominant), int)
    for _ in range(ports - len(dominant)):
        sizes[np.argmax(np.round(dominant - mu_squared * sizes, 9))] += 1  # rounded, so that ties are ties
    return sizes
