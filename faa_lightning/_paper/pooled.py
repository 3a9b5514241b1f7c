"""Results in which several checkpoints of one method count as one selector."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from faa_lightning.evaluation._results import Results
from faa_lightning.evaluation._statistics import half_width, pair_means
from faa_lightning.evaluation._summary import figures

_TIMES = "decision_ms"  # [repeats, timed channels]; every other metric has one entry for each channel


def method_of(label: str) -> str:
    """ia_zpa for ia_zpa_1, ia_zpa_2 and so on."""
    return re.sub(r"_\d+$", "", label)


class Pooled(Results):
    """The selectors of several `parts` on their first `count` channels.

    A method's mean is over checkpoints and channels. Its interval is over the channels alone, after the
    mean over checkpoints: checkpoints on one channel are no independent samples.

    Attributes:
        methods: the labels of each.
        rows: as in summary.json, for each method and each label.
    """

    def __init__(self, parts: Sequence[Results], count: int | None = None) -> None:
        metrics = {
            label: {key: values if key == _TIMES else values[:count] for key, values in part[label].items()}
            for part in parts
            for label in part.names
        }
        notes = list(dict.fromkeys(note for part in parts for note in part._info["notes"]))
        self.count = len(next(iter(metrics.values()))["rate_em"])
        own_arrays = {
            label: array for part in parts for label, array in part._info.get("own_arrays", {}).items()
        }
        info = {**parts[0]._info, "channels": self.count, "notes": notes, "own_arrays": own_arrays}
        super().__init__(metrics, parts[0].system, info)
        self.methods: dict[str, list[str]] = {}
        for label in metrics:
            self.methods.setdefault(method_of(label), []).append(label)
        self.rows = {name: self._row(name) for name in dict.fromkeys([*self.methods, *metrics])}

    def values(self, name: str, key: str = "rate_em") -> np.ndarray:
        """[checkpoints, channels] of a method, or [1, channels] of a label."""
        return np.stack([self[label][key] for label in self.methods.get(name, [name])])

    def difference(self, first: str, second: str) -> tuple[float, float | None]:
        paired = self.values(first).mean(0) - self.values(second).mean(0)
        return float(paired.mean()), half_width(paired)

    def compared(self, names: Iterable[str], rivals: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
        """The rows of `names`, each with its paired lead over every rival as over_RIVAL."""
        rows = {name: dict(self.rows[name]) for name in names}
        for name, rival in itertools.product(rows, rivals):
            if name != rival:
                rows[name][f"over_{rival}"], rows[name][f"over_{rival}_ci95"] = self.difference(name, rival)
        return rows

    @property
    def summary(self) -> dict[str, Any]:
        return self.summary_of(self.rows)

    def summary_of(self, names: Iterable[str]) -> dict[str, Any]:
        rows = {name: self.rows[name] for name in names}
        keys = ("first", "second", "rate_em", "rate_em_ci95")
        pairs = [(*pair, *self.difference(*pair)) for pair in itertools.combinations(rows, 2)]
        differences = [dict(zip(keys, pair, strict=True)) for pair in pairs]
        return {**super().summary, "selectors": rows, "differences": differences}

    def _row(self, name: str) -> dict[str, Any]:
        members = [self[label] for label in self.methods.get(name, [name])]
        joined = {
            key: np.concatenate([member[key] for member in members], axis=int(key == _TIMES))
            for key in members[0]
        }
        target = self._info["psll_target_db"], self._info["psll_target_kind"]
        row, rate = figures(joined, *target), self.values(name).mean(0)
        row["rate_em_ci95"] = half_width(rate)
        row["timed_channels"] //= len(members)
        if row["csi_gain"] is not None:
            other = self.values(name, "rate_em_other_channel").mean(0)
            row["csi_gain_ci95"] = half_width(pair_means(rate - other))
        return row
