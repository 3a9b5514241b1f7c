"""The main lobe that a mask really has: where its first null lies, and how wide it is at half power."""

import numpy as np

from faa_lightning._chunks import chunks
from faa_lightning.physics._geometry import centred_positions
from faa_lightning.physics._settings import Array

# Rays around the beam of a planar array, and steps along each in one lobe width, 1/D.
_RAYS, _STEPS = 256, 32
# Of the beam's field. A smaller change is rounding, as along the ridge of ports that lie in a row.
_ROUNDING = 1e-9


class FirstNulls:
    """Which of some directions lie beyond the main lobe of any weights.

    On each ray from the beam, the main lobe ends where the array factor, having fallen, first rises again.
    Rays and distances are those of (Dx·u, Dy·v), in which the main lobe is about round.

    Args:
        u, v: the directions, counted from the beam's. They broadcast to a shape S.
    """

    def __init__(self, array: Array, u: np.ndarray, v: np.ndarray) -> None:
        sides = np.array(array.aperture)
        count = _RAYS if sides.all() else 4
        scaled = sides[0] * u + 1j * sides[1] * v
        place = (np.angle(scaled) / (2 * np.pi) * count).round(9)
        self._distance = np.abs(scaled)
        self._between = np.floor(place).astype(int) % count, np.ceil(place).astype(int) % count
        turn = np.exp(2j * np.pi * np.arange(count) / count)
        positions = centred_positions(array) / np.where(sides > 0, sides, 1)
        self._step = np.exp(2j * np.pi / _STEPS * np.column_stack([turn.real, turn.imag]) @ positions.T)
        self._rays = np.union1d(*self._between)

    def beyond(self, weights: np.ndarray) -> np.ndarray:
        """Weights [..., N], whose beam points at u = v = 0 → bool [..., *S]."""
        rows = weights.reshape(-1, weights.shape[-1])
        found = np.empty((len(rows), *self._distance.shape), bool)
        for index, row in enumerate(rows):
            ends = self._ends(row)
            found[index] = self._distance >= np.maximum(ends[self._between[0]], ends[self._between[1]])
        return found.reshape(*weights.shape[:-1], *self._distance.shape)

    def _ends(self, weights: np.ndarray) -> np.ndarray:
        """The distance at which each ray first rises again, or ∞. It goes out one lobe width at a time."""
        ends, rays, ports = np.full(len(self._step), np.inf), self._rays, weights.nonzero()[0]
        turns = self._step[np.ix_(rays, ports)][:, None].repeat(_STEPS, axis=1).cumprod(axis=1)
        terms = np.tile(weights[ports].astype(complex), (len(rays), 1))
        last, has_fallen = np.abs(terms.sum(axis=1, keepdims=True)), np.zeros((len(rays), 1), bool)
        rounding = _ROUNDING * np.abs(weights).sum()
        for lobe in range(int(self._distance.max()) + 1):
            field = np.abs(turns @ terms[..., None])[..., 0]
            change = np.diff(field, prepend=last)
            has_fallen = np.logical_or.accumulate(change < -rounding, axis=1) | has_fallen
            rises = has_fallen & (change > rounding)
            goes_on = ~rises.any(axis=1)
            ends[rays[~goes_on]] = lobe + (rises[~goes_on].argmax(axis=1) + 1) / _STEPS
            rays, turns, terms = rays[goes_on], turns[goes_on], (terms * turns[:, -1])[goes_on]
            last, has_fallen = field[goes_on, -1:], has_fallen[goes_on, -1:]
            if not len(rays):
                break
        return ends


def beamwidths_deg(array: Array, masks: np.ndarray) -> np.ndarray:
    """The full width at half power of the broadside beam, in the x-z and the y-z plane.

    Bool `masks` [n, N] → [n, 2] degrees. It is NaN where the beam stays above half power to the horizon.
    """
    widths, half = np.full((len(masks), 2), np.nan), np.sqrt(0.5)
    for axis, (places, side) in enumerate(zip(centred_positions(array).T, array.aperture, strict=True)):
        sines = np.linspace(0, 1, int(2 * _STEPS * max(side, 1)) + 1)
        waves = np.exp(2j * np.pi * np.outer(places, sines))
        for part in chunks(len(masks), len(sines) + len(places)):
            field = np.abs(masks[part] @ waves) / masks[part].sum(axis=1, keepdims=True)
            rows = np.flatnonzero((field < half).any(axis=1))
            past = (field[rows] < half).argmax(axis=1)
            above, below = field[rows, past - 1], field[rows, past]
            sine = sines[past] - sines[1] * (half - below) / (above - below)
            widths[part][rows, axis] = 2 * np.degrees(np.arcsin(sine))
    return widths
