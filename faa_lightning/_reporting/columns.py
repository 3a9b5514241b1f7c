"""The columns that several tables share."""

from faa_lightning._reporting.table import Column

RATE_UNIT = "bit/s/Hz"

SELECTOR = Column("selector", "Selector", selectors=True)
RATE = Column("rate_em", "R_EM", RATE_UNIT, ".2f", "rate_em_ci95")
SERVED = Column("served_users", "Served", "users", ".1f")
JAIN = Column("jain_index", "Jain", "", ".3f")
GAMMA = Column("gamma", "γ", "", ".4f")
PSLL = Column("psll_db", "Mean PSLL", "dB", ".2f")
WORST_PSLL = Column("psll_worst_db", "Worst PSLL", "dB", ".2f")
PASSES = Column("psll_pass_fraction", "On target", "%", "share")
COUPLING = Column("mean_coupling", "Coupling", "", ".5f")
DECISION = Column("decision_ms", "Decision", "ms", "time")
