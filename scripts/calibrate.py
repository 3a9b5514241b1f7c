"""Fit the synthetic model's angles to four rows of the paper's Table I: `python scripts/calibrate.py`.

The channels come from a stream that no split uses. Seven unknowns meet four rates, so a weak pull
towards the starting values settles what the rates leave open.
"""

import argparse
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from faa_lightning import System, make_selector
from faa_lightning.channels._settings import SyntheticSource
from faa_lightning.channels._splits import CALIBRATION_STREAM
from faa_lightning.channels._synthetic import draw_synthetic
from faa_lightning.evaluation._metrics import link_metrics

# R_EM in the paper, and the miss that counts as one unit. Both in bit/s/Hz.
ROWS = {"uniform": (74.92, 0.5), "random": (66.12, 0.75), "full": (62.99, 0.75), "gain": (42.26, 2.0)}
# Sector, cluster spread and ray spread as (azimuth, elevation) in degrees, then the Rician K in dB.
START = np.array([34.0, 15.0, 33.0, 8.0, 5.0, 7.0, 7.0])
# Moving a value by a factor of e costs as much as a miss of this many units.
PULL = 0.7


def keys_of(values: np.ndarray) -> dict[str, Any]:
    pairs = zip(
        ("sector_deg", "cluster_spread_deg", "ray_spread_deg"), values[:6].reshape(3, 2).tolist(), strict=True
    )
    return {**dict(pairs), "rician_k_db": float(values[6])}


def mean_rates(values: np.ndarray, system: System, count: int) -> np.ndarray:
    channels = draw_synthetic(SyntheticSource(**keys_of(values)), system.array, CALIBRATION_STREAM, count)
    return np.array(
        [
            link_metrics(system, channels, make_selector(name, system)(channels))["rate_em"].mean()
            for name in ROWS
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=400)
    count, system = parser.parse_args().channels, System()
    paper, unit = np.array(list(ROWS.values())).T

    def residuals(logs: np.ndarray) -> np.ndarray:
        return np.concatenate([(mean_rates(START * np.exp(logs), system, count) - paper) / unit, PULL * logs])

    def jacobian(logs: np.ndarray) -> np.ndarray:
        # Wide steps, because the codebook makes the rates rough at a small scale.
        centre, step = residuals(logs), 0.1
        return np.column_stack(
            [(residuals(logs + step * axis) - centre) / step for axis in np.eye(len(logs))]
        )

    upper = np.log(80 / START)
    fit = least_squares(residuals, np.zeros(len(START)), jacobian, (-3, upper), max_nfev=12, verbose=2)
    values = np.round(START * np.exp(fit.x), 1)
    for key, value in keys_of(values).items():
        print(f"{key}: {value}")
    for name, rate, target in zip(ROWS, mean_rates(values, system, count), paper, strict=True):
        print(f"{name:8} {rate:6.2f}  paper {target:.2f}")


if __name__ == "__main__":
    main()
