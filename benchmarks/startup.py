"""What comes before the first decision: start-up, and compilation."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_FIRST_DECISION = "import sys, faa_lightning as f; f.load_selector(sys.argv[1])(f.synthetic_channels(1))"
_EMPTY_APP = "import hydra; hydra.main(None, None, version_base='1.3')(lambda _: None)()"


def _seconds(folder: str, *arguments: str, code: int = 0, **environment: str) -> float:
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        check=False,
    )
    if done.returncode != code:
        raise SystemExit(f"{arguments} ended with {done.returncode}:\n{done.stderr.decode()}")
    return time.perf_counter() - start


def report(checkpoint: Path, design: Path) -> None:
    print("| Command | `--help`, s | A config error, s |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("train", "evaluate", "design", "reproduce", "summarize"):
            error = "runs=missing" if name == "summarize" else "array.active=999"
            times = [
                statistics.median(
                    _seconds(folder, "-m", f"faa_lightning.{name}", key, code=code) for _ in range(3)
                )
                for key, code in (("--help", 0), (error, 1))
            ]
            print(f"| `{name}` | {times[0]:.2f} | {times[1]:.2f} |", flush=True)
        Path(folder, "empty.py").write_text(_EMPTY_APP)
        floor = statistics.median(_seconds(folder, "empty.py", "--help") for _ in range(3))
        print(f"| An empty Hydra application | {floor:.2f} | |")
        print("\n| A new process, up to its first mask | Compiling, s | Cached, s |\n|---|---|---|")
        for name, path in (("IA-ZPA", checkpoint), ("`adaptive`", design)):
            cache = str(Path(folder, path.stem))
            cold, warm = (
                _seconds(folder, "-c", _FIRST_DECISION, str(path.absolute()), NUMBA_CACHE_DIR=cache)
                for _ in range(2)
            )
            print(f"| {name} | {cold:.1f} | {warm:.1f} |", flush=True)
