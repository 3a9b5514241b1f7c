"""How far a design has come, and how long the rest will take."""

import logging
import threading
from collections.abc import Callable
from time import monotonic
from typing import TypeVar

from tqdm import tqdm

logger = logging.getLogger(__name__)

# A log gets a line at each of these shares of the work. The first is early, for the sake of its estimate.
_LOGGED_SHARES = (0.03, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875)
_FORMAT = "design {percentage:3.0f}%|{bar}| {desc}"

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Progress:
    """One bar for all stages on a terminal, and a line now and then in a log. Any thread may advance it.

    Work is counted in moves of an annealing, or what takes as long.
    """

    def __init__(self, measure: str, shown: bool) -> None:
        self._measure, self._shown, self._lock = measure, shown, threading.Lock()
        self._work = self._done = self._began = 0.0
        self._stage = self._rate = ""
        self._bar: tqdm | None = None
        self._lines = list(_LOGGED_SHARES) if shown else []

    def begin(self, stage: str, work_left: float | None = None) -> None:
        """Name the next stage, and plan `work_left` for it and all later ones.

        The clock and the bar start with the first stage, so that compiling does not spoil the estimate.
        """
        if self._bar is None:
            self._began = monotonic()
            self._bar = tqdm(
                total=1.0, bar_format=_FORMAT, leave=False, disable=None if self._shown else True
            )
        self._stage = stage
        if work_left is not None:
            self._work = self._done + work_left

    def counting(self, task: Callable[[_Item], _Result], work: float) -> Callable[[_Item], _Result]:
        """`task`, of which each call advances by `work`."""

        def counted(item: _Item) -> _Result:
            result = task(item)
            self.advance(work)
            return result

        return counted

    def reached(self, rate: float) -> None:
        """Show the best training rate so far."""
        self._rate = f", {self._measure} {rate:.2f}"

    def advance(self, work: float) -> None:
        with self._lock:
            self._done += work
            share = min(self._done / self._work, 1.0)
            left = (monotonic() - self._began) * (1 / share - 1)
            status = f"about {tqdm.format_interval(left)} left; {self._stage}{self._rate}"
            if self._bar is not None and not self._bar.disable:
                self._bar.set_description_str(status, refresh=False)
                self._bar.update(share - self._bar.n)
            elif self._lines and share >= self._lines[0]:
                self._lines = [later for later in self._lines if later > share]
                logger.info("Design: %.0f%% done, %s.", 100 * share, status)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
