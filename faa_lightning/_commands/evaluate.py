"""The `evaluate` command."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from faa_lightning._commands.job import Job
from faa_lightning._errors import InputError
from faa_lightning._selectors.names import BASELINES, NAMES, STORED, check_label
from faa_lightning._settings.base import Settings, Text
from faa_lightning._settings.common import Common, common_settings, section
from faa_lightning._settings.genetic import CompactSettings, IterativeSettings
from faa_lightning._settings.projection import Projection
from faa_lightning._settings.selectors import AdaptiveSettings, SearchSettings

if TYPE_CHECKING:
    from faa_lightning._physics.system import System


class EvaluateSettings(Settings):
    ckpt: Text | None = None
    design: Text | None = None
    split: Literal["test", "all"] = "test"
    timing: bool = True


def evaluate(job: Job) -> None:
    common, settings = common_settings(job.config), section(EvaluateSettings, job.config)
    entries = _entries(job.config["selectors"], settings)
    options = _options(job.config)
    system, splits = job.open(common)
    channels = splits.test if settings.split == "test" else splits.everything()

    from faa_lightning._evaluation.protocol import compare

    # Files and users' code first: they are what can fail, and the genetic searches take a while.
    order = sorted(entries, key=lambda label: entries[label] in BASELINES)
    built = {label: _build(label, entries[label], job, common, settings, options, system) for label in order}
    job.finish(
        compare(
            {label: built[label] for label in entries},
            channels,
            system,
            psll_target_db=common.goal.psll_target_db,
            csi_error_db=common.run.csi_error_db,
            seed=common.run.seed,
            timing=settings.timing,
            progress=True,
        ),
        splits,
    )


def _entries(listed: Any, settings: EvaluateSettings) -> dict[str, Any]:
    """Labels, each with a built-in name or the mapping of a user's selector."""
    if listed is None:
        stored = (name for name, key in STORED.items() if getattr(settings, key) and name != "swap_scorer")
        listed = [*stored, *BASELINES]
    entries: dict[str, Any] = {}
    for entry in listed if isinstance(listed, list) else [listed]:
        if isinstance(entry, Mapping):
            entry = dict(entry)
            if not entry.get("_target_") and not entry.get("path"):
                raise InputError(
                    f"selectors has {entry}. Give it a _target_ to import, or the path of a stored one."
                )
            label = str(
                entry.pop("name", None)
                or str(entry.get("_target_") or Path(str(entry["path"])).stem).split(".")[-1]
            )
        elif entry not in NAMES:
            raise InputError(
                f"selectors has the unknown name {entry!r}. Choose from: {', '.join(NAMES)}; "
                "or give your own as {name:mine,_target_:module.function}."
            )
        elif entry in STORED and not getattr(settings, STORED[entry]):
            value = (
                "RUN_DIR/checkpoints/best.ckpt"
                if STORED[entry] == "ckpt"
                else "RUN_DIR, from the design command"
            )
            raise InputError(f"selectors has {entry}, which comes from a file. Set {STORED[entry]}={value}.")
        else:
            label = entry
        check_label(label)
        if label in entries:
            raise InputError(f"selectors has {label!r} twice. Give each its own name.")
        entries[label] = entry
    if not entries:
        raise InputError("selectors is empty. List some, as in selectors=[uniform,greedy].")
    return entries


def _options(config: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The checked settings of each built-in selector. For a stored one, null keeps the file's value."""
    fresh: tuple[type[Settings], ...] = (CompactSettings, IterativeSettings, SearchSettings)
    stored: dict[str, type[Settings]] = {"ia_zpa": Projection, "adaptive": AdaptiveSettings}
    options = {kind._section: dict(section(kind, config)) for kind in fresh}
    for name, kind in stored.items():
        values = config[kind._section]
        if isinstance(values, Mapping):
            values = {key: value for key, value in values.items() if value is not None}
        section(kind, {kind._section: values})
        options[name] = values
    return options


def _build(
    label: str,
    entry: Any,
    job: Job,
    common: Common,
    settings: EvaluateSettings,
    options: Mapping[str, Mapping[str, Any]],
    system: "System",
) -> Any:
    from faa_lightning._commands.targets import instantiate_selector
    from faa_lightning._selectors.design_files import design_file
    from faa_lightning._selectors.loading import load_selector
    from faa_lightning._selectors.registry import make_selector

    if isinstance(entry, dict):
        if "_target_" in entry:
            return instantiate_selector(label, entry, system)
        return load_selector(str(entry["path"]), system, **{k: v for k, v in entry.items() if k != "path"})
    keys = dict(options.get(entry, {}))
    if STORED.get(entry) == "ckpt":
        selector = load_selector(str(settings.ckpt), system, **keys)
        if selector._kind != entry:
            kind = selector._kind or "a design"
            raise InputError(
                f"ckpt={settings.ckpt} holds {kind}, not {entry}. Name the right one in selectors=[…]; "
                "a design goes in design=DIR."
            )
        return selector
    if entry in STORED:
        return load_selector(design_file(str(settings.design), entry), system, **keys)
    if entry == "search" and settings.design:
        keys["start"] = load_selector(design_file(settings.design, "adaptive"), system, **options["adaptive"])
    if entry == "search":
        keys.update(dict(common.goal), threads=job.threads(common.run))
        keys["min_spacing"] = common.goal.min_spacing or None
    return make_selector(entry, system, seed=common.run.seed, cache_dir=job.cache_dir(common.run), **keys)
