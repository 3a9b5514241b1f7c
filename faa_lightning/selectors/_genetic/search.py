"""Either genetic algorithm by name, seeded and cached."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.cache import cached_array
from faa_lightning.physics._system import System, with_region
from faa_lightning.selectors._base import FixedMask
from faa_lightning.selectors._genetic.algorithms import compact_search, iterative_search
from faa_lightning.selectors._genetic.fitness import Fitness
from faa_lightning.selectors._genetic.settings import CompactSettings, IterativeSettings

_ALGORITHMS: dict[str, Any] = {
    "psll_cga": (CompactSettings, compact_search),
    "psll_iga": (IterativeSettings, iterative_search),
}


def genetic_mask(
    name: str, system: System, seed: int, cache_dir: Path | None, settings: Mapping[str, Any]
) -> np.ndarray:
    """Bool [N] with M active ports. Only the geometry counts: no zones, no impedance and no channels.

    Args:
        name: psll_cga or psll_iga.
        settings: keys of the config section `name`.
    """
    kind, search = _ALGORITHMS[name]
    if system.array.main_lobe == "first_null":
        system = with_region(system, "nominal", system.array.scan_deg)
    array, checked = system.array, kind(**settings)
    if not system.has_sidelobes:
        raise InputError(
            f"{name} minimises the PSLL, which an aperture of {array.aperture[0]:g} × {array.aperture[1]:g} "
            "wavelengths does not have: it leaves no sidelobe region. Leave it out of the selectors."
        )
    if array.active == array.ports:
        return np.ones(array.ports, bool)

    def compute() -> np.ndarray:
        fitness = Fitness(system)
        search(fitness, array, checked, np.random.default_rng(seed))
        return fitness.best

    key = {"shape": array.shape, "aperture": array.aperture, "active": array.active, "seed": seed}
    if not array.is_grid:
        key["positions"] = array.positions
    if not system._grid.region.is_papers:
        key |= {"main_lobe": array.main_lobe, "scan_deg": array.scan_deg}
    return cached_array(cache_dir, name, {**key, **dict(checked)}, compute)


def _selector(
    name: str, system: System, seed: int, cache_dir: Path | None, settings: Mapping[str, Any]
) -> FixedMask:
    selector = FixedMask(system, genetic_mask(name, system, seed, cache_dir, settings))
    if system.array.main_lobe == "first_null":
        selector.traits = selector.traits.noting(
            "lowers the level outside the nominal main lobe, because a wide beam would cheat first_null.",
        )
    return selector


def make_compact(system: System, seed: int, cache_dir: Path | None, **settings: Any) -> FixedMask:
    return _selector("psll_cga", system, seed, cache_dir, settings)


def make_iterative(system: System, seed: int, cache_dir: Path | None, **settings: Any) -> FixedMask:
    return _selector("psll_iga", system, seed, cache_dir, settings)
