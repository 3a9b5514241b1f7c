"""Greedy: add the port that raises the RZF proxy most, M times, in O(KN) a step.

For the ports chosen so far let B = λ(HHᴴ + λI)⁻¹. The proxy's gains are E = I − B, up to the precoder's
squared norm (tr E − tr E²)/λ. A further port with the column h turns E into E + c·vvᴴ, where v = Bh and
c = 1/(λ + hᴴv). So its rate follows from v and w = Ev, and both take rank-one updates from step to step.
Each subcarrier of a band has its own B, and a port counts by the sum of their rates.
"""

import math

import numpy as np

from faa_lightning._compiled import kernel
from faa_lightning.channels._checked import at_unit_power
from faa_lightning.selectors._base import Selector

# `precoding.PROXY_SNR_DB` as a ratio. That module would bring in torch.
_SNR = 10.0
# Scores this close, relatively, differ by rounding alone.
_TIE = 1e-12
# 1 + SINR ≤ 1 + ρN < 2¹⁷, so a product over this many users cannot overflow.
_USERS_PER_LOG = 48
# Up to here a product has room for that many users of one more subcarrier.
_LARGEST_PRODUCT = 2.0**200

# Ports are worked on in tiles that stay in the cache. A tile's quantities lie side by side in one row,
# at offsets known to the compiler, which can then vectorise every loop over ports.
_TILE = 64
# A row of `vectors`, for one user.
_V_RE, _V_IM, _W_RE, _W_IM = range(0, 4 * _TILE, _TILE)
# A row of `sums`: hᴴv, ‖v‖², Re vᴴw, c, the noise, Π(1 + SINR), the score, and `_update`'s s and t.
_HV, _VV, _VW, _C, _NOISE, _PRODUCT, _SCORE, _S_RE, _S_IM, _T_RE, _T_IM = range(0, 11 * _TILE, _TILE)


