"""One selector's row of summary.json. A figure that is not defined, or was not stored, is None."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from faa_lightning._reporting.columns import outage_measure
from faa_lightning.evaluation._statistics import clopper_pearson, half_width, pair_means
from faa_lightning.physics._limits import BROADSIDE_NULL_DB, LIMITS
from faa_lightning.physics._settings import Backend

Arrays = Mapping[str, np.ndarray]
Row = dict[str, Any]

# A gap this small, as a share of the objective's largest value, comes from rounding alone.
_SAME_VALUE = 1e-10


def independent_samples(info: Mapping[str, Any]) -> np.ndarray | None:
    """For each channel the number of its sample, if some are subcarriers or time steps of the same users."""
    if not (related := info["related_channels"]):
        return None
    return (related["offset"] + np.arange(info["channels"])) // related["count"]


def summary_row(arrays: Arrays, info: Mapping[str, Any], backend: Backend) -> Row:
    """`arrays` are a selector's entries in results.npz, and `info` holds the comparison's settings."""
    samples = independent_samples(info)
    row = figures(arrays, info["psll_target_db"], info["psll_target_kind"], samples)
    for name in info["metrics"]:
        row |= _with_interval(arrays, name, samples)
    row["outage"] = _outage(arrays[outage_measure(info).key], info["outage_thresholds"], samples)
    budgets = backend.max_power, backend.max_current_sq, backend.max_voltage_sq
    row["budget_usage"] |= {
        name: None for name, limit in zip(LIMITS[1:], budgets, strict=True) if limit is None
    }
    return row


def figures(
    arrays: Arrays,
    target_db: float | None,
    target_kind: str = "equal_amplitude",
    samples: np.ndarray | None = None,
) -> Row:
    """The part of a row that needs no settings but the PSLL target, and the `independent_samples`."""
    # Older results have the control for the sum rate alone.
    controlled = "objective_value" if "objective_value_other_channel" in arrays else "rate_em"
    value, other, times = (
        arrays[controlled],
        arrays.get(f"{controlled}_other_channel"),
        arrays.get("decision_ms"),
    )
    pairs = None if samples is None else samples[: len(samples) // 2]
    return {
        **_with_interval(arrays, "objective_value", samples),
        **_with_interval(arrays, "objective_net", samples),
        **_with_interval(arrays, "rate_em", samples),
        **_with_interval(arrays, "rate_net", samples),
        **_with_interval(arrays, "min_user_rate", samples),
        "served_users": _mean(arrays.get("served_users")),
        "jain_index": _mean(arrays.get("jain_index")),
        **_with_interval(arrays, "switches", samples),
        "selector_error_db": _mean_db(arrays.get("selector_error")),
        "precoder_error_db": _mean_db(arrays.get("precoder_error")),
        **_with_interval(arrays, "optimum_gap", samples),
        **_against_optimum(arrays),
        **_drive(arrays),
        **_sidelobes(arrays, target_db, target_kind),
        "mean_coupling": float(arrays["mean_coupling"].mean()),
        "min_spacing": float(arrays["min_spacing"].min()) or None,  # 0 stands for a single port
        "decision_ms": None if times is None else float(np.median(np.median(times, axis=0))),
        "decision_p99_ms": None if times is None else float(np.percentile(times, 99)),
        "timed_channels": 0 if times is None else times.shape[1],
        "rate_em_other_channel": _mean(arrays.get("rate_em_other_channel")),
        "objective_value_other_channel": _mean(arrays.get("objective_value_other_channel")),
        "csi_gain": None if other is None else float((value - other).mean()),
        "csi_gain_ci95": None if other is None else half_width(pair_means(value - other), pairs),
    }


def _mean(values: np.ndarray | None) -> float | None:
    return None if values is None else float(values.mean())


def _mean_if_defined(values: np.ndarray | None) -> float | None:
    return None if values is None or np.isnan(values).any() else float(values.mean())


def _with_interval(arrays: Arrays, key: str, samples: np.ndarray | None) -> Row:
    values = arrays.get(key)
    return {key: _mean(values), f"{key}_ci95": None if values is None else half_width(values, samples)}


def _mean_db(powers: np.ndarray | None) -> float | None:
    mean = _mean(powers)
    return float(10 * np.log10(mean)) if mean else None


def _outage(rates: np.ndarray, thresholds: list[float], samples: np.ndarray | None) -> list[Row]:
    """Related channels count as one trial, which errs on the side of a wide interval."""
    trials = len(rates) if samples is None else int(samples[-1]) + 1
    counts = {threshold: int((rates < threshold).sum()) for threshold in thresholds}
    return [
        {
            "threshold": threshold,
            "probability": n / len(rates),
            "ci95": [*clopper_pearson(n * trials / len(rates), trials)],
        }
        for threshold, n in counts.items()
    ]


def _against_optimum(arrays: Arrays) -> Row:
    gap = arrays.get("optimum_gap")
    rounding = 0.0 if gap is None else _SAME_VALUE * abs(arrays["objective_value"]).max()
    return {
        "at_optimum_fraction": None if gap is None else _mean(abs(gap) <= rounding),
        "above_optimum_fraction": None if gap is None else _mean(gap < -rounding),
        "keeps_rules_fraction": None if gap is None else _mean(arrays["keeps_rules"]),
    }


def _drive(arrays: Arrays) -> Row:
    shares = np.bincount(arrays["binding_limit"], minlength=len(LIMITS)) / len(arrays["binding_limit"])
    return {
        "gamma": float(arrays["gamma"].mean()),
        "binding_limit": LIMITS[shares.argmax()],
        "binding_shares": dict(zip(LIMITS, shares.tolist(), strict=True)),
        "budget_usage": dict(zip(LIMITS[1:], arrays["budget_usage"].mean(axis=0).tolist(), strict=True)),
    }


def _sidelobes(arrays: Arrays, target_db: float | None, target_kind: str) -> Row:
    """An array with no sidelobe region has NaN for its levels. It neither meets nor misses a target."""
    psll, realized = arrays["psll_db"], arrays["psll_realized_db"]
    has_psll, has_realized = not np.isnan(psll).any(), not np.isnan(realized).any()
    bound, is_judged = (realized, has_realized) if target_kind == "realized" else (psll, has_psll)
    has_beam = realized <= BROADSIDE_NULL_DB
    return {
        "psll_db": float(psll.mean()) if has_psll else None,
        "psll_worst_db": float(psll.max()) if has_psll else None,
        "psll_pass_fraction": _mean(bound <= target_db) if is_judged and target_db is not None else None,
        "psll_realized_db": float(realized[has_beam].mean()) if has_beam.any() else None,
        "psll_realized_worst_db": float(realized.max()) if has_beam.all() else None,
        "broadside_null_fraction": _mean(~has_beam) if has_realized else None,
        **{key: _mean_if_defined(arrays.get(key)) for key in ("beamwidth_x_deg", "beamwidth_y_deg")},
    }
