"""The baselines that not every array or channel source allows, in the comparisons of commands."""

import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING

from faa_lightning._commands.job import Job
from faa_lightning.evaluation._settings import Common
from faa_lightning.selectors._registry import make_selector

if TYPE_CHECKING:
    from faa_lightning.physics._system import System
    from faa_lightning.selectors._base import Selector

logger = logging.getLogger(__name__)


def baselines_for(common: Common, system: "System", names: Iterable[str]) -> list[str]:
    """Those of a default comparison's `names` that this run can have. The log says why not the others."""
    from faa_lightning.physics._lattices import holds_lattices

    kept = []
    for name in names:
        if name == "triangular" and not holds_lattices(system.array):
            logger.info("One baseline is left out: triangular needs a grid.")
        elif name in ("psll_cga", "psll_iga") and not system.has_sidelobes:
            logger.info("One baseline is left out: %s needs an aperture with a sidelobe region.", name)
        elif name != "conventional" or conventional_applies(common, system):
            kept.append(name)
    return kept


def conventional_applies(common: Common, system: "System") -> bool:
    """Whether a default comparison includes `conventional`. If not, the log says why."""
    from faa_lightning.selectors._conventional import why_not_by_default

    if reason := why_not_by_default(system, common.source, has_target=common.goal.psll_target_db is not None):
        logger.info("One baseline is left out: %s", reason)
    return reason is None


def conventional_for(job: Job, common: Common, system: "System", part: str) -> "Selector":
    """`conventional` on the paths of one `part` of the run's channels."""
    data, cache_dir = common.source, job.cache_dir(common.run)
    return make_selector("conventional", system, cache_dir=cache_dir, data=data, part=part)
