"""One run of a command: its config as plain containers, and its folder."""

import dataclasses
import functools
import gc
import hashlib
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faa_lightning._commands.users_code import module_digests
from faa_lightning._errors import InputError
from faa_lightning._settings import RunSettings, dotted
from faa_lightning.channels._settings import CustomSource
from faa_lightning.evaluation._settings import Common, common_settings

if TYPE_CHECKING:
    from faa_lightning.channels._settings import Source
    from faa_lightning.channels._splits import Splits
    from faa_lightning.evaluation._results import Results
    from faa_lightning.physics._system import System

logger = logging.getLogger(__name__)

# Left in the folder of a run that failed, with the reason. `summarize` reads it.
FAILURE_FILE = "failed.txt"
SUMMARY = "summary.json"


@dataclasses.dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    folder: Path
    overrides: tuple[str, ...] = ()
    multirun: bool = False
    shares_cores: bool = False  # with other jobs of its sweep
    default_cache: Path | None = None
    notes: tuple[str, ...] = ()  # about keys and files that the command does not use
    # The config as the user gave it. It stays when `config` is replaced by a stored one, and so it is the
    # only place from which a `_target_` may be imported.
    given: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.given:
            object.__setattr__(self, "given", self.config)

    @functools.cached_property
    def inputs(self) -> dict[str, str]:
        """A digest of each input's content, by its key. It is taken once, before the input is read."""
        from faa_lightning._io.inputs import GENERATOR, file_digests

        keys = dict(dotted(self.config))
        return file_digests(keys) | ({GENERATOR: self._generator_digest()} if keys.get(GENERATOR) else {})

    def _generator_digest(self) -> str:
        from faa_lightning.channels._splits import Splits

        common = common_settings(self.config)
        splits = Splits(self._source(common), common.array, None, normalise=common.backend.normalise)
        return hashlib.sha256(splits.sample().tobytes()).hexdigest()[:16]

    def _source(self, common: Common) -> "Source":
        source = common.source
        return source.imported(self.given["data"]) if isinstance(source, CustomSource) else source

    @functools.cached_property
    def code(self) -> dict[str, str]:
        """A digest of each of the user's modules that a `_target_` names."""
        return module_digests(self.given)

    def cache_dir(self, run: RunSettings) -> Path | None:
        return Path(run.cache_dir).expanduser() if run.cache_dir else self.default_cache

    def threads(self, run: RunSettings) -> int:
        if run.threads or self.shares_cores:
            return run.threads or 1
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min(cores, 8)  # the matrices are too small to keep more busy

    def open(self, common: Common) -> tuple["System", "Splits"]:
        """Start the heavy part of a command. Call it once all settings have been checked."""
        from faa_lightning.channels._scale import scale_notes
        from faa_lightning.channels._splits import Splits
        from faa_lightning.physics._system import System

        given = self.config.get("array", {})
        if given.get("positions") is not None and given.get("positions_file") is not None:
            raise InputError("array.positions and array.positions_file both give the ports. Drop one.")
        system = System(common.array, common.backend)
        logger.debug("Digests of the code and the inputs: %s", self.code | self.inputs)
        source = self._source(common)
        splits = Splits(source, common.array, self.cache_dir(common.run), normalise=common.backend.normalise)
        # `compare` stores these too, but a long design or training run should hear of them first.
        scale = [] if common.backend.normalise else scale_notes(common.backend, splits.sample())
        for note in (*splits.notes, *scale):
            logger.warning("%s", note)
        import torch
        from threadpoolctl import threadpool_limits

        _spare_the_collector()
        threadpool_limits(1, "blas")  # NumPy's and SciPy's pools would only spin against torch's
        torch.set_num_threads(self.threads(common.run))
        if common.array.pattern_file:
            from faa_lightning.physics._realized_level import radiation_of

            radiation_of(system)  # a bad file is refused now, not after the work
        return system, splits

    def knowledge(self, common: Common, splits: "Splits") -> dict[str, Any]:
        """The keywords of `compare` for what selector and precoder know. Call it before any long work."""
        from faa_lightning._commands.targets import with_own_estimator
        from faa_lightning.channels._estimators import check_training_size
        from faa_lightning.physics._system import System

        csi, training = common.csi, None
        csi._check_array(common.array)
        csi._check_channels(splits.time_steps, splits.users)
        if csi.pilot_rounds and splits.magnitudes_only:
            raise InputError(
                "csi.pilot_rounds needs the phases that the file lacks. Leave it out, or give complex "
                "channels."
            )
        if csi.pilot_rounds and csi.estimator == "lmmse":
            check_training_size(splits.counts[0] // splits.related, splits.users, common.array.ports)
        if csi.pilot_rounds and csi.estimator != "ls" and splits.counts[0]:
            training = splits.train
        if not isinstance(csi.estimator, str):
            system = System(common.array, common.backend)
            csi = with_own_estimator(csi, self.config, system, None if training is None else training.copy())
        return {"csi_error_db": common.run.csi_error_db, "csi": csi, "training": training}

    def store(self, results: "Results", splits: "Splits") -> None:
        """Save `results` with the resolved config, the inputs' digests, and how the channels were read."""
        notes = list(dict.fromkeys([*results._info["notes"], *splits.notes, *self.notes]))
        results._info.update(
            config=self.config, overrides=list(self.overrides), reading=splits.reading, notes=notes
        )
        results._info.update(inputs=self.inputs, code=self.code)
        results._info["related_channels"] = splits.related_channels(self.config.get("split", "test"))
        results.save(self.folder)

    def finish(
        self,
        results: "Results",
        splits: "Splits",
        report: bool = True,
        validation: dict[str, Any] | None = None,
    ) -> None:
        """Store `results` and their report. They are shown last, so that no console can cost a file.

        `validation` holds the validation figures of the selector that the run made, under its name.
        """
        if validation:
            results._info["validation"] = validation
        self.store(results, splits)
        try:
            if report:
                results.write_report(self.folder)
        finally:
            self.show(str(results))

    def show(self, text: str) -> None:
        """The last words of a command."""
        print(f"\n{text}\n\nRun folder: {self.folder}", flush=True)


@functools.cache
def _spare_the_collector() -> None:
    """Keep the garbage collector off the libraries' objects, which took a tenth of a `design` run."""
    gc.freeze()
    gc.set_threshold(20_000)
