"""What EM-ZPA costs, in training and in a decision, against IA-ZPA."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.speed import milliseconds
from faa_lightning import System, load_selector
from faa_lightning.channels._settings import SyntheticSource
from faa_lightning.channels._splits import Splits
from faa_lightning.evaluation._timing import one_thread
from faa_lightning.training import EmZpaModule, IaZpaModule, SelectorModule
from faa_lightning.training._fit import fit
from faa_lightning.training._settings import AnnealingSettings

# The default job of release 1.0, which sets the budget for training: three starts in 54 epochs.
_RESTARTS = {"lr": 0.025, "restart_steps": 680, "keep_epoch": "rate_em"}


def _modules(system: System, warm_up: bool) -> list[SelectorModule]:
    plan, quiet = AnnealingSettings(), {"enable_progress_bar": False}
    if warm_up:  # so that no kernel is compiled or loaded while the clock runs
        short = {"max_epochs": 2, "limit_train_batches": 1, **quiet}
        return [
            EmZpaModule(system, trainer=short, annealing={"epochs": 1}),
            IaZpaModule(system, trainer=short, psll_target_db=None),
        ]
    return [
        EmZpaModule(system, trainer={"max_epochs": plan.epochs + plan.csi_epochs, **quiet}),
        IaZpaModule(system, trainer={"max_epochs": 54, **quiet}, optimizer=_RESTARTS),
    ]


def report() -> None:
    system = System()
    splits, seconds, selectors = Splits(SyntheticSource(), system.array), [], []
    with one_thread(), tempfile.TemporaryDirectory() as folder:
        for index, module in enumerate([*_modules(system, True), *_modules(system, False)]):
            start = time.process_time()
            best = fit(module, splits, Path(folder, str(index)))
            seconds.append(time.process_time() - start)
            selectors.append(load_selector(best))
        raw = list(splits.validation * np.float32(1e-6))  # not normalised, as CSI arrives
        decisions = [
            float(np.median(times)) for times in milliseconds(*((one, raw) for one in selectors[2:]))
        ]
    print("| Work | EM-ZPA | IA-ZPA | Ratio | Target | Met |")
    print("|---|---|---|---|---|---|")
    rows = (("Training, processor seconds", seconds[2:], 1.5), ("A decision, ms", decisions, 5))
    for work, (ours, theirs), target in rows:
        met = "yes" if ours <= target * theirs else "NO"
        print(f"| {work} | {ours:.3g} | {theirs:.3g} | {ours / theirs:.2f} | ≤ {target:g} | {met} |")
