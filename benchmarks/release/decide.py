"""A script that times decisions in either release, so it uses public names alone.

Its arguments are a design's folder and a checkpoint. For each selector's name on its input, it prints the
wall and processor milliseconds of one turn of decisions, from raw CSI to mask.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import torch

from faa_lightning import load_selector, make_selector, synthetic_channels

_CHANNELS = 100


def main(design: str, checkpoint: str) -> None:
    torch.set_num_threads(1)
    raw = synthetic_channels(_CHANNELS) * np.float32(1e-6)  # not normalised, as CSI arrives
    selectors = {
        "adaptive": load_selector(Path(design, "adaptive.npz")),
        "ia_zpa": load_selector(checkpoint),
        "greedy": make_selector("greedy"),
    }
    for line in sys.stdin:
        select, times = selectors[line.strip()], []
        for h in raw:
            wall, processor = time.perf_counter(), time.process_time()
            select(h)
            times.append((1e3 * (time.perf_counter() - wall), 1e3 * (time.process_time() - processor)))
        print(json.dumps(times), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
