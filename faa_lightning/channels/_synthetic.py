"""The paper's UMi-inspired channel: clustered rays on a codebook of visible directions."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_ARRAY_BYTES, check_size
from faa_lightning.channels._batches import Request, Waves, check_paths_size
from faa_lightning.channels._plane_waves import direction_cosines
from faa_lightning.channels._scale import scaled
from faa_lightning.channels._settings import SyntheticSource
from faa_lightning.channels._size import empty_channels
from faa_lightning.physics._geometry import axis_positions
from faa_lightning.physics._settings import Array


def los_probability(distance: np.ndarray, source: SyntheticSource) -> np.ndarray:
    """min(d₁/d, 1)·(1 − e^(−d/d₂)) + e^(−d/d₂), the UMi law of 3GPP TR 38.901. Metres."""
    near, decay = source.los_distances_m
    fade = np.exp(-distance / decay)
    return np.minimum(near / distance, 1) * (1 - fade) + fade


def draw_paths(source: SyntheticSource, rng: np.random.Generator) -> Waves:
    """Each user's direct path, which is zero without line of sight, and then its clusters' rays."""
    users, clusters, rays = source.users, source.clusters, source.rays
    distance = rng.uniform(*source.distance_m, users)
    los = rng.random(users) < los_probability(distance, source)
    loss_db = (
        32.4
        + 20 * np.log10(source.carrier_ghz)
        + 10 * np.where(los, *source.path_loss_exponents) * np.log10(distance)
        + np.where(los, *source.shadowing_db) * rng.standard_normal(users)
    )
    rician = los * 10 ** (rng.normal(source.rician_k_db, source.rician_k_std_db, users) / 10)

    cluster_db = rng.normal(
        -source.cluster_decay_db * np.arange(clusters), source.cluster_shadowing_db, (users, clusters)
    )
    power = 10 ** (cluster_db / 10)
    power /= power.sum(axis=1, keepdims=True) * (1 + rician[:, None])
    power *= 10 ** (-source.blockage_db * (rng.random(power.shape) < source.blockage_probability) / 10)
    fading = rng.standard_normal((users, clusters, rays, 2)).view(complex)[..., 0]
    scattered = np.sqrt(power / (2 * rays))[..., None] * fading
    direct = np.sqrt(rician / (1 + rician)) * np.exp(2j * np.pi * rng.random(users))
    gains = np.column_stack([direct, scattered.reshape(users, -1)]) * 10 ** (-loss_db[:, None] / 20)

    user_angles = rng.uniform(-1, 1, (users, 1, 2)) * source.sector_deg
    cluster_angles = user_angles + rng.standard_normal((users, clusters, 2)) * source.cluster_spread_deg
    ray_angles = cluster_angles[:, :, None] + rng.standard_normal((*fading.shape, 2)) * source.ray_spread_deg
    azimuth, elevation = np.radians(np.hstack([user_angles, ray_angles.reshape(users, -1, 2)])).transpose(
        2, 0, 1
    )
    return Waves(gains, direction_cosines(azimuth, elevation))


def visible_codebook(source: SyntheticSource) -> np.ndarray:
    """The points [P, 2] of the direction-cosine grid with u² + v² ≤ 1."""
    axes = (np.linspace(-1, 1, count) for count in source.codebook)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    return points[np.square(points).sum(axis=1) <= 1 + 1e-12]


def draw_synthetic(
    source: SyntheticSource,
    array: Array,
    stream: int,
    count: int,
    *,
    normalise: bool = True,
    positions: np.ndarray | None = None,
) -> np.ndarray:
    """h̄_kn = Σ_ℓ α_kℓ exp(j2π p_n·u_kℓ), each u moved to the nearest codebook point.

    A realization depends on (`source.seed`, `stream`, its index) alone, so a longer draw extends a
    shorter one and leaves other streams as they were.

    Args:
        normalise: false keeps path loss and shadowing, so that |h|² is a power gain.
        positions: [N, 2] in wavelengths, in place of the grid of `array`. The paths stay the same.
    Returns:
        complex64 [count, K, N].
    """
    _check_waves(source, sum(array.shape) if positions is None else len(positions))
    codebook = visible_codebook(source)
    if positions is None:  # on a grid, a wave is a factor along x times a factor along y
        along_x, along_y = (
            np.exp(2j * np.pi * np.outer(cosines, places))
            for cosines, places in zip(codebook.T, axis_positions(array), strict=True)
        )
    else:  # elsewhere, the second factor is the whole wave
        along_x, along_y = np.ones((len(codebook), 1)), np.exp(2j * np.pi * codebook @ positions.T)
    ports = along_x.shape[1] * along_y.shape[1]
    channels = empty_channels((count, source.users, ports), "data=synthetic", "Lower data.split.")
    for index, (gains, points) in enumerate(_realizations(source, stream, count)):
        response = (gains[..., None] * along_x[points]).mT @ along_y[points]
        channels[index], status = scaled(response.reshape(source.users, -1), normalise)
        if status.any():
            raise InputError(
                "A user's path loss is beyond the range of floating-point numbers. "
                "Check data.path_loss_exponents, data.distance_m and data.carrier_ghz."
            )
    return channels


def synthetic_waves(source: SyntheticSource, request: Request) -> Waves:
    """The paths behind `draw_synthetic`."""
    check_paths_size(source, request, 1 + source.clusters * source.rays)
    _check_waves(source, 0)
    gains, points = zip(*_realizations(source, request.stream, request.count), strict=True)
    return Waves(np.array(gains), visible_codebook(source)[np.array(points)])


def _check_waves(source: SyntheticSource, places: int) -> None:
    """Each point of the codebook, and each path, holds its wave on the `places` and a few numbers more."""
    waves = source.codebook[0] * source.codebook[1] + source.users * source.clusters * source.rays
    remedy = "Lower data.codebook, data.clusters or data.rays."
    check_size("The waves of data=synthetic need", waves * 32 * (4 + places), MAX_ARRAY_BYTES, remedy)


def _realizations(
    source: SyntheticSource, stream: int, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each realization's gains [K, L], and the indices of their directions in `visible_codebook`."""
    nearest = KDTree(visible_codebook(source))
    for index in range(count):
        gains, directions = draw_paths(source, np.random.default_rng([source.seed, stream, index]))
        yield gains, nearest.query(directions)[1]
