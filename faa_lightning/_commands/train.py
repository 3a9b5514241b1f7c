"""The `train` command."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from faa_lightning._commands.job import Job
from faa_lightning._commands.resume import (
    claim_folder,
    continued,
    holds_this_run,
    resumed_folder,
    with_defaults,
)
from faa_lightning._commands.run_folder import finished_value, with_note_on_edits
from faa_lightning._commands.selector_list import SelectorList
from faa_lightning._commands.targets import with_own_code
from faa_lightning._errors import InputError
from faa_lightning._targets import TARGET, bind, locate, qualified_name
from faa_lightning.evaluation._settings import common_settings
from faa_lightning.selectors._registry import SELECTORS
from faa_lightning.training._folder import LAST, check_torchrun, is_first_process
from faa_lightning.training._settings import KEYS, train_settings

if TYPE_CHECKING:
    from faa_lightning.physics._system import System
    from faa_lightning.training._module import SelectorModule

logger = logging.getLogger(__name__)

_METHODS = [name for name, row in SELECTORS.items() if row.stored_in == "ckpt"]


def train(job: Job) -> float | None:
    """Returns the kept epoch's objective on validation. A sweeper must never tune on the test."""
    if earlier := resumed_folder(job):
        job = continued(job, earlier)
    elif isinstance(job.config["method"], Mapping):
        job = with_defaults(job, _method_class(job.config["method"]).defaults)
    if job.multirun and (value := finished_value(job)) is not None:
        return value
    if holds_this_run(job):
        earlier = job.folder.resolve()
    if earlier and (earlier / LAST).exists():
        job = with_note_on_edits(job, earlier)
    common, trainer, rivals = (
        common_settings(job.config),
        train_settings(job.config).trainer,
        _rivals(job.config),
    )
    rivals.check(common)
    if job.multirun and trainer.strategy == "ddp":
        raise InputError(
            "trainer.strategy=ddp would replay the whole multirun in each process. "
            "Use trainer.strategy=ddp_spawn."
        )
    check_torchrun(trainer)
    if is_first := is_first_process(trainer):
        claim_folder(job, earlier)
    # `continued` has made sure that the user has named every `_target_` in this config.
    common = with_own_code(common, job.config)
    system, splits = job.open(common)
    with_code = {"objective": common.goal.objective, "metrics": common.metrics}
    module = _module(job.config, system, with_code | {"csi": job.knowledge(common, splits)["csi"]})

    from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
    from faa_lightning.training._checkpoints import kept_figures, missed_target
    from faa_lightning.training._evaluation import CurrentDomainEvaluation
    from faa_lightning.training._fit import fit

    beside = rivals.built(job, common, system, splits) if is_first else {}
    for label in (label for label, rival in beside.items() if _brings_precoder(rival)):
        raise InputError(
            f"selectors has {label!r}, whose trained precoder would replace this run's. Leave it out."
        )
    if module.label in beside:
        raise InputError(
            f"selectors has {module.label!r}, the name of this run's selector. Set name=ANOTHER."
        )
    if is_first:
        logger.info("Training in %s", job.folder)
    test = CurrentDomainEvaluation(beside, timing=True)
    # Only the first process has copied an earlier run to its folder. The others read, and never write.
    folder = job.folder if is_first else earlier or job.folder
    best = fit(module, splits, folder, resume=bool(earlier), test=test, hparams={"data": job.config["data"]})
    if not is_first:
        return None
    assert test.results is not None
    notes = filter(None, [missed_target(best, module.keep_rule), *module.run_notes()])
    test.results._info["notes"].extend(notes)
    figures = kept_figures(read_checkpoint(best)[ENTRY]["best"])
    job.finish(test.results, splits, validation={module.label: figures})
    return figures["objective_value"]


def _rivals(config: Mapping[str, Any]) -> SelectorList:
    """The selectors to test beside the trained one. This also checks `method`, `name` and `design`."""
    method, name, design, listed = (config[key] for key in ("method", "name", "design", "selectors"))
    if not isinstance(method, Mapping) and method not in _METHODS:
        raise InputError(
            f"method={method} is not allowed. Choose from {', '.join(_METHODS)}, or give your own as "
            f"'method={{{TARGET}:module.Class}}'."
        )
    if name in SELECTORS and name != method:
        raise InputError(f"name={name} is that of another built-in selector. Choose another.")
    if method == "swap_scorer" and not design:
        raise InputError("swap_scorer works around a designed mask. Run design, then set design=RUN_DIR.")
    if design and listed is None and method in _METHODS and method != "swap_scorer":
        raise InputError(f"design has no part in {method}. Drop it, or list designed in selectors=[…].")
    if listed is None:
        listed = ["designed", "uniform"] if design else ["uniform"]
    # One file may describe a comparison for all commands. Its methods are this run's, or not trained yet.
    listed = [entry for entry in (listed if isinstance(listed, list) else [listed]) if entry not in _METHODS]
    if not design and (missing := [entry for entry in listed if entry in ("designed", "adaptive")]):
        logger.warning("The test leaves out %s, for which design=RUN_DIR is not set.", " and ".join(missing))
        listed = [entry for entry in listed if entry not in missing]
    return SelectorList(listed or ["uniform"], {"design": design})


def _brings_precoder(selector: Any) -> bool:
    return hasattr(selector, "traits") and selector.traits.precoder_digest is not None


def _method_class(method: Any) -> "type[SelectorModule]":
    from faa_lightning.training._module import SelectorModule

    if not isinstance(method, Mapping):
        return SELECTORS[method].load_factory()
    found = locate(method.get(TARGET), f"method.{TARGET}")
    if not (isinstance(found, type) and issubclass(found, SelectorModule)):
        raise InputError(
            f"method.{TARGET} gives {qualified_name(found)}. Give a subclass of faa_lightning.training."
            f"SelectorModule. A network goes in model.{TARGET}."
        )
    return found


def _module(config: Mapping[str, Any], system: "System", with_code: Mapping[str, Any]) -> "SelectorModule":
    import torch

    from faa_lightning.selectors._design_files import design_file, load_design
    from faa_lightning.training._batch import torch_stream
    from faa_lightning.training._stored import constructed
    from faa_lightning.training._swap_scorer import SwapScorerModule

    method, first = _method_class(config["method"]), system
    keys = {key: config[key] for key in KEYS if key in config} | dict(with_code)
    if isinstance(config["method"], Mapping):
        for key in config["method"].keys() & KEYS:
            raise InputError(
                f"method.{key} has the name of a key of train. Set {key} itself, or rename yours."
            )
        keys |= bind(config["method"], "method").keywords
    if issubclass(method, SwapScorerModule):
        first = load_design(design_file(str(config["design"]), "designed"), system, {})  # type: ignore[assignment]
    with torch_stream(torch.device("cpu"), config["seed"]):  # for the layers that a user's constructor makes
        return constructed(method, first, keys)
