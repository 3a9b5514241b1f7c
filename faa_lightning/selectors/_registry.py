"""The one table of built-in selectors. This module is light, so that commands can check names at once."""

from dataclasses import dataclass
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from faa_lightning._arguments import or_default
from faa_lightning._errors import InputError
from faa_lightning._search.settings import AdaptiveSettings, SearchSettings
from faa_lightning._settings import RunSettings, Settings
from faa_lightning.selectors._genetic.settings import CompactSettings, IterativeSettings
from faa_lightning.selectors._ia_zpa.settings import Projection
from faa_lightning.selectors._movable.settings import MovableSettings
from faa_lightning.selectors._policy.settings import Decoding

if TYPE_CHECKING:
    from faa_lightning.physics._system import System
    from faa_lightning.selectors._base import Selector


@dataclass(frozen=True)
class Entry:
    """How one built-in selector is made.

    Attributes:
        factory: `module:name` within this package. The factory is called with the system, then the
            keywords in `takes`. For a checkpoint, it is the class of the method.
        stored_in: the key of `evaluate` that names its file, if it comes from one.
        settings: its section of the config.
        takes: which of `seed` and `cache_dir` the factory needs.
        takes_goal: whether it gets the run's objective, PSLL target and spacing as keywords.
        takes_paths: whether it gets the run's source of channels and their part, as `data` and `part`.
        maximises: the objective that it follows whatever the run's is, so that a comparison can say so.
        by_default: whether `evaluate` includes it unasked.
    """

    factory: str = ""
    stored_in: Literal["ckpt", "design"] | None = None
    settings: type[Settings] | None = None
    takes: tuple[str, ...] = ()
    takes_goal: bool = False
    takes_paths: bool = False
    maximises: str | None = None
    by_default: bool = True

    def load_factory(self) -> Any:
        module, name = self.factory.split(":")
        return getattr(import_module(module if module.startswith(".") else f".{module}", __package__), name)


_GENETIC = ("seed", "cache_dir")

SELECTORS = {
    "ia_zpa": Entry("..training:IaZpaModule", stored_in="ckpt", settings=Projection),
    "em_zpa": Entry("..training:EmZpaModule", stored_in="ckpt", by_default=False),
    "policy": Entry("..training:PolicyModule", stored_in="ckpt", settings=Decoding, by_default=False),
    "swap_scorer": Entry("..training:SwapScorerModule", stored_in="ckpt", by_default=False),
    "designed": Entry(stored_in="design"),
    "adaptive": Entry(stored_in="design", settings=AdaptiveSettings),
    "exhaustive": Entry("_exhaustive:make_exhaustive", takes_goal=True, by_default=False),
    "search": Entry(
        "_search:make_search", settings=SearchSettings, takes=("seed",), takes_goal=True, by_default=False
    ),
    "local_search": Entry("_local_search:make_local_search", takes_goal=True, by_default=False),
    "logdet": Entry("_logdet:make_logdet", takes_goal=True, by_default=False),
    "greedy": Entry("_greedy:Greedy", maximises="sum_rate"),
    "random": Entry("_simple:RandomPorts", takes=("seed",)),
    "gain": Entry("_simple:GainBased"),
    "uniform": Entry("_simple:Uniform"),
    "triangular": Entry("_simple:Triangular"),
    "conventional": Entry("_conventional:make_conventional", takes=("cache_dir",), takes_paths=True),
    "movable": Entry(
        "_movable.selector:make_movable",
        settings=MovableSettings,
        takes_goal=True,
        takes_paths=True,
        by_default=False,
    ),
    "psll_cga": Entry("_genetic.search:make_compact", settings=CompactSettings, takes=_GENETIC),
    "psll_iga": Entry("_genetic.search:make_iterative", settings=IterativeSettings, takes=_GENETIC),
    "full": Entry("_simple:FullPort"),
}


def check_label(label: Any) -> None:
    """Refuse a label that could not be the `NAME` of `NAME/mask` in results.npz."""
    if not isinstance(label, str) or not label.strip() or not label.isprintable():
        raise InputError(f"{label!r} cannot name a selector. Use printable text.")


def make_selector(
    name: str,
    system: "System | None" = None,
    *,
    seed: int = 0,
    cache_dir: str | PathLike[str] | None = None,
    **settings: Any,
) -> "Selector":
    """A built-in selector that needs no file.

    Args:
        name: full, uniform, triangular, conventional, psll_cga, psll_iga, random, gain, greedy, logdet,
            local_search, search, exhaustive or movable.
        system: default, the paper's.
        seed: for random, search and the genetic algorithms.
        cache_dir: where the genetic algorithms keep their masks, and conventional its Sionna draws.
            Default: nowhere.
        settings: the keys of the config section `name`. `exhaustive`, `local_search`, `search` and `movable`
            take `objective`, `psll_target_db`, `psll_target_kind` and `min_spacing`, and `logdet` takes
            `min_spacing`. `search` also takes `threads`, and `start`, a `designed` or `adaptive` selector to
            begin from. `conventional` and `movable` take `data`, a dictionary of the `data.*` keys with
            which the channels were drawn, and their `part`: train, validation, test or all. Its `source`
            may be your generator, and `data` may also be the channels' `Paths`.
    """
    from faa_lightning.physics._system import System

    system, seed = or_default(system, System), RunSettings(seed=seed).seed
    entry = SELECTORS.get(name) if isinstance(name, str) else None
    if entry is None:
        raise InputError(f"There is no selector {name!r}. Choose from: {', '.join(SELECTORS)}.")
    if entry.stored_in:
        raise InputError(f"Selector {name!r} comes from a file. Open it with load_selector(path).")
    if settings and not (entry.settings or entry.takes_paths or entry.takes_goal):
        raise InputError(f"Selector {name!r} has no settings. Leave out {', '.join(settings)}.")
    offered = {"seed": seed, "cache_dir": None if cache_dir is None else Path(cache_dir).expanduser()}
    selector: Selector = entry.load_factory()(
        system, **{key: offered[key] for key in entry.takes}, **settings
    )
    if entry.maximises:
        selector.traits = selector.traits.but(objective=entry.maximises)
    return selector
