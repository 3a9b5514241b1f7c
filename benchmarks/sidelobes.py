"""What a scan costs a design, and how closely the sampled sidelobe regions follow plain, much finer sums."""

import time
from typing import Any

import numpy as np

from faa_lightning import Array, System, synthetic_channels
from faa_lightning._search.design import make_design
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings
from faa_lightning.physics._goal import Goal
from faa_lightning.selectors._genetic.search import genetic_mask

_ROUNDS, _MOST_RATIO, _MOST_ERROR_DB = 2, 3, 0.05
_MASKS = 12
_REGIONS: list[tuple[Any, float]] = [((0.2, 0.4), 0), ((0.2, 0.4), 45), (0.35, 60), ("first_null", 0)]
# Of the plain sums: samples across a lobe, and along a whole edge.
_IN_A_LOBE, _ON_AN_EDGE = 128, 8000


def scan_report() -> None:
    """A short design on the paper's array, at broadside and over a cone of 45°."""
    train, validation = synthetic_channels(180, part="train"), synthetic_channels(20, part="validation")

    def seconds(scan_deg: float, effort: DesignedSettings) -> float:
        start = time.process_time()
        make_design(System(Array(scan_deg=scan_deg)), train, validation, Goal(), effort, AdaptiveSettings())
        return time.process_time() - start

    seconds(0, DesignedSettings(population=1, generations=0, moves=1))  # loads the kernels
    effort = DesignedSettings(population=4, generations=3)
    plain, scanned = np.min([[seconds(angle, effort) for angle in (0, 45)] for _ in range(_ROUNDS)], axis=0)
    print(f"| Plain design, s | With a scan of 45°, s | Ratio | Within {_MOST_RATIO}× |\n|---|---|---|---|")
    verdict = "yes" if scanned <= _MOST_RATIO * plain else "NO"
    print(f"| {plain:.1f} | {scanned:.1f} | {scanned / plain:.2f} | {verdict} |")


def plain_cone_db(positions: np.ndarray, lobe: float | tuple[float, float], scan_deg: float) -> float:
    """The level of ports at `positions` [M, 2] on an even grid, and on both edges of the region."""
    reach, turn = 1 + np.sin(np.radians(scan_deg)), np.exp(1j * np.linspace(0, 2 * np.pi, _ON_AN_EDGE + 1))
    u, v = (
        np.linspace(-reach, reach, int(2 * reach * side * _IN_A_LOBE)) for side in np.ptp(positions, axis=0)
    )
    x, y = positions.T
    field = abs(np.exp(2j * np.pi * np.outer(u, x)) @ np.exp(2j * np.pi * np.outer(y, v)))
    radius = np.hypot(u[:, None], v)
    if isinstance(lobe, tuple):
        square = turn / np.maximum(abs(turn.real), abs(turn.imag))
        inner = lobe[0] * square.real + 1j * lobe[1] * square.imag
        outside = (abs(u[:, None]) >= lobe[0]) | (abs(v) >= lobe[1])
    else:
        inner, outside = lobe * turn, radius >= lobe
    edges = np.r_[inner, reach * turn]
    on_edges = abs(np.exp(2j * np.pi * (np.outer(edges.real, x) + np.outer(edges.imag, y))).sum(axis=1))
    return 20 * np.log10(max(field[outside & (radius <= reach)].max(), on_edges.max()) / len(x))


def plain_first_null_db(positions: np.ndarray, rays: int = 900, steps: int = 500) -> float:
    """On each ray from broadside to the horizon, the highest level after the first minimum."""
    angle = np.pi * np.arange(rays) / rays
    turn = np.exp(2j * np.pi / steps * np.column_stack([np.cos(angle), np.sin(angle)]) @ positions.T)
    terms, field = np.ones_like(turn), np.empty((steps + 1, rays))
    for step in range(steps + 1):
        field[step], terms = abs(terms.mean(axis=1)), terms * turn
    return 20 * np.log10(field[1:][np.logical_or.accumulate(np.diff(field, axis=0) > 0)].max())


def regions_report() -> None:
    """On the paper's array: random masks, and genetic ones, whose many equal sidelobes hide best."""
    rng, paper = np.random.default_rng(0), System()
    masks = [rng.permutation(256) < 64 for _ in range(_MASKS)]
    masks += [
        genetic_mask("psll_iga", paper, seed, None, {"generations": 150}) for seed in range(_MASKS // 2)
    ]
    print(f"| Region | Largest difference, dB | Within {_MOST_ERROR_DB} dB |\n|---|---|---|")
    for lobe, scan_deg in _REGIONS:
        levels = System(Array(main_lobe=lobe, scan_deg=scan_deg)).psll_db(np.array(masks))
        plain = [
            plain_first_null_db(places) if lobe == "first_null" else plain_cone_db(places, lobe, scan_deg)
            for places in (paper.positions[mask] for mask in masks)
        ]
        error = abs(levels - plain).max()
        verdict = "yes" if error <= _MOST_ERROR_DB else "NO"
        print(f"| main lobe {lobe}, scan {scan_deg}° | {error:.3f} | {verdict} |")
