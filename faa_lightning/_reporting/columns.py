"""The figures by which selectors are ranked, and the columns that several tables share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from faa_lightning._reporting.table import Column
from faa_lightning.physics._goal import OBJECTIVES

RATE_UNIT = "bit/s/Hz"
# The objectives that all results hold, each with its entry.
RATE_KEYS = {"sum_rate": "rate_em", "min_rate": "min_user_rate"}


@dataclass(frozen=True)
class Measure:
    """A figure with a value on each channel, such as the objective, and how tables and texts show it.

    Attributes:
        key: its entry in the results.
        title: its name in a sentence.
        heading: its name above a column.
        style: the format of its numbers.
    """

    key: str
    title: str
    heading: str
    unit: str = RATE_UNIT
    style: str = ".2f"

    @property
    def column(self) -> Column:
        """Its mean and interval."""
        return Column(self.key, self.heading, self.unit, self.style, f"{self.key}_ci95")

    @property
    def symbol(self) -> str:
        """Its name in a caption."""
        return "R_EM" if self.key == "rate_em" else f"the {self.title}"

    def difference(self, key: str, title: str) -> Column:
        """The column `key`, which holds a difference of this figure and its interval."""
        return Column(key, title, self.unit, f"+{self.style}", f"{key}_ci95")


SUM_RATE = Measure("rate_em", "sum rate", "R_EM")
WEAKEST_RATE = Measure("min_user_rate", OBJECTIVES["min_rate"].title, "Weakest user")
NET_SUM_RATE = Measure("rate_net", "net rate", "Net rate")
_RATES = {"sum_rate": SUM_RATE, "min_rate": WEAKEST_RATE}


def objective_measure(summary: Mapping[str, Any]) -> Measure:
    """The objective of a summary.json of any age."""
    objective = summary.get("objective", "sum_rate")
    if isinstance(objective, str) and objective in _RATES:
        return _RATES[objective]
    title, unit = summary["objective_title"], summary["objective_unit"]
    if isinstance(objective, str):
        return Measure("objective_value", title, capitalised(title), unit)
    return Measure("objective_value", title, title, unit, _style(summary, "objective_value"))


def net_measure(summary: Mapping[str, Any]) -> Measure | None:
    """The objective less the pilots' share of a block, if the summary has that."""
    gross = objective_measure(summary)
    net = replace(gross, key="objective_net", title=f"net {gross.title}", heading=f"{gross.heading}, net")
    net = NET_SUM_RATE if gross == SUM_RATE else net
    return net if all(row.get(net.key) is not None for row in summary["selectors"].values()) else None


def outage_measure(summary: Mapping[str, Any]) -> Measure:
    """What is held against the outage's thresholds."""
    return _RATES.get(summary["outage_rate"]) or objective_measure(summary)


def metric_measures(summary: Mapping[str, Any]) -> list[Measure]:
    """The user's metrics."""
    entries = summary.get("metrics", {}).items()
    return [Measure(name, name, name, entry["unit"], _style(summary, name)) for name, entry in entries]


def measure_of(summary: Mapping[str, Any], key: str) -> Measure:
    """The figure with the entry `key` in the results. One that has no other name is called by its key."""
    known = [SUM_RATE, WEAKEST_RATE, NET_SUM_RATE, net_measure(summary), *metric_measures(summary)]
    known.append(replace(objective_measure(summary), key="objective_value"))
    return next((one for one in known if one and one.key == key), Measure(key, key, key, ""))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _style(summary: Mapping[str, Any], key: str) -> str:
    """The user's figure may be of any size, and its means should show three digits at least."""
    largest = max((abs(row[key]) for row in summary.get("selectors", {}).values()), default=1.0)
    if 1 <= largest < 1e5 or not largest:
        return ".2f"
    return ".4f" if 0.01 <= largest < 1 else ".3e"


SELECTOR = Column("selector", "Selector", selectors=True)
RATE, NET_RATE = SUM_RATE.column, NET_SUM_RATE.column
SWITCHES = Column("switches", "Switches", "per decision", ".1f")
SELECTOR_ERROR = Column("selector_error_db", "Selector's error", "dB", ".1f")
PRECODER_ERROR = Column("precoder_error_db", "Precoder's error", "dB", ".1f")
WEAKEST = Column("min_user_rate", "Weakest user", RATE_UNIT, ".2f")
SERVED = Column("served_users", "Served", "users", ".1f")
JAIN = Column("jain_index", "Jain", "", ".3f")
GAMMA = Column("gamma", "γ", "", ".4f")
PSLL = Column("psll_db", "Mean PSLL", "dB", "z.2f")
REALIZED_PSLL = Column("psll_realized_db", "Mean realized PSLL", "dB", ".2f")
WORST_PSLL = Column("psll_worst_db", "Worst PSLL", "dB", "z.2f")
BEAMWIDTHS = [Column(f"beamwidth_{axis}_deg", f"Beam, {axis}", "degrees", ".2f") for axis in "xy"]
PASSES = Column("psll_pass_fraction", "On target", "%", "share")
COUPLING = Column("mean_coupling", "Coupling", "", ".5f")
GAP = Column("optimum_gap", "Gap to the optimum", RATE_UNIT, "z.3f", "optimum_gap_ci95")
AT_OPTIMUM = Column("at_optimum_fraction", "At the optimum", "%", "share")
DECISION = Column("decision_ms", "Decision", "ms", "time")
