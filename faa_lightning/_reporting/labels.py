"""How selectors and quantities are named for people."""

from faa_lightning._reporting.table import Column

_TITLES = {
    "ia_zpa": "IA-ZPA",
    "full": "Full-port",
    "uniform": "Uniform",
    "psll_cga": "PSLL-CGA",
    "psll_iga": "PSLL-IGA",
    "random": "Random",
    "gain": "Gain-based",
    "greedy": "Greedy",
    "designed": "Designed",
    "adaptive": "Adaptive",
    "search": "Search",
}

RATE_UNIT = "bit/s/Hz"

SELECTOR = Column("selector", "Selector")
RATE = Column("rate_em", "R_EM", RATE_UNIT, ".2f", "rate_em_ci95")
GAMMA = Column("gamma", "γ", "", ".4f")
PSLL = Column("psll_db", "Mean PSLL", "dB", ".2f")
WORST_PSLL = Column("psll_worst_db", "Worst PSLL", "dB", ".2f")
PASSES = Column("psll_pass_fraction", "On target", "%", "share")
COUPLING = Column("mean_coupling", "Coupling", "", ".5f")
DECISION = Column("decision_ms", "Decision", "ms", "time")


def title_of(name: str) -> str:
    """The paper's name for a built-in selector. A user's own label stays as it is."""
    return _TITLES.get(name, name)
