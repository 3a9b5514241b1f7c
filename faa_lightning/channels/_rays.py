"""The rays that reach a user, and the bands and sequences that they make on a set of ports."""

from typing import NamedTuple

import numpy as np

from faa_lightning._chunks import chunks


class Rays(NamedTuple):
    """The plane waves between the array and each user. Every entry is float32 [..., R], for R rays."""

    amplitude: np.ndarray
    phase: np.ndarray  # radians, at the array's centre, the carrier and time 0
    u: np.ndarray  # the direction cosine along the array's x
    v: np.ndarray  # and along its y
    delay: np.ndarray  # seconds
    closing: np.ndarray  # the cosine between the user's heading and the direction that the ray comes from


def sum_of_rays(rays: Rays, positions: np.ndarray, offsets_hz: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """One user's channel over time and frequency, as complex64 [T, F, N].

    h[t, f, n] = Σ_r α_r · exp(j2π s_t c_r) · exp(−j2π f τ_r) · exp(j2π p_n·(u_r, v_r)), with c the `closing`.

    Args:
        rays: of one user, [R].
        positions: p, [N, 2] in wavelengths of the carrier.
        offsets_hz: f, [F], from the carrier.
        moved: s, [T], how far the user has come at each time step, in wavelengths.
    """
    rays = Rays(*np.stack(rays)[:, rays.amplitude > 0])
    wave_vectors = 2 * np.pi * np.stack([rays.u, rays.v], axis=-1)
    steering = _phasors(wave_vectors @ positions.T.astype(np.float32))
    over_band = rays.amplitude * _phasors(rays.phase - _radians(np.outer(offsets_hz, rays.delay)))
    channel = np.empty((len(moved), len(offsets_hz), len(positions)), np.complex64)
    for steps in chunks(len(moved), over_band.size):
        gains = _phasors(_radians(np.outer(moved[steps], rays.closing)))[:, None] * over_band
        channel[steps] = (gains.reshape(-1, len(steering)) @ steering).reshape(-1, *channel.shape[1:])
    return channel


def _radians(turns: np.ndarray) -> np.ndarray:
    """Whole turns are removed in double precision, so that a long sequence keeps its phases."""
    return (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)


def _phasors(phases: np.ndarray) -> np.ndarray:
    # NumPy's single-precision sine and cosine are far faster than its complex exp.
    values = np.empty(phases.shape, np.complex64)
    values.real, values.imag = np.cos(phases), np.sin(phases)
    return values
