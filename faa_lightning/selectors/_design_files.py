"""`designed.npz`, `adaptive.npz` and `designed.csv`. Each archive is complete on its own."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.archive import read_archive, write_archive
from faa_lightning._io.atomic import write_text
from faa_lightning._own_code import OwnCode
from faa_lightning._search import FORECAST_TERMS
from faa_lightning._search.backend import KERNEL_OBJECTIVES, KERNEL_PRECODERS
from faa_lightning._search.settings import AdaptiveSettings
from faa_lightning._version import __version__
from faa_lightning.physics._geometry import mask_of, port_zones, zone_quotas
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System, describe_system, restore_system
from faa_lightning.selectors._base import FixedMask, Selector, move_to
from faa_lightning.selectors._compatibility import check_fit, in_stored_region

if TYPE_CHECKING:
    from faa_lightning._search import Design

# More than the margin that the search keeps below its target.
_ROOM_DB = 0.005


class Designed(FixedMask):
    """The designed mask, from its `ports` [M] in slots."""

    traits = FixedMask.traits.but(keeps_zones=True, tuned_to_model=True)

    def __init__(self, system: System, goal: Goal, ports: np.ndarray) -> None:
        super().__init__(system, mask_of(ports, system.array.ports))
        self._goal, self._ports = goal, ports


def design_file(design: str, name: str) -> Path:
    """The file of selector `name`, for the value of the `design` key: a run folder, or a file in it."""
    folder = Path(design).expanduser()
    return (folder.parent if folder.is_file() else folder) / f"{name}.npz"


def save_design(design: "Design", folder: Path) -> None:
    settings, impedance = describe_system(design.system)
    header = {
        "system": settings,
        "goal": design.goal.model_dump(),
        "record": design.record,
        "release": __version__,
    }
    codebook, ports = design.codebook, design.codebook.ports[0]
    arrays = {
        "mask": mask_of(ports, design.system.array.ports),
        "codebook": ports[None],
        "seen": design.learned_from,
    }
    if impedance is not None:
        arrays["impedance"] = impedance
    write_archive(folder / "designed.npz", "design", {"kind": "designed", **header}, arrays)
    write_archive(
        folder / "adaptive.npz",
        "design",
        {"kind": "adaptive", "adaptive": dict(design.adaptive), **header},
        {**arrays, "codebook": codebook.ports, "forecasts": codebook.forecasts, "swaps": codebook.schedules},
    )
    write_text(folder / "designed.csv", _port_table(design.system, np.sort(ports)))


def _port_table(system: System, ports: np.ndarray) -> str:
    """The active ports and their coordinates, and on a grid their row and column too."""
    columns = {"port": ports}
    if system.array.is_grid:
        columns["i"], columns["j"] = np.divmod(ports, system.array.shape[1])
    columns["x_wavelengths"], columns["y_wavelengths"] = system.positions[ports].T
    rows = (",".join(f"{value:.9g}" for value in row) for row in zip(*columns.values(), strict=True))
    return "\n".join([",".join(columns), *rows, ""])


def load_design(path: Path, system: System | None, settings: Mapping[str, Any]) -> Selector:
    header, arrays = read_archive(path, "design")
    try:
        made_for, goal = restore_system(header["system"], arrays.get("impedance")), Goal(**header["goal"])
        learned_from, kind = arrays["seen"], header["kind"]
        codebook = np.ascontiguousarray(arrays["codebook"], np.int64)
        swaps = np.ascontiguousarray(np.zeros((1, 0, 2)) if kind == "designed" else arrays["swaps"], np.int64)
        stored = {} if kind == "designed" else dict(header["adaptive"])
        forecasts = (
            None if kind == "designed" else _checked_forecasts(made_for, arrays["forecasts"], len(codebook))
        )
        followed = header["record"].get("followed_precoder", "mmse")
        followed_objective = header["record"].get("followed_objective", "sum_rate")
        if followed not in KERNEL_PRECODERS or followed_objective not in KERNEL_OBJECTIVES:
            raise ValueError(f"it followed the unknown precoder {followed!r} or rate {followed_objective!r}")
        if not len(codebook):
            raise ValueError("it has no mask")
        for ports, schedule in zip(codebook, swaps, strict=True):
            check_stored_mask(made_for, goal, ports, schedule)
    except (AttributeError, KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{path} is damaged ({error}). Make it again with the design command.") from error
    system, settings = system or made_for, dict(settings)
    objective = settings.pop("objective", None)
    mismatch = check_fit(str(path), made_for, system)
    selector: Selector
    if forecasts is None:
        if settings:
            raise InputError(f"{path} is a fixed mask and has no settings. Leave out {', '.join(settings)}.")
        selector = Designed(system, goal, codebook[0])
    else:
        from faa_lightning._search import Codebook, CodebookClimb, Problem
        from faa_lightning.selectors._adaptive import Adaptive

        goal, adaptive = _with_objective(path, goal, objective), AdaptiveSettings(**{**stored, **settings})
        chooses_on = in_stored_region(system, made_for)
        held, caveats = _goal_within_reach(chooses_on, goal, codebook[0])
        problem = Problem(chooses_on, held, followed, followed_objective)
        learned = Codebook(codebook, forecasts, swaps)
        selector = Adaptive(CodebookClimb(problem, learned, adaptive.trials, adaptive.switch_price))
        if adaptive.switch_price is not None:
            caveats += (
                f"has a switch price of {f'{adaptive.switch_price:g} {goal.unit}'.strip()}. It counts only "
                "from the second decision of a sequence on.",
            )
        selector._goal, selector.traits = goal, selector.traits.noting(*caveats, *problem.caveats)
    selector.traits = selector.traits.but(learned_from=learned_from, objective=goal.objective)
    move_to(selector, system, mismatch)
    return selector


def _with_objective(path: Path, goal: Goal, given: Any) -> Goal:
    """The design's goal, with the code of its objective if that is the user's. A file holds only the name."""
    if isinstance(goal.objective, str):
        return goal
    offered = None if given is None else goal.replace(objective=given)
    if offered is None or not same_function(offered.objective, goal.objective):
        raise InputError(
            f"{path} was designed for objective={goal.name}, by which adaptive rates its masks, and a name "
            f"in a file is never imported. Give it again: 'objective={{_target_:{goal.objective.name}}}' in "
            "a command, or load_selector(path, objective=your_function) in Python."
        )
    return offered


def same_function(first: str | OwnCode, second: str | OwnCode) -> bool:
    """Whether both name one function of the user's. Its module depends on how its script was started."""
    if isinstance(first, str) or isinstance(second, str):
        return False
    return first.name.rpartition(".")[2] == second.name.rpartition(".")[2]


