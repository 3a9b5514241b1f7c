"""Tuned code against its baselines, in one process and on one thread."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.plain import direct_psll_db, plain_greedy
from benchmarks.training import epoch_seconds
from faa_lightning import System, compare, load_selector, make_selector, synthetic_channels
from faa_lightning.evaluation._timing import one_thread
from faa_lightning.physics._precoding import rzf_precoder

# Each baseline and its rivals take turns this often, so that a change in the machine's load hits both.
_ROUNDS = 10
Work = tuple[Callable[[Any], object], Sequence[Any]]  # a function, and the inputs of one round


def milliseconds(*works: Work) -> list[np.ndarray]:
    times: list[list[float]] = [[] for _ in works]
    for function, inputs in works:
        function(inputs[0])
    for _ in range(_ROUNDS):
        for (function, inputs), taken in zip(works, times, strict=True):
            for item in inputs:
                start = time.perf_counter()
                function(item)
                taken.append(1e3 * (time.perf_counter() - start))
    return [np.array(taken) for taken in times]


def _row(work: str, ours: np.ndarray, baseline: np.ndarray, target: float, online: bool = False) -> None:
    ratio = np.median(baseline) / np.median(ours)
    p99 = f"{np.percentile(ours, 99):.3g}" if online else ""
    cells = [
        work,
        f"{np.median(ours):.3g}",
        p99,
        f"{np.median(baseline):.3g}",
        f"{ratio:.{0 if ratio > 10 else 2}f}×",
    ]
    print(f"| {' | '.join(cells)} | ≥ {target:g}× | {'yes' if ratio >= target else 'NO'} |", flush=True)


def _precoder_row(channels: np.ndarray, mask: np.ndarray) -> None:
    try:
        from sionna.phy.mimo import rzf_precoding_matrix
    except ImportError:
        print("| RZF precoder: needs the extra `sionna` | | | | | | |")
        return
    batch = [torch.from_numpy(np.ascontiguousarray(channels[:200, :, mask]))] * 5
    ours, theirs = milliseconds(
        (lambda h: rzf_precoder(h, 0.1), batch), (lambda h: rzf_precoding_matrix(h, 0.1), batch)
    )
    _row("RZF precoder, 200 channels, against Sionna's", ours, theirs, 1)


def report(checkpoint: Path, design: Path) -> None:
    system, channels = System(), synthetic_channels(500)
    raw = list(channels[:200] * np.float32(1e-6))  # not normalised, as CSI arrives
    ia_zpa, adaptive, greedy = load_selector(checkpoint), load_selector(design), make_selector("greedy")
    masks = make_selector("random")(channels[:200])
    if not all(np.array_equal(greedy(h), plain_greedy(h, 64)) for h in channels[:5]):
        raise SystemExit("Our Greedy and the plain one differ.")
    error = max(abs(system.psll_db(m) - direct_psll_db(system.positions[m], (5.0, 2.5))) for m in masks[:5])
    print("| Work | Ours, p50 ms | p99 | Baseline, ms | Faster by | Target | Met |")
    print("|---|---|---|---|---|---|---|")
    with one_thread():
        plain, *ours = milliseconds(
            (lambda h: plain_greedy(h, 64), list(channels[:3])), (ia_zpa, raw), (adaptive, raw), (greedy, raw)
        )
        for name, times, target in zip(
            ("IA-ZPA", "`adaptive`", "Our Greedy"), ours, (600, 100, 15), strict=True
        ):
            _row(f"{name}, against plain Greedy", times, plain, target, online=True)
        fast, direct = milliseconds(
            (system.psll_db, [masks]),
            (lambda m: direct_psll_db(system.positions[m], (5.0, 2.5)), list(masks[:2])),
        )
        _row("PSLL of one mask in a batch, against the direct sum", fast / len(masks), direct, 600)
        _precoder_row(channels, masks[0])
    lightning, bare = epoch_seconds()
    met = "yes" if lightning <= 1.25 * bare else "NO"
    print(
        f"| An epoch under Lightning, against a bare loop | {1e3 * lightning:.0f} | | {1e3 * bare:.0f} | "
        f"{lightning / bare:.2f}× its time | ≤ 1.25× | {met} |"
    )
    rates = compare(
        {"timed": adaptive, "still": load_selector(design.with_name("designed.npz"))}, channels, timing=False
    )
    print(f"\nThe two PSLLs differ by at most {error:.0e} dB.")
    gain = rates.difference("timed", "still")[0]
    print(f"The timed `adaptive` gains {gain:.2f} bit/s/Hz over its designed mask (target: 0.9).")
