"""Plain UMi channels of the default array, with the rays summed by us and by Sionna."""

import time

from faa_lightning.channels import sionna_channels

_TURNS = 3
# Multiples of the four realizations that one call of Sionna draws.
_COUNT, _SLOW_COUNT = 128, 12


def report() -> None:
    sionna_channels(1, sum_in_sionna=True)  # the import, and any compilation
    ours = theirs = difference = 0.0
    for seed in range(_TURNS):
        start = time.process_time()
        fast = sionna_channels(_COUNT, seed=seed)
        middle = time.process_time()
        slow = sionna_channels(_SLOW_COUNT, seed=seed, sum_in_sionna=True)
        theirs += (time.process_time() - middle) / (_SLOW_COUNT * _TURNS)
        ours += (middle - start) / (_COUNT * _TURNS)
        difference = max(difference, float(abs(fast[:_SLOW_COUNT] - slow).max()))
    print("| Seconds a channel | With `data.sum_in_sionna` | Faster by | Target | Largest difference |")
    print("|---" * 5 + "|")
    print(f"| {ours:.3f} | {theirs:.3f} | {theirs / ours:.1f}× | 10× | {difference:.0e} |")
