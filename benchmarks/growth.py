"""Time and peak memory at ten times the usual size, one axis at a time. Each case has its own process."""

import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.made import one_epoch, short_design
from faa_lightning import Array, System, compare, load_selector, make_selector
from faa_lightning._search.settings import DesignedSettings, Goal
from faa_lightning.channels._settings import SyntheticSource
from faa_lightning.channels._splits import Splits
from faa_lightning.evaluation._timing import one_thread

_WIDE = Array(shape=(32, 32), aperture=(31 / 3, 31 / 6), active=256, zones=(16, 16))
# Array, users, and the multiple of the split. The first of each pair is the base of the ratios.
_USUAL = (Array(), 16, 1.0)
_AXES = {
    "1,900 → 19,000 channels": (_USUAL, (Array(), 16, 10.0)),
    "256 → 2,560 ports": (_USUAL, (Array(shape=(64, 40), aperture=(21.0, 6.5)), 16, 1.0)),
    "16 → 160 users (N = 1,024, M = 256, 190 channels)": ((_WIDE, 16, 0.1), (_WIDE, 160, 0.1)),
}
_EFFORT = DesignedSettings(population=1, generations=0, moves=1)
_LOOSE = Goal(psll_target_db=-3.0)
_DECISIONS = 20
_PEAK = "Peak memory of it all, MB"


def _peak_mb() -> float:
    """Linux's high-water mark. `ru_maxrss` would start from the parent's, and cannot be reset."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def _reset_peak() -> float:
    """Returns the peak up to now."""
    peak = _peak_mb()
    Path("/proc/self/clear_refs").write_text("5")
    return peak


def _seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _evaluation(system: System, source: SyntheticSource) -> dict[str, float]:
    baselines = ["uniform", "random", "gain"]
    tiny, pooled = (Splits(source.replace(split=(0, 0, n)), system.array) for n in (2, sum(source.split)))
    compare(baselines, tiny.test, system, timing=False)  # loads the kernels and builds the impedance
    drawing, channels = _seconds(lambda: pooled.test)
    earlier, before = _reset_peak(), _peak_mb()
    evaluating = _seconds(lambda: compare(baselines, channels, system, timing=False))[0]
    return {
        "Draw the channels, s": drawing,
        "Evaluate three selectors on all, s": evaluating,
        "The channels, MB": channels.nbytes / 2**20,
        "What evaluation adds, MB": _peak_mb() - before,
        _PEAK: earlier,
    }


def _selectors(system: System, source: SyntheticSource, folder: Path) -> dict[str, float]:
    few, splits = Splits(source.replace(split=(8, 2, _DECISIONS)), system.array), Splits(source, system.array)
    one_epoch(system, few, folder / "warm")
    _ = splits.train, splits.validation
    epoch, checkpoint = _seconds(lambda: one_epoch(system, splits, folder))
    selectors = {
        "IA-ZPA": load_selector(checkpoint, system),
        "`adaptive`": load_selector(short_design(system, few, folder, _LOOSE, _EFFORT), system),
        "Greedy": make_selector("greedy", system),
    }
    figures = {"Train and validate one epoch, s": epoch}
    for name, select in selectors.items():
        times = [_seconds(partial(select, h))[0] for h in few.test]
        figures[f"{name} decision, ms"] = 1e3 * float(np.median(times))
    return figures


def _measure(array: Array, users: int, multiple: float) -> dict[str, float]:
    split = tuple(round(count * multiple) for count in SyntheticSource().split)
    system, source = System(array), SyntheticSource(users=users, split=split)
    with one_thread(), tempfile.TemporaryDirectory() as folder:
        figures = _evaluation(system, source) | _selectors(system, source, Path(folder))
    figures[_PEAK] = max(figures.pop(_PEAK), _peak_mb())
    return figures


def report() -> None:
    cases = dict.fromkeys(case for pair in _AXES.values() for case in pair)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        figures = {case: pool.submit(_measure, *case).result() for case in cases}

    def shown(value: float) -> str:
        return f"{value:.0f}" if value >= 100 else f"{value:.3g}"

    print(f"| | {' | '.join(_AXES)} |\n|---|---|---|---|")
    for key in figures[_USUAL]:
        pairs = [(figures[small][key], figures[large][key]) for small, large in _AXES.values()]
        cells = [
            f"{shown(a)} → {shown(b)}" + ("" if key.endswith("MB") else f" ({b / a:.1f}×)") for a, b in pairs
        ]
        print(f"| {key} | {' | '.join(cells)} |")
