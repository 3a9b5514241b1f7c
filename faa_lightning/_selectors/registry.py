"""Built-in selectors by name."""

from os import PathLike
from pathlib import Path
from typing import Any

from faa_lightning._arguments import or_default
from faa_lightning._errors import InputError
from faa_lightning._physics.system import System
from faa_lightning._selectors.base import FixedMask, Selector
from faa_lightning._selectors.names import NAMES, STORED
from faa_lightning._selectors.simple import FullPort, GainBased, RandomPorts, uniform_mask
from faa_lightning._settings.common import RunSettings


def make_selector(
    name: str,
    system: System | None = None,
    *,
    seed: int = 0,
    cache_dir: str | PathLike[str] | None = None,
    **settings: Any,
) -> Selector:
    """A built-in selector that needs no file.

    Args:
        name: full, uniform, psll_cga, psll_iga, random, gain, greedy or search.
        system: default, the paper's.
        seed: for random, search and the genetic algorithms.
        cache_dir: where the genetic algorithms keep their masks. Default: nowhere.
        settings: the keys of the config section `name`. `search` also takes `psll_target_db`,
            `min_spacing`, `threads`, and `start`, a `designed` or `adaptive` selector to begin from.
    """
    system, seed = or_default(system, System), RunSettings(seed=seed).seed
    if name in STORED:
        raise InputError(f"Selector {name!r} comes from a file. Open it with load_selector(path).")
    if name not in NAMES:
        raise InputError(f"There is no selector {name!r}. Choose from: {', '.join(NAMES)}.")
    if name in ("psll_cga", "psll_iga"):
        from faa_lightning._selectors.genetic import genetic_mask

        folder = None if cache_dir is None else Path(cache_dir).expanduser()
        return FixedMask(system, genetic_mask(name, system, seed, folder, settings))
    if name == "search":
        from faa_lightning._selectors.search import make_search

        return make_search(system, seed, **settings)
    if settings:
        raise InputError(f"Selector {name!r} has no settings. Leave out {', '.join(settings)}.")
    if name == "greedy":
        from faa_lightning._selectors.greedy import Greedy

        return Greedy(system)
    if name == "random":
        return RandomPorts(system, seed)
    if name == "uniform":
        return FixedMask(system, uniform_mask(system.array))
    return FullPort(system) if name == "full" else GainBased(system)
