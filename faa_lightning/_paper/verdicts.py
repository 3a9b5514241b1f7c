"""How a claim is judged from the figures."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from faa_lightning._reporting.table import number
from faa_lightning.evaluation._statistics import half_width

HOLDS, FAILS, OPEN = "holds", "does not hold", "not resolved"

RULE = (
    "A verdict is about a claim's direction, not its size. A difference holds or fails if its paired 95% "
    "interval excludes zero and all checkpoints agree in sign; otherwise it is not resolved."
)


class Claim(NamedTuple):
    claim: str
    paper: str | None
    ours: str
    verdict: str


def verdict(holds: bool | np.bool_) -> str:
    return HOLDS if holds else FAILS


def all_of(*verdicts: str) -> str:
    return FAILS if FAILS in verdicts else OPEN if OPEN in verdicts else HOLDS


def above_zero(differences: np.ndarray, samples: np.ndarray | None = None) -> str:
    """`differences` [checkpoints, channels]. `samples` numbers the independent ones among the channels."""
    mean, half, each = differences.mean(), half_width(differences.mean(0), samples), differences.mean(1)
    if half is not None and mean - half > 0 and (each > 0).all():
        return HOLDS
    return FAILS if half is not None and mean + half <= 0 and (each <= 0).all() else OPEN


def interval(differences: np.ndarray, unit: str, samples: np.ndarray | None) -> str:
    half = half_width(differences.mean(0), samples)
    spread = "" if half is None else f" ± {number(half, '.2f')}"
    return f"{number(differences.mean(), '+.2f')}{spread} {unit}"


def rises(values: Sequence[float]) -> bool:
    return all(later > earlier for earlier, later in itertools.pairwise(values))
