"""What the paper reports. These values are only ever shown beside ours, never in their place."""

CITATION = 'Y. Wu, H. Jiang and Z. Zhang, "Impedance-Aware Zonal Port Activation for Fluid Antenna Arrays"'

TARGET_DB = -13.5

_KEYS_I = ("rate_em", "gamma", "psll_db", "decision_ms")
TABLE_I = {
    name: dict(zip(_KEYS_I, values, strict=False))  # a fixed mask has no decision time
    for name, values in {
        "greedy": (76.75, 0.1742, -10.24, 199.74),
        "ia_zpa": (76.28, 0.1723, -13.66, 2.73),
        "random": (66.12, 0.1372, -10.47, 0.023),
        "gain": (42.26, 0.0782, -5.64, 0.020),
        "uniform": (74.92, 0.1673, -10.26),
        "psll_cga": (70.29, 0.1507, -17.89),
        "psll_iga": (69.50, 0.1481, -16.45),
        "full": (62.99, 0.1271, -13.15),
    }.items()
}
SELECTORS = tuple(TABLE_I)

_KEYS_II = ("rate_em", "psll_db", "gamma", "mean_coupling")
TABLE_II = {
    name: dict(zip(_KEYS_II, values, strict=True))
    for name, values in {
        "uniform": (74.92, -10.26, 0.1673, 0.02543),
        "score_only": (75.34, -13.67, 0.1688, 0.02786),
        "checkerboard": (76.17, -13.61, 0.1719, 0.02731),
        "ia_zpa": (76.28, -13.66, 0.1723, 0.02718),
    }.items()
}

# From the text of section IV.
STEPS = {"score_only": 0.42, "checkerboard": 0.82, "ia_zpa": 0.11}  # R_EM over the row above in Table II
SPACING = {"score_only": 1 / 6, "checkerboard": 1 / 3}  # wavelengths
COUPLING_DROP_PERCENT = 0.46  # by the impedance kernel
FULL_PORT_USAGE = {"power": 0.234 / 1, "current": 0.00831 / 0.03621}

# The rows of Table I to whose R_EM the synthetic model's angles are fitted (scripts/calibrate.py).
FITTED = ("uniform", "random", "full", "gain")
