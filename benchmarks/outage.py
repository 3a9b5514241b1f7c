"""The outage of the best of 100 ports on a million draws, against a plain vectorised NumPy script.

Each program runs as a process of its own, so its time includes starting Python and drawing the channels.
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
_COMPARE = f"""
from faa_lightning import Array, Backend, System, compare
from faa_lightning.channels import rayleigh_channels

line = Array(shape=({_PORTS}, 1), aperture=({_LENGTH}, 0), active=1, zones=(1, 1), coupling=False)
backend = Backend(precoder="mmse", max_current_sq=None, max_voltage_sq=None, noise="fixed", normalise=False)
channels = rayleigh_channels({_DRAWS}, line, users=1, normalise=False)
print(compare(["gain"], channels, System(line, backend), psll_target_db=None, outage_thresholds={_THRESHOLD}))
"""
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
        programs = {
            "Plain NumPy": ["-c", _PLAIN],
            "`compare`": ["-c", _COMPARE],
            "`evaluate`, with its files and report": [*_COMMAND, f"hydra.run.dir={folder}"],
        }
        turns = [[_run(arguments) for arguments in programs.values()] for _ in range(_ROUNDS)]
        (outage,) = json.loads(Path(folder, "summary.json").read_text("utf-8"))["selectors"]["gain"]["outage"]
    plain, *ours = zip(*turns, strict=True)
    plain_seconds, _, plain_outage = min(plain)
    print("| Program | Processor seconds | Ratio | Peak GB | Within 3× and 2 GB |\n|---|---|---|---|---|")
    print(f"| Plain NumPy | {plain_seconds:.1f} | | | |")
    for name, runs in zip(list(programs)[1:], ours, strict=True):
        seconds, memory = min(run[0] for run in runs), max(run[1] for run in runs)
        ratio = seconds / plain_seconds
        verdict = "yes" if ratio <= _MOST_RATIO and memory < _MOST_GIGABYTES else "NO"
        print(f"| {name} | {seconds:.1f} | {ratio:.2f} | {memory:.2f} | {verdict} |")
    print("\nOur outage is {:.3g}, from {:.3g} to {:.3g}.".format(outage["probability"], *outage["ci95"]))
    print(f"On its own draws, the plain script finds {float(plain_outage):.3g}.")
