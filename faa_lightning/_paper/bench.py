"""What every stage works with."""

import dataclasses
import hashlib
import logging
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from faa_lightning._io.patterns import pattern_files
from faa_lightning._paper.plan import Plan
from faa_lightning._paper.stages import Stages
from faa_lightning._processes import run_side_by_side
from faa_lightning.channels._splits import PARTS, Splits
from faa_lightning.evaluation._protocol import compare
from faa_lightning.evaluation._results import Results
from faa_lightning.evaluation._timing import one_thread
from faa_lightning.physics._system import System

_K = TypeVar("_K")
_V = TypeVar("_V")
# Stages that need no other, under the names that the log gives them. Each stores its own result.
Tasks = dict[str, Callable[[], Any]]
# Each process has its own torch and channels, so only further seeds get more processes than this.
_PROCESSES = 4

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Bench:
    """`notes` collects what the report has to say about stages that were cut short."""

    plan: Plan
    system: System
    splits: Splits
    stages: Stages
    threads: int
    cache_dir: Path | None
    notes: list[str] = dataclasses.field(default_factory=list)

    @property
    def seed(self) -> int:
        return self.plan.common.run.seed

    def input_digests(self) -> dict[str, str]:
        """Of what came from files, which can change under an unchanged key."""
        contents = {
            "the digest of the channels": [getattr(self.splits, part) for part in PARTS],
            "the digest of array.impedance_file": [self.system._given_impedance],
        }
        if path := self.system.array.pattern_file:
            files = pattern_files(path)
            contents["the digest of array.pattern_file"] = [np.fromfile(file, np.uint8) for file in files]
        return {name: _digest(arrays) for name, arrays in contents.items()}

    def note(self, text: str) -> None:
        self.notes.append(text)
        logger.warning("%s", text)

    def compare(self, selectors: Mapping[str, Any], count: int | None = None, **options: Any) -> Results:
        """The common protocol on the first `count` test channels. Untimed, unless `options` say so."""
        goal = self.plan.common.goal
        target = {"psll_target_db": goal.psll_target_db, "psll_target_kind": goal.psll_target_kind}
        options = {**target, "timing": False, **options}
        channels = self.splits.test[:count]
        results = compare(
            selectors, channels, self.system, seed=self.seed, progress=options["timing"], **options
        )
        results._info["related_channels"] = self.splits.related_channels()
        return results

    def side_by_side(self, tasks: Tasks) -> None:
        """Untimed work that holds Python's interpreter lock, in processes with one thread each."""
        run_side_by_side(tasks, min(self.threads, max(self.plan.reproduce.checkpoints, _PROCESSES)))

    def in_parallel(self, tasks: Mapping[_K, Callable[[], _V]]) -> dict[_K, _V]:
        """Untimed work on all threads. Open files beforehand: their warning filters are not thread-safe."""
        with one_thread(), ThreadPoolExecutor(self.threads) as pool:
            try:
                futures = {key: pool.submit(task) for key, task in tasks.items()}
                done = as_completed(futures.values())
                for future in tqdm(done, total=len(futures), unit="stage", leave=False, disable=None):
                    future.result()
            finally:
                pool.shutdown(cancel_futures=True)  # after an interruption, only running stages finish
        return {key: future.result() for key, future in futures.items()}


def _digest(arrays: list[Any]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        if array is not None:
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:12]
