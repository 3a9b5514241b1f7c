"""`policy` against `exhaustive` on the task `small`. Untrained weights take the same time."""

import time
from collections.abc import Iterable

import numpy as np

from faa_lightning import Array, Backend, System, make_selector
from faa_lightning.channels import rayleigh_channels
from faa_lightning.evaluation._timing import one_thread
from faa_lightning.selectors import Selector
from faa_lightning.training import PolicyModule

_ARRAY = Array(shape=(24, 1), aperture=(4.0, 0.0), active=4, zones=(1, 1), coupling=False)
_BACKEND = Backend(precoder="mmse", max_current_sq=None, max_voltage_sq=None, noise="fixed", normalise=False)
_CHANNELS, _ROUNDS = 500, 7
# `exhaustive` gains nothing from a batch larger than this.
_EXHAUSTIVE_CHANNELS = 50


def _milliseconds(selector: Selector, inputs: Iterable[np.ndarray]) -> float:
    """The median processor time of a call on each of `inputs`."""
    times = []
    for h in inputs:
        start = time.process_time()
        selector(h)
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times))


def report() -> None:
    system, h = System(_ARRAY, _BACKEND), rayleigh_channels(_CHANNELS, _ARRAY, users=3, normalise=False)
    policy = PolicyModule(system, psll_target_db=None).selector()
    exhaustive, few = make_selector("exhaustive", system, psll_target_db=None), h[:_EXHAUSTIVE_CHANNELS]
    with one_thread():
        rounds = [  # in turns, so that the machine's load hits both alike
            (
                (_milliseconds(policy, [h] * 3) / len(h), _milliseconds(exhaustive, [few]) / len(few)),
                (_milliseconds(policy, h[:50]), _milliseconds(exhaustive, h[:10])),
            )
            for _ in range(_ROUNDS)
        ]
    print("| Work | `policy`, ms a channel | `exhaustive` | Faster by | Target | Met |")
    print("|---" * 6 + "|")
    works = {f"A batch of {_CHANNELS}": 100, "One decision": 5}
    for (work, target), (ours, theirs) in zip(works.items(), np.median(rounds, axis=0), strict=True):
        verdict = "yes" if theirs / ours >= target else "NO"
        print(
            f"| {work} | {ours:.3g} | {theirs:.3g} | {theirs / ours:.3g}× | ≥ {target}× | {verdict} |",
            flush=True,
        )
