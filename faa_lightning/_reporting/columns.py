"""The columns that several tables share."""

from faa_lightning._reporting.table import Column

RATE_UNIT = "bit/s/Hz"
# For each rate that `objective` and `outage_rate` can name: its entry in the results, and its name in a text.
RATE_KEYS = {"sum_rate": "rate_em", "min_rate": "min_user_rate"}
RATE_NAMES = {"sum_rate": "the sum rate", "min_rate": "the weakest user's rate"}

SELECTOR = Column("selector", "Selector", selectors=True)
RATE = Column("rate_em", "R_EM", RATE_UNIT, ".2f", "rate_em_ci95")
NET_RATE = Column("rate_net", "Net rate", RATE_UNIT, ".2f", "rate_net_ci95")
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
PASSES = Column("psll_pass_fraction", "On target", "%", "share")
COUPLING = Column("mean_coupling", "Coupling", "", ".5f")
GAP = Column("optimum_gap", "Gap to the optimum", RATE_UNIT, "z.3f", "optimum_gap_ci95")
AT_OPTIMUM = Column("at_optimum_fraction", "At the optimum", "%", "share")
DECISION = Column("decision_ms", "Decision", "ms", "time")
