"""The order of the selectors in one comparison, and how sure it is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from faa_lightning._reporting.columns import Measure, net_measure, objective_measure
from faa_lightning._reporting.conditions import Summary, binds_realized
from faa_lightning._reporting.result_tables import has_realized


class Estimate(NamedTuple):
    """A mean, and half of its 95% interval. A single sample has no interval."""

    mean: float
    half: float | None

    @property
    def excludes_zero(self) -> bool:
        return self.half is not None and abs(self.mean) > self.half


@dataclass(frozen=True)
class Ranking:
    """The selectors' rates, with what is needed to compare any two.

    Attributes:
        measure: what the rates are.
        paired: for each pair of selectors, half of the paired 95% interval of their difference.
        on_target: for each selector that has a PSLL and a target, the share of its masks that meet it.
        target: that target, as a text names it.
    """

    measure: Measure
    rates: Mapping[str, Estimate]
    paired: Mapping[frozenset[str], float | None]
    on_target: Mapping[str, float]
    target: str

    @property
    def key(self) -> str:
        """The rates' entry in the results."""
        return self.measure.key

    def ordered(self, names: Iterable[str] | None = None) -> list[str]:
        """From the highest rate down."""
        return sorted(self.rates if names is None else names, key=lambda name: -self.rates[name].mean)

    def lead(self, first: str, second: str) -> Estimate:
        difference = self.rates[first].mean - self.rates[second].mean
        return Estimate(difference, self.paired.get(frozenset((first, second))))

    @property
    def compliant(self) -> list[str]:
        """Those whose every mask is on target, from the highest rate down."""
        return self.ordered(name for name, share in self.on_target.items() if share == 1)

    def level_with(self, first: str, names: Iterable[str]) -> list[str]:
        """Those of `names` whose difference from `first` is not resolved."""
        return [name for name in names if name != first and not self.lead(first, name).excludes_zero]


def ranking_of(summary: Summary) -> Ranking:
    """By the objective, net of the pilots where that is known."""
    rows, differences = summary["selectors"], summary["differences"]
    measure = net_measure(summary) or objective_measure(summary)
    key = measure.key
    return Ranking(
        measure,
        {name: Estimate(row[key], row.get(f"{key}_ci95")) for name, row in rows.items()},
        {frozenset((entry["first"], entry["second"])): entry.get(f"{key}_ci95") for entry in differences},
        {name: share for name, row in rows.items() if (share := row["psll_pass_fraction"]) is not None},
        _target_text(summary),
    )


def _target_text(summary: Summary) -> str:
    if (target := summary["psll_target_db"]) is None:
        return ""
    kind = "realized " if binds_realized(summary) else "equal-amplitude " if has_realized(summary) else ""
    return f"the {kind}PSLL target of {f'{target:g}'.replace('-', '−')} dB"
