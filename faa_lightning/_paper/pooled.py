"""Results in which several checkpoints of one method count as one selector."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from faa_lightning.evaluation._results import Results
from faa_lightning.evaluation._summary import independent_samples, summary_row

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
        apart = {label: array for part in parts for label, array in part._info.get("own_arrays", {}).items()}
        info = {**parts[0]._info, "channels": self.count, "notes": notes, "own_arrays": apart}
        super().__init__(metrics, parts[0].system, info)
        self.methods: dict[str, list[str]] = {}
        for label in metrics:
            self.methods.setdefault(method_of(label), []).append(label)
        self.rows = {name: self._row(name) for name in dict.fromkeys([*self.methods, *metrics])}

    def values(self, name: str, key: str = "rate_em") -> np.ndarray:
        """[checkpoints, channels] of a method, or [1, channels] of a label."""
        return np.stack([self[label][key] for label in self.methods.get(name, [name])])

    def __getitem__(self, name: str) -> dict[str, np.ndarray]:
        """A label's arrays. A method's figures are the means over its checkpoints, channel by channel."""
        first, *others = map(super().__getitem__, self.methods.get(name, [name]))
        return {
            key: np.mean([values, *(other[key] for other in others)], axis=0)
            if others and values.dtype.kind == "f"
            else values
            for key, values in first.items()
        }

    @property
    def samples(self) -> np.ndarray | None:
        """For each channel the number of its sample, if some are not independent."""
        return independent_samples(self._info)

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
        differences = [self._difference_row(*pair) for pair in itertools.combinations(rows, 2)]
        return {**super().summary, "selectors": rows, "differences": differences}

    def _row(self, name: str) -> dict[str, Any]:
        members = [self[label] for label in self.methods.get(name, [name])]
        joined = {
            key: np.concatenate([member[key] for member in members], axis=int(key == _TIMES))
            for key in members[0]
        }
        # Shares and extremes are over all masks. Intervals are those of the means over checkpoints.
        row = summary_row(joined, {**self._info, "related_channels": None}, self.system.backend)
        means = summary_row(self[name], self._info, self.system.backend)
        return row | {key: means[key] for key in means if key.endswith("_ci95") or key == "timed_channels"}