class Greedy(Selector):
    """Maximises R_sel at 10 dB one port at a time. Zones are ignored, and ties go to the lowest port."""

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        count, subcarriers, users, ports = bands.shape
        tiles = -(-ports // _TILE)
        masks = np.zeros((count, ports), bool)
        for band, mask in zip(at_unit_power(self.system, bands), masks, strict=True):
            _fill(
                mask,
                band,
                self.system.array.active,
                self.system.backend.lambda_rzf,
                _aligned_zeros(subcarriers, tiles, users, _W_IM + _TILE),
                _aligned_zeros(subcarriers, tiles, _T_IM + _TILE),
                np.zeros((subcarriers, users, users), complex),
                np.zeros((subcarriers, 3, users), complex),
                np.zeros((subcarriers, 2, users)),
                np.zeros(subcarriers),
            )
        return masks


def _aligned_zeros(*shape: int) -> np.ndarray:
    """Starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(shape)


@kernel
def _fill(
    mask: np.ndarray,
    band: np.ndarray,
    active: int,
    regulariser: float,
    vectors: np.ndarray,
    sums: np.ndarray,
    gains: np.ndarray,
    chosen: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Switch on `active` ports of `mask` [N] for `band` [F, K, N]. The other arrays are work space, all zero.

    Args:
        gains: E [F, K, K].
        chosen: h, v and w of the last port, [F, 3, K].
        rows: E_kk and Σ_{j≠k} |E_kj|², [F, 2, K].
        weights: c of the last port, [F].
    """
    subcarriers, users, ports = band.shape
    for f in range(subcarriers):
        for k in range(users):
            for n in range(ports):
                tile, lane = n // _TILE, n % _TILE
                real, imag = np.float64(band[f, k, n].real), np.float64(band[f, k, n].imag)
                vectors[f, tile, k, _V_RE + lane], vectors[f, tile, k, _V_IM + lane] = real, imag
                sums[f, tile, _HV + lane] += real * real + imag * imag
    for _ in range(active):
        for f in range(subcarriers):
            for tile in range(vectors.shape[1]):
                _update(vectors[f, tile], sums[f, tile], chosen[f], weights[f], regulariser)
                _score(vectors[f, tile], sums[f, tile], rows[f], regulariser)
        if subcarriers > 1:
            _join(sums, ports, users > _USERS_PER_LOG)
        port = _best(sums[0], mask)
        mask[port] = True
        tile, lane = port // _TILE, port % _TILE
        for f in range(subcarriers):
            weights[f], own = sums[f, tile, _C + lane], vectors[f, tile]
            for k in range(users):
                chosen[f, 0, k] = band[f, k, port]
                chosen[f, 1, k] = complex(own[k, _V_RE + lane], own[k, _V_IM + lane])
                chosen[f, 2, k] = complex(own[k, _W_RE + lane], own[k, _W_IM + lane])
            _grow(gains[f], rows[f], chosen[f, 1], weights[f])


@kernel
def _grow(gains: np.ndarray, rows: np.ndarray, v: np.ndarray, weight: float) -> None:
    """E ← E + c·vvᴴ for the port that was chosen, and the `rows` that follow from E."""
    for k in range(len(v)):
        scaled, leak = weight * v[k], 0.0
        for j in range(len(v)):
            gain = gains[k, j] + scaled * v[j].conjugate()
            gains[k, j] = gain
            leak += gain.real * gain.real + gain.imag * gain.imag if j != k else 0.0
        rows[0, k], rows[1, k] = gains[k, k].real, leak


@kernel
def _update(
    vectors: np.ndarray, sums: np.ndarray, chosen: np.ndarray, weight: float, regulariser: float
) -> None:
    """Account for the last port p in one tile.

    v ← v − s·v_p and w ← w − s·w_p + t·v_p, with s = c_p·h_pᴴv and t = c_p·v_pᴴ(v − s·v_p).
    """
    for n in range(4 * _TILE):
        sums[_S_RE + n] = 0.0
    length = 0.0
    for k in range(len(vectors)):
        row, h, v = vectors[k], chosen[0, k], chosen[1, k]
        length += v.real * v.real + v.imag * v.imag
        for n in range(_TILE):
            real, imag = row[_V_RE + n], row[_V_IM + n]
            sums[_S_RE + n] += h.real * real + h.imag * imag
            sums[_S_IM + n] += h.real * imag - h.imag * real
            sums[_T_RE + n] += v.real * real + v.imag * imag
            sums[_T_IM + n] += v.real * imag - v.imag * real
    for n in range(_TILE):
        s_re, s_im = weight * sums[_S_RE + n], weight * sums[_S_IM + n]
        sums[_HV + n] -= s_re * sums[_S_RE + n] + s_im * sums[_S_IM + n]
        sums[_C + n] = 1 / (regulariser + max(sums[_HV + n], 0.0))
        sums[_S_RE + n], sums[_S_IM + n] = s_re, s_im
        sums[_T_RE + n] = weight * (sums[_T_RE + n] - length * s_re)
        sums[_T_IM + n] = weight * (sums[_T_IM + n] - length * s_im)
        sums[_VV + n] = sums[_VW + n] = 0.0
    for k in range(len(vectors)):
        row, v, w = vectors[k], chosen[1, k], chosen[2, k]
        for n in range(_TILE):
            s_re, s_im, t_re, t_im = sums[_S_RE + n], sums[_S_IM + n], sums[_T_RE + n], sums[_T_IM + n]
            v_re = row[_V_RE + n] - s_re * v.real + s_im * v.imag
            v_im = row[_V_IM + n] - s_re * v.imag - s_im * v.real
            w_re = row[_W_RE + n] - s_re * w.real + s_im * w.imag + t_re * v.real - t_im * v.imag
            w_im = row[_W_IM + n] - s_re * w.imag - s_im * w.real + t_re * v.imag + t_im * v.real
            row[_V_RE + n], row[_V_IM + n], row[_W_RE + n], row[_W_IM + n] = v_re, v_im, w_re, w_im
            sums[_VV + n] += v_re * v_re + v_im * v_im
            sums[_VW + n] += v_re * w_re + v_im * w_im


@kernel
def _score(vectors: np.ndarray, sums: np.ndarray, rows: np.ndarray, regulariser: float) -> None:
    """Π_k (1 + SINR_k) with each port of one tile added, or 1 + its logarithm for many users."""
    users = len(vectors)
    norm = 0.0
    for k in range(users):
        norm += rows[0, k] * (1 - rows[0, k]) - rows[1, k]
    for n in range(_TILE):
        growth = sums[_C + n] * sums[_VV + n]
        grown = norm + growth * (1 - growth) - 2 * sums[_C + n] * sums[_VW + n]
        # The floor gives a first port that no user hears the rate 0, not 0/0.
        sums[_NOISE + n] = max(grown / (regulariser * _SNR), 1e-300)
        sums[_PRODUCT + n], sums[_SCORE + n] = 1.0, 0.0
    for k in range(users):
        row, own, leak = vectors[k], rows[0, k], rows[1, k]
        for n in range(_TILE):
            v_re, v_im, c = row[_V_RE + n], row[_V_IM + n], sums[_C + n]
            rise = c * (v_re * v_re + v_im * v_im)
            cross = c * (v_re * row[_W_RE + n] + v_im * row[_W_IM + n])
            interference = leak + 2 * cross + rise * (c * sums[_VV + n] - rise - 2 * own)
            floor = sums[_NOISE + n] + max(interference, 0.0)
            sums[_PRODUCT + n] *= 1 + (own + rise) * (own + rise) / floor
        if users > _USERS_PER_LOG and (users - 1 - k) % _USERS_PER_LOG == 0:
            for n in range(_TILE):
                sums[_SCORE + n] += np.log(sums[_PRODUCT + n])
                sums[_PRODUCT + n] = 1.0
    for n in range(_TILE):
        sums[_SCORE + n] += sums[_PRODUCT + n]


@kernel
def _join(sums: np.ndarray, ports: int, has_logs: bool) -> None:
    """Give the first subcarrier the band's scores: 1 + log Π(1 + SINR) over users and subcarriers."""
    for n in range(ports):
        tile, lane = n // _TILE, n % _TILE
        logs, product = 1.0, 1.0
        for f in range(len(sums)):
            if has_logs:  # each score is then 1 + a logarithm, and each product is 1
                logs += sums[f, tile, _SCORE + lane] - 1
            if product > _LARGEST_PRODUCT:
                logs, product = logs + np.log(product), 1.0
            product *= sums[f, tile, _PRODUCT + lane]
        sums[0, tile, _SCORE + lane] = logs + np.log(product)


@kernel
def _best(sums: np.ndarray, mask: np.ndarray) -> int:
    """The lowest free port among those with the highest score."""
    best, bar = -1, 0.0
    for n in range(len(mask)):
        score = sums[n // _TILE, _SCORE + n % _TILE]
        if (score > bar or best < 0) and not mask[n]:
            best, bar = n, score * (1 + _TIE)
    return best
