"""The wall time of the main commands with their defaults. Together they take about ten minutes."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks import THREAD_LIMITS

_COMMANDS = ("train +experiment=ia_zpa", "train +experiment=em_zpa", "design", "reproduce")


def report() -> None:
    environment = {key: value for key, value in os.environ.items() if key not in THREAD_LIMITS}
    print("| Command, with its defaults | Time |\n|---|---|")
    for command in _COMMANDS:
        name, *keys = command.split()
        with tempfile.TemporaryDirectory() as folder:  # a new one each, so that no cache serves another
            start = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-m", f"faa_lightning.{name}", *keys],
                cwd=folder,
                env=environment,
                capture_output=True,
                check=False,
            )
            seconds = time.perf_counter() - start
        if done.returncode:
            raise SystemExit(f"{command} ended with {done.returncode}:\n{done.stderr.decode()}")
        caveat = ", with compilation" if b"Compiling kernels" in done.stderr else ""
        print(f"| `{command}` | {seconds:.0f} s{caveat} |", flush=True)
