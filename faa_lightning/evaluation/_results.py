"""The outcome of a comparison, and its two files."""

import copy
import importlib.metadata
import itertools
import platform
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.archive import read_archive, stamp, write_archive
from faa_lightning._io.atomic import write_json
from faa_lightning._reporting.columns import RATE_KEYS
from faa_lightning._version import __version__
from faa_lightning.evaluation._csi import Csi
from faa_lightning.evaluation._statistics import half_width
from faa_lightning.evaluation._summary import independent_samples, summary_row
from faa_lightning.physics._goal import OBJECTIVES
from faa_lightning.physics._settings import Array
from faa_lightning.physics._system import System, describe_system, restore_system

if TYPE_CHECKING:
    import pandas

_PACKAGES = ("torch", "lightning", "hydra-core", "numpy", "scipy", "numba")
# The figures whose paired differences the summary holds, beside the user's metrics.
_PAIRED = ("rate_em", "rate_net", "min_user_rate", "objective_value", "objective_net")
# What holds for results that were stored before these entries existed.
_OLDER_INFO: dict[str, Any] = {
    "psll_target_kind": "equal_amplitude",
    "own_arrays": {},
    "outage_thresholds": [],
    "outage_rate": "sum_rate",
    "objective": "sum_rate",
    "metrics": {},
    "optimum": None,
    "learned": [],
    "time_steps": 1,
    "subcarriers": 1,
    "csi": Csi().model_dump(),
    "related_channels": None,
}


def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"faa_lightning": __version__, "python": platform.python_version(), **found}


class Results:
    """What `compare` returns. `print` it for a table; `results[name]["rate_em"]` is an array over channels.

    Get one from `compare` or `Results.load`: the constructor is private.
    """

    def __init__(
        self, metrics: Mapping[str, Mapping[str, np.ndarray]], system: System, info: Mapping[str, Any]
    ) -> None:
        self._metrics = {name: dict(arrays) for name, arrays in metrics.items()}
        self._info = {**copy.deepcopy(_OLDER_INFO), **info}
        self._system = system
        if "objective_title" not in self._info:  # older results, whose objective is one of their rates
            objective = self._info["objective"]
            self._info["objective_title"], self._info["objective_unit"] = OBJECTIVES[objective]
            for arrays in self._metrics.values():
                arrays.setdefault("objective_value", arrays[RATE_KEYS[objective]])

    @property
    def system(self) -> System:
        """The array and backend of the evaluation."""
        return self._system

    def system_of(self, name: str, channel: int = 0) -> System:
        """The system whose ports `results[name]["mask"]` counts.

        It is `system`, but for a conventional array, and for `movable`, whose ports are its antennas on one
        `channel`.
        """
        arrays, apart = self._metrics[name], self._info["own_arrays"].get(name)
        if "positions" in arrays:
            from faa_lightning.physics._antennas import system_at

            return system_at(self._system, arrays["positions"][channel])
        return self._system if apart is None else System(Array(**apart), self._system.backend)

    @property
    def names(self) -> list[str]:
        return list(self._metrics)

    def __getitem__(self, name: str) -> dict[str, np.ndarray]:
        return dict(self._metrics[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._metrics)

    def difference(
        self, first: str, second: str, metric: str = "objective_value"
    ) -> tuple[float, float | None]:
        """The mean of a figure for `first` less that for `second`, and half of its paired 95% interval.

        Args:
            metric: the objective, which is R_EM by default, or another entry of `results[name]`.
        """
        paired = self[first][metric] - self[second][metric]
        return float(paired.mean()), half_width(paired, independent_samples(self._info))

    def _difference_row(self, first: str, second: str) -> dict[str, Any]:
        row: dict[str, Any] = {"first": first, "second": second}
        for key in (*_PAIRED, *self._info["metrics"]):
            is_stored = key in self[first]
            row[key], row[f"{key}_ci95"] = self.difference(first, second, key) if is_stored else (None, None)
        return row

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            **stamp("results"),
            "selectors": {name: self._summary_row(name) for name in self.names},
            "differences": [self._difference_row(*pair) for pair in itertools.combinations(self.names, 2)],
            "system": describe_system(self.system)[0],
            **self._info,
        }

    def _summary_row(self, name: str) -> dict[str, Any]:
        return summary_row(self._metrics[name], self._info, self.system.backend)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write results.npz and summary.json."""
        folder = Path(folder).expanduser()
        settings, impedance = describe_system(self.system)
        arrays = {f"{name}/{key}": value for name in self.names for key, value in self[name].items()}
        if impedance is not None:
            arrays["impedance"] = impedance
        header = {"names": self.names, "system": settings, "info": self._info}
        write_archive(folder / "results.npz", "results", header, arrays)
        write_json(folder / "summary.json", self.summary)  # last: it marks a finished run

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Results":
        """The results in a run folder."""
        path = Path(folder).expanduser() / "results.npz"
        header, arrays = read_archive(path, "results")
        try:
            system = restore_system(header["system"], arrays.pop("impedance", None))
            metrics: dict[str, dict[str, np.ndarray]] = {name: {} for name in header["names"]}
            for entry, value in arrays.items():
                name, _, key = entry.rpartition("/")
                metrics[name][key] = value
            results = cls(metrics, system, header["info"])
            for name in metrics:  # a damaged zip directory can hide entries without an error
                results._summary_row(name)
            return results
        except KeyError as error:
            raise InputError(f"{path} is damaged at the entry {error}. Make it again.") from error

    def write_report(self, folder: str | PathLike[str]) -> None:
        """Write report.html, with the tables as CSV and LaTeX and the figures as PNG and PDF."""
        from faa_lightning._reporting.evaluation import write_evaluation_report

        apart = {name: system for name in self.names if (system := self.system_of(name)) is not self.system}
        write_evaluation_report(self.summary, self._metrics, self.system, apart, Path(folder).expanduser())

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each selector and channel. It needs the `pandas` extra.

        The columns are `selector`, `channel`, and each entry of `results[name]` that has one number for a
        channel. `budget_usage` gives one for each limit, and `decision_ms` is the median of the repeats.
        A figure that a row lacks is NaN.
        """
        from faa_lightning.evaluation._export import data_frame

        return data_frame(self)

    def save_mat(self, path: str | PathLike[str]) -> None:
        """Write a MATLAB file, with a struct for each selector and the summary as the text `summary_json`.

        A struct has the entries of `results[name]`, the selector's `name`, and the `port_positions` [N, 2] of
        its masks, unless it has `positions`. Names are made valid, so that `my net` becomes `my_net`.
        """
        from faa_lightning.evaluation._export import write_mat

        write_mat(self, Path(path).expanduser())

    def _repr_html_(self) -> str:
        from faa_lightning._reporting.html import results_html

        return results_html(self.summary)

    def __repr__(self) -> str:
        from faa_lightning._reporting.terminal import results_text

        return results_text(self.summary)
