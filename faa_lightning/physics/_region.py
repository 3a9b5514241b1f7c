"""The one description of where sidelobes are looked for, from `array.main_lobe` and `array.scan_deg`."""

import dataclasses
import math
from functools import cached_property
from typing import Self

import numpy as np

from faa_lightning.physics._region_keys import as_typed, half_widths, scan_sines
from faa_lightning.physics._settings import Array

# Keeps points that lie exactly on an edge from being decided by rounding.
_PAPERS_EDGE, _EDGE = 1e-9, 1e-7
# Of a quarter of a curved edge. With so many, the straight pieces stay within `_EDGE` of a circle.
_CORNERS = 4096
# No direction is further than 2 from a beam, so a main lobe of this half-width has no edge.
_ENDLESS = 2.5
# Samples in a unit of direction cosine, where only the elements' patterns change.
_ACROSS_A_LINE = 64
# Around broadside, on each of the two rings of `SidelobeRegion.beams`.
_BEAMS_ON_A_RING = 8


@dataclasses.dataclass(frozen=True)
class SidelobeRegion:
    """The directions, counted from the beam's, that lie within reach and outside the main lobe.

    Steering only shifts the array factor. So the offsets that some beam of the scan makes visible are the
    unit disc, widened by the ellipse of the scan, and the worst level of all beams is the highest there.

    Attributes:
        half_widths: of the main lobe along u and v. Across a line of ports, the lobe has no end.
        is_round: whether the main lobe is a disc, and not a rectangle.
        scan: the sines of the largest scan angles along x and y.
        follows_mask: whether each mask's main lobe runs to its first null. `half_widths` are then the
            nominal ones, which serve whatever lowers sidelobes, because a wide beam would cheat it.
        is_papers: whether this is the paper's region, which leaves out the main lobe's edge.
    """

    half_widths: tuple[float, float]
    is_round: bool
    scan: tuple[float, float]
    follows_mask: bool
    is_papers: bool

    @classmethod
    def of(cls, array: Array) -> Self:
        lobe, scan = array.main_lobe, scan_sines(array.scan_deg)
        du, dv = (min(width, _ENDLESS) for width in half_widths(lobe, array.aperture))
        is_round = isinstance(lobe, float) and all(array.aperture)
        return cls((du, dv), is_round, scan, lobe == "first_null", lobe == "nominal" and not any(scan))

    def unsteered(self) -> Self:
        """The same main lobe within the visible directions alone."""
        return dataclasses.replace(self, scan=(0.0, 0.0))

    def contains(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Whether each direction counts as a sidelobe's. `u` and `v` broadcast."""
        return self.within_reach(u, v) & ~self.in_main_lobe(u, v)

    def within_reach(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Whether some beam of the scan makes each offset visible. Without a scan, u² + v² ≤ 1."""
        if not any(self.scan):
            return u**2 + v**2 <= 1 + (_PAPERS_EDGE if self.is_papers else _EDGE)
        along_u, along_v = self.outer_edge[:, ::-1]
        return np.abs(v) <= np.interp(np.abs(u) - _EDGE, along_u, along_v, right=-1) + _EDGE

    def in_main_lobe(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        (du, dv), room = self.half_widths, _PAPERS_EDGE if self.is_papers else -_EDGE
        if self.is_round:
            return np.hypot(u, v) <= du * (1 + room)
        return (np.abs(u) <= du * (1 + room)) & (np.abs(v) <= dv * (1 + room))

    @cached_property
    def outer_edge(self) -> np.ndarray:
        """u and v [2, E] of the corners of a line along the reach, from the u axis to the v axis."""
        scan, normal = np.array(self.scan)[:, None], _quarter_circle()[:, 1:-1]
        # The point of the scan's ellipse that lies furthest along each normal.
        furthest = scan**2 * normal / np.maximum(np.hypot(*(scan * normal)), 1e-300)
        return np.column_stack([[1 + self.scan[0], 0], normal + furthest, [0, 1 + self.scan[1]]])

    @cached_property
    def inner_edge(self) -> np.ndarray:
        """The same along the main lobe, which may pass beyond the reach."""
        du, dv = self.half_widths
        return du * _quarter_circle() if self.is_round else np.array([[du, du, 0], [0, dv, dv]])

    def around_main_lobe(self, density: np.ndarray) -> np.ndarray:
        """u and v [2, E] all around the main lobe's edge, with `density` [2] samples in a unit of each."""
        quarter = along(self.inner_edge, np.maximum(density, _ACROSS_A_LINE))
        return np.unique(np.hstack([quarter * [[a], [b]] for a in (1, -1) for b in (1, -1)]) + 0.0, axis=1)

    @property
    def beams(self) -> np.ndarray:
        """u and v [B, 2] of the beams that stand for the scan where steering is more than a shift.

        They are broadside, and eight directions each at half of the scan angle and at all of it.
        """
        turn = np.exp(2j * np.pi * np.arange(_BEAMS_ON_A_RING) / _BEAMS_ON_A_RING)
        ring = np.column_stack([turn.real, turn.imag])
        beams = np.vstack([ring * np.sin(share * np.arcsin(self.scan)) for share in (0, 0.5, 1)])
        return np.unique(beams.round(12) + 0.0, axis=0)


def region_keys(array: Array) -> dict[str, str]:
    """The keys that make the region another than the paper's, with their values as they are typed."""
    given = {"main_lobe": array.main_lobe != "nominal", "scan_deg": any(scan_sines(array.scan_deg))}
    return {f"array.{key}": as_typed(getattr(array, key)) for key in given if given[key]}


def region_differences(stored: Array, other: Array) -> list[str]:
    """How the sidelobe region of `other` differs from that of `stored`."""
    differs = {
        "main_lobe": stored.main_lobe != other.main_lobe,
        "scan_deg": scan_sines(stored.scan_deg) != scan_sines(other.scan_deg),
    }
    return [
        f"array.{key} was {as_typed(getattr(stored, key))}, now {as_typed(getattr(other, key))}"
        for key in differs
        if differs[key]
    ]


def along(edge: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Points [2, P] on the line through the corners `edge` [2, E], from end to end.

    From one to the next, u and v change by no more than the inverses of `density` [2].
    """
    steps = np.r_[0, (np.abs(np.diff(edge)) * density[:, None]).max(axis=0).cumsum()]
    places = np.linspace(0, steps[-1], math.ceil(steps[-1]) + 1)
    if edge.shape[1] < _CORNERS:  # a rectangle, whose corner has to be among the points
        places = np.union1d(places, steps)
    return np.stack([np.interp(places, steps, axis) for axis in edge])


def _quarter_circle() -> np.ndarray:
    cosines = np.cos(np.linspace(0, np.pi / 2, _CORNERS)).round(15)
    return np.stack([cosines, cosines[::-1]])
