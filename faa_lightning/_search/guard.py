"""The sidelobe field of a mask on the full evaluation grid, followed through swaps."""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import copy_into, kernel
from faa_lightning._physics.system import System

# The field is single precision. This margin is far above its rounding, so a pass holds in double too.
MARGIN_DB = 1e-3
# Every few grid points are looked at for the watch list: about ten to a lobe.
_WATCH_SAMPLES = 10
_WATCH_SIZE = 512
_LANES = 8


class Sky(NamedTuple):
    """The rows u ≥ 0 of the grid; the rest mirrors them."""

    along_x: np.ndarray  # complex64 [Nx, U]
    along_y: np.ndarray  # float32 [Ny, 2, V]: real and imaginary parts
    region: np.ndarray  # float32 [U, V]: 1 in the sidelobe region
    spans: np.ndarray  # [U, 2]: the visible part of each row, in whole vector lanes
    samples: np.ndarray  # [P, 2]: a thinned set of the region's points


class Guard(NamedTuple):
    field: np.ndarray  # float32 [U, 2, V]: Σ_{n∈S} exp(j2π p_n·[u, v])
    watched: np.ndarray  # [_WATCH_SIZE, 2]: points near the limit, which reject most bad swaps at once
    watched_count: np.ndarray  # [1]
    powers: np.ndarray  # scratch [V]


def sky_of(system: System) -> Sky:
    grid = system._grid
    half, padding = len(grid.u) // 2, -len(grid.v) % _LANES
    region = np.pad(grid.sidelobe[half:], ((0, 0), (0, padding)))
    along_y = np.pad(np.stack([grid.along_y.real, grid.along_y.imag], axis=1), ((0, 0), (0, 0), (0, padding)))
    start, stop = region.argmax(axis=1), region.shape[1] - region[:, ::-1].argmax(axis=1)
    spans = np.stack([start // _LANES, -(-stop // _LANES)], axis=1) * _LANES * region.any(axis=1)[:, None]
    steps = [
        max(1, int((len(axis) - 1) / (2 * max(length, 1) * _WATCH_SAMPLES)))
        for axis, length in zip((grid.u, grid.v), system.array.aperture, strict=True)
    ]
    return Sky(
        np.ascontiguousarray(grid.along_x[:, half:], np.complex64),
        along_y.astype(np.float32),
        region.astype(np.float32),
        spans,
        np.ascontiguousarray(np.argwhere(region[:: steps[0], :: steps[1]]) * steps),
    )


def peak_limit(target_db: float, active: int) -> float:
    """The largest |field|² that meets the target, with the margin."""
    return active**2 * 10 ** ((target_db - MARGIN_DB) / 10)


@kernel
def field_of(sky: Sky, ports: np.ndarray) -> np.ndarray:
    rows, columns = sky.along_x.shape[1], len(sky.along_y)
    sums = np.zeros((rows, columns), np.complex64)
    for port in ports:
        for u in range(rows):
            sums[u, port % columns] += sky.along_x[port // columns, u]
    field = np.zeros((rows, 2, sky.region.shape[1]), np.float32)
    for u in range(rows):
        for j in range(columns):
            a, b = sums[u, j].real, sums[u, j].imag
            for v in range(field.shape[2]):
                field[u, 0, v] += a * sky.along_y[j, 0, v] - b * sky.along_y[j, 1, v]
                field[u, 1, v] += a * sky.along_y[j, 1, v] + b * sky.along_y[j, 0, v]
    return field


@kernel
def watch_near(sky: Sky, guard: Guard, limit: float) -> None:
    near, count = max(np.sqrt(limit) - 2, 0.0) ** 2, 0  # a swap moves |field| by 2 at most
    for index in range(len(sky.samples)):
        u, v = sky.samples[index, 0], sky.samples[index, 1]
        if guard.field[u, 0, v] ** 2 + guard.field[u, 1, v] ** 2 > near and count < _WATCH_SIZE:
            guard.watched[count, 0], guard.watched[count, 1] = u, v
            count += 1
    guard.watched_count[0] = count


@kernel
def start_guard(field: np.ndarray) -> Guard:
    """On a copy of `field`, with nothing watched yet."""
    watched = np.empty((_WATCH_SIZE, 2), np.int64)
    guard = Guard(np.empty_like(field), watched, np.zeros(1, np.int64), np.empty(field.shape[2], np.float32))
    copy_into(guard.field, field)
    return guard


@kernel
def surely_exceeds(sky: Sky, guard: Guard, old: int, new: int, limit: float) -> bool:
    """Whether the swap lifts a watched point above `limit`. False proves nothing."""
    columns, y = len(sky.along_y), sky.along_y
    i_old, j_old, i_new, j_new = old // columns, old % columns, new // columns, new % columns
    for index in range(guard.watched_count[0]):
        u, v = guard.watched[index, 0], guard.watched[index, 1]
        value = complex(guard.field[u, 0, v], guard.field[u, 1, v])
        value += sky.along_x[i_new, u] * complex(y[j_new, 0, v], y[j_new, 1, v])
        value -= sky.along_x[i_old, u] * complex(y[j_old, 0, v], y[j_old, 1, v])
        if value.real**2 + value.imag**2 > limit:
            return True
    return False


@kernel
def swapped_peak(sky: Sky, guard: Guard, old: int, new: int) -> float:
    """Apply the swap to the field, and return max |field|² over the whole sidelobe region."""
    columns, field, y, powers = len(sky.along_y), guard.field, sky.along_y, guard.powers
    j_old, j_new = old % columns, new % columns
    # Non-negative floats order as their bits do, and only the integer maximum vectorises.
    bits = powers.view(np.int32)
    highest = np.zeros(len(powers), np.int32)
    for u in range(len(field)):
        a, b = sky.along_x[new // columns, u], sky.along_x[old // columns, u]
        start, stop = np.uint64(sky.spans[u, 0]), np.uint64(sky.spans[u, 1])
        for v in range(start, stop):
            new_re, new_im, old_re, old_im = y[j_new, 0, v], y[j_new, 1, v], y[j_old, 0, v], y[j_old, 1, v]
            re = field[u, 0, v] + a.real * new_re - a.imag * new_im - b.real * old_re + b.imag * old_im
            im = field[u, 1, v] + a.real * new_im + a.imag * new_re - b.real * old_im - b.imag * old_re
            field[u, 0, v], field[u, 1, v] = re, im
            powers[v] = (re * re + im * im) * sky.region[u, v]
        for v in range(start, stop):
            highest[v] = max(highest[v], bits[v])
    bits[0] = highest.max()
    return np.float64(powers[0])
