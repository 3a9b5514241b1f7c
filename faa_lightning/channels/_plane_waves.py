"""Plane waves on the ports: their directions, their sum, and the field-response model made of them."""

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning.channels._batches import Request, complex_normal, draw_in_batches
from faa_lightning.channels._settings import FieldResponseSource

# Users in a batch. The draws depend on it, and not on the ports, so every array sees the same paths.
_USERS_PER_BATCH = 1024


def direction_cosines(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """(u, v) = (sin az · cos el, sin el) along a new last axis, for angles from broadside in radians."""
    return np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)


def random_directions(rng: np.random.Generator, shape: tuple[int, ...], law: str = "sphere") -> np.ndarray:
    """(u, v) [*shape, 2]: uniform over the `sphere`, or with both `angles` uniform within ±90°."""
    azimuth, height = rng.uniform(-1, 1, (2, *shape))
    return direction_cosines(
        azimuth * np.pi / 2, np.arcsin(height) if law == "sphere" else height * np.pi / 2
    )


def sum_of_waves(gains: np.ndarray, directions: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The channels that plane waves give: h_n = Σ_ℓ α_ℓ exp(j2π p_n·u_ℓ).

    Args:
        gains: α, complex [K, L].
        directions: (u, v), [K, L, 2].
        positions: p, [N, 2] in wavelengths.
    Returns:
        complex64 [K, N].
    """
    channels = np.empty((len(gains), len(positions)), np.complex64)
    # Real arrays throughout: NumPy's single-precision sine and cosine are far faster than its complex exp.
    parts = np.stack([gains.real, gains.imag], axis=1).astype(np.float32)
    wave_vectors, places = (2 * np.pi * directions).astype(np.float32), positions.T.astype(np.float32, "C")
    for rows in chunks(len(gains), 4 * gains.shape[1] * len(positions)):
        phases = wave_vectors[rows] @ places
        cosines, sines = parts[rows] @ np.cos(phases), parts[rows] @ np.sin(phases)
        channels[rows].real = cosines[:, 0] - sines[:, 1]
        channels[rows].imag = cosines[:, 1] + sines[:, 0]
    return channels


def draw_field_response(source: FieldResponseSource, request: Request) -> np.ndarray:
    """For each user, L plane waves with CN(0, 1/L) gains and independent directions. E|h_n|² = 1."""
    batch, positions = max(1, _USERS_PER_BATCH // source.users), request.positions
    shape = batch * source.users, source.paths

    def draw_batch(seed: np.random.SeedSequence) -> np.ndarray:
        rng = np.random.default_rng(seed)
        gains = complex_normal(rng, *shape) / source.paths**0.5
        directions = random_directions(rng, shape, source.directions)
        return sum_of_waves(gains, directions, positions).reshape(batch, source.users, -1)

    return draw_in_batches(source, request, batch, draw_batch)
