"""The outage of the best of 100 ports on a million draws: the whole `evaluate` command against a script.

Both run as processes of their own, so the times include starting Python, and ours includes the report.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_DRAWS, _PORTS, _LENGTH, _THRESHOLD = 10**6, 100, 4.0, 3.0
_ROUNDS, _MOST_RATIO, _MOST_GIGABYTES = 2, 3, 2

_COMMAND = [
    *("-m", "faa_lightning.evaluate", "+experiment=textbook", "data=rayleigh", "data.users=1"),
    *(f"data.split=[0,0,{_DRAWS}]", f"array.shape=[{_PORTS},1]", f"array.aperture=[{_LENGTH},0]"),
    *("array.active=1", "selectors=[gain]", f"outage_thresholds=[{_THRESHOLD}]", "threads=1"),
]
# In batches that fit the cache, which is faster than one large array.
_PLAIN = f"""
import numpy as np
from scipy.special import j0

rng, places, best = np.random.default_rng(0), np.linspace(0, {_LENGTH}, {_PORTS}), []
values, vectors = np.linalg.eigh(j0(2 * np.pi * np.abs(places[:, None] - places)))
factor = (vectors * np.sqrt(values.clip(0) / 2)).T
for _ in range({_DRAWS} // 2000):
    h = (rng.standard_normal((2000, {_PORTS})) + 1j * rng.standard_normal((2000, {_PORTS}))) @ factor
    best.append((np.abs(h) ** 2).max(axis=1))
print(np.mean(np.log2(1 + 10 * np.concatenate(best)) < {_THRESHOLD}))
"""


def _run(arguments: list[str]) -> tuple[float, float, str]:
    """The processor seconds, the peak resident gigabytes and the output of one Python process."""
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak / 1e9, output


def report() -> None:
    with tempfile.TemporaryDirectory() as folder:
        commands = [*_COMMAND, f"hydra.run.dir={folder}"], ["-c", _PLAIN]
        turns = [[_run(command) for command in commands] for _ in range(_ROUNDS)]
        (outage,) = json.loads(Path(folder, "summary.json").read_text("utf-8"))["selectors"]["gain"]["outage"]
    ours, plain = (min(runs) for runs in zip(*turns, strict=True))
    ratio, memory = ours[0] / plain[0], max(turn[0][1] for turn in turns)
    found = "{:.3g} ({:.3g} to {:.3g})".format(outage["probability"], *outage["ci95"])
    print("| Program | Processor seconds | Peak GB | Outage |\n|---|---|---|---|")
    print(f"| `evaluate` | {ours[0]:.1f} | {memory:.2f} | {found} |")
    print(f"| Plain NumPy | {plain[0]:.1f} | {plain[1]:.2f} | {float(plain[2]):.3g} |")
    verdict = "met" if ratio <= _MOST_RATIO and memory < _MOST_GIGABYTES else "NOT met"
    print(f"\nRatio {ratio:.2f}. The target of {_MOST_RATIO}× and {_MOST_GIGABYTES} GB is {verdict}.")
