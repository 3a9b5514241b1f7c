"""Processor time and peak memory at ten times the size, one axis at a time. Each case has its own process."""

import ctypes
import dataclasses
import logging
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

from benchmarks.made import one_epoch, short_design, short_em_zpa
from faa_lightning import Array, Backend, Csi, System, compare, load_selector, make_selector
from faa_lightning._search.settings import DesignedSettings
from faa_lightning.channels._bands import as_sequences
from faa_lightning.channels._settings import SyntheticSource
from faa_lightning.channels._splits import Splits
from faa_lightning.evaluation._timing import one_thread
from faa_lightning.physics._goal import Goal
from faa_lightning.selectors import Selector

_EFFORT = DesignedSettings(population=1, generations=0, moves=1)
_LOOSE = Goal(psll_target_db=-1.0)
_PILOTS = {"csi": Csi(pilot_rounds=2), "csi_error_db": -20.0}
_DECISIONS, _PATHS = 12, 4
_WMMSE_SHARE = 8  # it is slow, so it gets one of so many realizations

Figures = dict[str, float]


@dataclasses.dataclass(frozen=True)
class _Case:
    """The default sizes fill one chunk of the evaluation on the paper's array."""

    array: Array
    users: int = 16
    realizations: int = 128
    subcarriers: int = 1
    time_steps: int = 1

    @property
    def is_plain(self) -> bool:
        return self.subcarriers == self.time_steps == 1


def _sunflower(ports: int, active: int) -> Array:
    """A free layout with the same density for any number of ports."""
    index = np.arange(ports)
    places = 0.14 * np.sqrt(index + 0.5) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    return Array(positions=np.stack([places.real, places.imag], axis=1), active=active)


