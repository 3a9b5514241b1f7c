"""The order of the selectors in one comparison, and how sure it is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from faa_lightning._reporting.conditions import Summary, binds_realized
from faa_lightning._reporting.result_tables import has_realized

# The rates by which selectors can be ranked, and their names in a text.
MEASURES = {"rate_net": "net rate", "min_user_rate": "rate of the weakest user", "rate_em": "sum rate"}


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
        key: which of `MEASURES` the rates are.
        paired: for each pair of selectors, half of the paired 95% interval of their difference.
        on_target: for each selector that has a PSLL and a target, the share of its masks that meet it.
        target: that target, as a text names it.
    """

    key: str
    rates: Mapping[str, Estimate]
    paired: Mapping[frozenset[str], float | None]
    on_target: Mapping[str, float]
    target: str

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
    """By the net rate where there is one, and else by the rate that the searches aimed at."""
    rows, differences = summary["selectors"], summary["differences"]
    wanted = ["rate_net", *(["min_user_rate"] if summary.get("objective") == "min_rate" else [])]
    entries: list[Mapping[str, Any]] = [*rows.values(), *differences]
    key = next((key for key in wanted if all(entry.get(key) is not None for entry in entries)), "rate_em")
    return Ranking(
        key,
        {name: Estimate(row[key], row.get(f"{key}_ci95")) for name, row in rows.items()},
        {frozenset((entry["first"], entry["second"])): entry[f"{key}_ci95"] for entry in differences},
        {name: share for name, row in rows.items() if (share := row["psll_pass_fraction"]) is not None},
        _target_text(summary),
    )


def _target_text(summary: Summary) -> str:
    if (target := summary["psll_target_db"]) is None:
        return ""
    kind = "realized " if binds_realized(summary) else "equal-amplitude " if has_realized(summary) else ""
    return f"the {kind}PSLL target of {f'{target:g}'.replace('-', '−')} dB"
