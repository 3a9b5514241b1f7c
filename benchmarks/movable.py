"""`movable` against `exhaustive`: 4 antennas for 4 users, λ/2 apart in 3λ × 3λ, where the ports are 7 × 7."""

import time
from typing import Any

from faa_lightning import Array, Backend, System, make_selector
from faa_lightning.channels import channel_paths
from faa_lightning.evaluation._timing import one_thread

_ARRAY = Array(shape=(7, 7), aperture=(3.0, 3.0), active=4, zones=(1, 1), coupling=False)
_TEXTBOOK = Backend(precoder="mmse", max_current_sq=None, max_voltage_sq=None, noise="fixed", normalise=False)
_CHANNELS, _TURN = 16, 8


def report() -> None:
    system = System(_ARRAY, _TEXTBOOK)
    paths = channel_paths(_CHANNELS, _ARRAY, source="field_response", users=4, normalise=False)
    given: dict[str, Any] = {"movable": paths, "exhaustive": paths.channel(system.positions)}
    selectors = {name: make_selector(name, system, min_spacing=0.5, psll_target_db=None) for name in given}
    spent = dict.fromkeys(given, 0.0)
    with one_thread():
        for first in range(0, _CHANNELS, _TURN):  # in turns, so that the machine's load hits both alike
            for name, select in selectors.items():
                start = time.process_time()
                select(given[name][first : first + _TURN])
                spent[name] += 1e3 * (time.process_time() - start) / _CHANNELS
    ours, theirs = spent.values()
    print("| `movable`, ms a channel | `exhaustive` | Ratio | Target | Met |")
    print("|---" * 5 + "|")
    print(
        f"| {ours:.3g} | {theirs:.3g} | {theirs / ours:.1f}× | ≥ 1× | {'yes' if ours <= theirs else 'NO'} |"
    )