def _tables(toy: bool) -> list[dict[str, tuple[_Case, _Case]]]:
    """For each column its base, and the case that is ten times as large."""
    usual, wide = _Case(Array()), Array(shape=(64, 40), aperture=(21.0, 6.5))
    if toy:
        small = Array(shape=(8, 4), aperture=(2.5, 1.5), active=8, zones=(4, 2))
        usual, wide = _Case(small, 2, 16), small.replace(shape=(32, 10), aperture=(5.0, 3.0))
    count, ports, active = usual.realizations, usual.array.ports, usual.array.active
    users, free = -(-usual.users // 4), ports // 2
    like = partial(dataclasses.replace, usual)
    series = partial(like, realizations=count // 8)
    return [
        {
            f"{count} → {10 * count:,} channels": (usual, like(realizations=10 * count)),
            f"{ports} → {wide.ports:,} ports": (usual, like(array=wide)),
            f"{users} → {10 * users} users": (like(users=users), like(users=10 * users)),
        },
        {
            "8 → 80 subcarriers": (series(subcarriers=8), series(subcarriers=80)),
            "8 → 80 time steps": (series(time_steps=8), series(time_steps=80)),
            f"{free} → {10 * free:,} ports in a free layout": (
                like(array=_sunflower(free, active // 2)),
                like(array=_sunflower(10 * free, active // 2)),
            ),
        },
    ]


def _peak_mb() -> float:
    """Linux's high-water mark. `ru_maxrss` would start from the parent's, and cannot be reset."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def _seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


class _Meter:
    """The figures of one case, under their rows' names."""

    def __init__(self) -> None:
        self.figures: Figures = {}
        self.peak_mb = 0.0

    def time(self, name: str, work: Callable[[], Any]) -> Any:
        self.figures[f"{name}, s"], result = _seconds(work)
        return result

    def evaluate(self, name: str, evaluation: Callable[[np.ndarray], Any], channels: np.ndarray) -> None:
        """Its time, and what it adds in memory."""
        evaluation(channels[:2, :2] if channels.ndim == 5 else channels[:2])  # loads the kernels
        self.peak_mb = max(self.peak_mb, _peak_mb())
        ctypes.CDLL(None).malloc_trim(0)  # memory that was freed earlier would hide what this takes
        Path("/proc/self/clear_refs").write_text("5")
        before = _peak_mb()
        self.time(name, partial(evaluation, channels))
        self.figures[f"{name}: memory added, MB"] = _peak_mb() - before


def _sequences(case: _Case, source: SyntheticSource) -> np.ndarray:
    """[n, T, F, K, N]: sums of a few drawn channels, each with its own delay and Doppler shift."""
    drawn = Splits(source.replace(split=(0, 0, _PATHS * case.realizations)), case.array).test
    steps, subcarriers, path = np.ogrid[: case.time_steps, : case.subcarriers, :_PATHS]
    phases = np.exp(2j * np.pi * path * (steps / 64 + subcarriers / case.subcarriers / 8))
    paths = drawn.reshape(case.realizations, _PATHS, *drawn.shape[1:])
    return np.einsum("tfp,npkm->ntfkm", phases.astype(np.complex64), paths, order="C")


def _selectors(system: System, few: Splits, folder: Path) -> dict[str, Selector]:
    selectors = {
        "adaptive": load_selector(short_design(system, few, folder, _LOOSE, _EFFORT), system),
        "greedy": make_selector("greedy", system),
        "em_zpa": load_selector(short_em_zpa(system, few, folder / "em_zpa", _LOOSE), system),
    }
    if system.array.positions is None:
        selectors["ia_zpa"] = load_selector(one_epoch(system, few, folder / "ia_zpa"), system)
    return selectors


def _measure(case: _Case) -> Figures:
    logging.disable(logging.WARNING)  # notes on what the rates mean
    count, meter, system = case.realizations, _Meter(), System(case.array)
    source = SyntheticSource(users=case.users, split=(8, 2, 0))
    # LMMSE needs at least as many users' channels as there are ports.
    splits = Splits(
        source.replace(split=(max(count, system.array.ports // case.users + 1), 2, count)), case.array
    )
    with one_thread(), tempfile.TemporaryDirectory() as folder:
        selectors = _selectors(system, Splits(source, case.array), Path(folder))
        channels = (
            meter.time("Draw the channels", lambda: splits.test)
            if case.is_plain
            else _sequences(case, source)
        )
        meter.figures["The channels, MB"] = channels.nbytes / 2**20
        for name, select in selectors.items():
            select(as_sequences(channels)[0, :1])  # loads the kernels
            times = [_seconds(partial(select, h[:1]))[0] for h in as_sequences(channels)[:_DECISIONS]]
            meter.figures[f"`{name}`'s decision, ms"] = 1e3 * float(np.median(times))

        run = partial(compare, timing=False)
        three = {name: selectors[name] for name in ("adaptive", "greedy", "em_zpa")}
        meter.evaluate("Evaluate the first three", partial(run, three, system=system), channels)
        pilots = partial(
            run, {"adaptive": three["adaptive"]}, system=system, training=splits.train, **_PILOTS
        )
        meter.evaluate("`adaptive` with pilots and LMMSE", pilots, channels)
        wmmse = partial(run, ["random"], system=System(case.array, Backend(precoder="wmmse")))
        meter.evaluate("`random` under `wmmse`", wmmse, channels[::_WMMSE_SHARE])
        if case.is_plain and "ia_zpa" in selectors:
            fitted = Splits(source.replace(split=(count, count // 8, 0)), case.array)
            _ = fitted.train, fitted.validation
            meter.time("An epoch of `ia_zpa`", partial(one_epoch, system, fitted, Path(folder, "timed")))
    return meter.figures | {
        "Peak memory of it all, MB": max(meter.peak_mb, _peak_mb()),
        "It all, with making the selectors, s": time.process_time(),
    }


def _cell(row: str, base: Figures, large: Figures) -> str:
    def shown(value: float) -> str:
        return f"{value:.0f}" if value >= 100 else f"{value:.3g}"

    if row not in base:
        return ""
    ratio = "" if row.endswith("MB") else f" ({large[row] / base[row]:.1f}×)"
    return f"{shown(base[row])} → {shown(large[row])}{ratio}"


def report(toy: bool = False) -> None:
    figures: dict[_Case, Figures] = {}
    for table in _tables(toy):
        for case in (case for pair in table.values() for case in pair if case not in figures):
            with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:  # spares the imports
                figures[case] = pool.submit(_measure, case).result()
        print(f"| | {' | '.join(table)} |\n{'|---' * (1 + len(table))}|")
        for row in next(iter(figures.values())):
            cells = [_cell(row, figures[base], figures[large]) for base, large in table.values()]
            if any(cells):
                print(f"| {row} | {' | '.join(cells)} |")
        print(flush=True)
