"""The compiled search behind `designed`, `adaptive`, `search` and `swap_scorer`.

Other packages use the names below, and the settings in `_search.settings`. A mask is passed as its
active ports [M], listed zone by zone. A place in that list is called a slot.
"""

from typing import TYPE_CHECKING

from faa_lightning._lazy import lazy_names as _lazy_names

if TYPE_CHECKING:
    from faa_lightning._search.annealing import NoFeasibleMask
    from faa_lightning._search.channel_annealing import ChannelAnnealing
    from faa_lightning._search.codebook_climb import CodebookClimb
    from faa_lightning._search.design import Design, make_design
    from faa_lightning._search.forecast import FORECAST_TERMS
    from faa_lightning._search.neighbourhood import GuardedSwaps, Neighbourhood
    from faa_lightning._search.problem import Problem
    from faa_lightning._search.schedule import Codebook

__all__ = [
    "FORECAST_TERMS",
    "ChannelAnnealing",
    "Codebook",
    "CodebookClimb",
    "Design",
    "GuardedSwaps",
    "Neighbourhood",
    "NoFeasibleMask",
    "Problem",
    "make_design",
]

__getattr__, __dir__ = _lazy_names(
    __name__,
    {
        "Problem": "problem",
        "Design": "design",
        "make_design": "design",
        "NoFeasibleMask": "annealing",
        "Codebook": "schedule",
        "FORECAST_TERMS": "forecast",
        "CodebookClimb": "codebook_climb",
        "ChannelAnnealing": "channel_annealing",
        "GuardedSwaps": "neighbourhood",
        "Neighbourhood": "neighbourhood",
    },
)
