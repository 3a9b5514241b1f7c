"""Plane waves on the ports: their directions, their sum, and the field-response model made of them."""

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning.channels._batches import Request, Waves, complex_normal, draw_in_batches, paths_in_batches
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


def channels_of(waves: Waves, positions: np.ndarray) -> np.ndarray:
    """`sum_of_waves` for a batch: complex64 [n, K, N]."""
    count, users, paths = waves.gains.shape
    flat = sum_of_waves(waves.gains.reshape(-1, paths), waves.directions.reshape(-1, paths, 2), positions)
    return flat.reshape(count, users, -1)


def draw_field_response(source: FieldResponseSource, request: Request) -> np.ndarray:
    """For each user, L plane waves with CN(0, 1/L) gains and independent directions. E|h_n|² = 1."""
    positions = request.positions
    return draw_in_batches(
        source, request, _batch(source), lambda seed: channels_of(_batch_of_waves(source, seed), positions)
    )


def field_response_waves(source: FieldResponseSource, request: Request) -> Waves:
    """The paths behind `draw_field_response`."""
    return paths_in_batches(source, request, _batch(source), lambda seed: _batch_of_waves(source, seed))


def _batch(source: FieldResponseSource) -> int:
    return max(1, _USERS_PER_BATCH // source.users)


def _batch_of_waves(source: FieldResponseSource, seed: np.random.SeedSequence) -> Waves:
    rng, shape = np.random.default_rng(seed), (_batch(source), source.users, source.paths)
    return Waves(
        complex_normal(rng, *shape) / source.paths**0.5, random_directions(rng, shape, source.directions)
    )
