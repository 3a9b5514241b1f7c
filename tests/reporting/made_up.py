"""Results with chosen numbers, which cost no evaluation."""

import numpy as np

from faa_lightning import Array, Results, System
from faa_lightning._reporting.result_tables import result_tables
from faa_lightning._reporting.terminal import table_text

SMALL = {"shape": (6, 4), "aperture": (2.0, 1.5), "active": 6, "zones": None}


def metrics(rates, psll=-10.0, times=None, other=None, system=None, **more):
    rates = np.asarray(rates, float)
    array, count = (system.array if system else Array(**SMALL)), len(rates)
    ranks = np.random.default_rng(0).random((count, array.ports)).argsort(axis=1)
    found = {
        "mask": ranks < array.active,
        "rate_em": rates,
        "min_user_rate": rates / 10,
        "gamma": rates / 400,
        "binding_limit": np.full(count, 3),
        "budget_usage": np.tile([0.25, 0.5, 1.0], (count, 1)),
        "psll_db": np.broadcast_to(psll, count).astype(float),
        "psll_realized_db": np.broadcast_to(psll, count).astype(float),
        "mean_coupling": np.full(count, 0.03),
        "min_spacing": np.full(count, 0.4),
    }
    if times is not None:
        found["decision_ms"] = np.tile(np.broadcast_to(times, count), (3, 1)).astype(float)
    if other is not None:
        found["rate_em_other_channel"] = np.asarray(other, float)
    return found | {key: np.broadcast_to(value, count).astype(float) for key, value in more.items()}


def results(selectors, system=None, **info):
    defaults = {
        "channels": len(next(iter(selectors.values()))["rate_em"]),
        "users": 2,
        "psll_target_db": -13.5,
        "csi_error_db": None,
        "seed": 0,
        "notes": [],
        "versions": {"faa_lightning": "1"},
        "config": None,
    }
    return Results(selectors, system or System(Array(**SMALL)), defaults | info)


def all_tables(found):
    """The tables of a report, as text."""
    return "\n".join(map(table_text, result_tables(found.summary)))