def _goal_within_reach(system: System, goal: Goal, designed: np.ndarray) -> tuple[Goal, tuple[str, ...]]:
    """The goal that `adaptive` keeps on `system`, with a caveat if that is not the design's own.

    A realized PSLL changes with the load, the drive and the elements, so the designed mask may now miss it.
    """
    if goal.psll_target_db is None:
        return goal, ()
    level = float(goal.level_db(system, mask_of(designed, system.array.ports)))
    if level <= goal.psll_target_db:
        return goal, ()
    if not level + _ROOM_DB < 0:
        raise InputError(
            f"On this array model the designed mask has a realized PSLL of {level:+.2f} dB, so adaptive has "
            "no main beam to keep. Make a design for this model."
        )
    caveat = (
        f"was designed for a realized PSLL of {goal.psll_target_db:g} dB, which its designed mask misses on "
        f"this array model. It keeps that mask's {level:.2f} dB instead."
    )
    return goal.replace(psll_target_db=level + _ROOM_DB), (caveat,)


def _checked_forecasts(system: System, forecasts: np.ndarray, masks: int) -> np.ndarray:
    shape = (masks, np.bincount(port_zones(system.array)) @ zone_quotas(system.array), FORECAST_TERMS)
    if forecasts.shape != shape or not np.isfinite(forecasts).all():
        raise ValueError("its forecasts have the wrong size or are not finite")
    return forecasts


def check_stored_mask(system: System, goal: Goal, ports: np.ndarray, swaps: np.ndarray) -> None:
    """The compiled walk checks no index, and trusts its start to meet the target."""
    zones, quotas = port_zones(system.array), zone_quotas(system.array)
    zone_of_slot = np.repeat(np.arange(len(quotas)), quotas)
    if ports.shape != zone_of_slot.shape or len(set(ports.tolist())) < len(ports) or swaps.shape[1:] != (2,):
        raise ValueError("its mask has the wrong size")
    pairs = np.vstack([np.column_stack([np.arange(len(ports)), ports]), swaps])
    if pairs.min() < 0 or (zone_of_slot[pairs[:, 0]] != zones[pairs[:, 1]]).any():
        raise ValueError("a port lies outside its zone")
    if goal.psll_target_kind == "realized" and system.array.pattern_file:
        return  # a fixed mask must open without that file; whatever searches from it checks its start again
    target = goal.psll_target_db
    if target is not None and goal.level_db(system, mask_of(ports, system.array.ports)) > target:
        raise ValueError("its mask misses its own PSLL target")
