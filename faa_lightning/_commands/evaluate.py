"""The `evaluate` command."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from faa_lightning._commands.baselines import baselines_for
from faa_lightning._commands.job import Job
from faa_lightning._commands.targets import instantiate_selector, with_own_code
from faa_lightning._errors import InputError
from faa_lightning._settings import Settings, Text, section
from faa_lightning.evaluation._csi import Csi
from faa_lightning.evaluation._settings import Common, Outage, common_settings
from faa_lightning.selectors._movable.settings import check_exact_knowledge
from faa_lightning.selectors._registry import SELECTORS, check_label

if TYPE_CHECKING:
    from faa_lightning.physics._system import System


class EvaluateSettings(Settings):
    ckpt: Text | None = None
    design: Text | None = None
    split: Literal["test", "all"] = "test"
    timing: bool = True


def evaluate(job: Job) -> None:
    common, settings = common_settings(job.config), section(EvaluateSettings, job.config)
    entries = _entries(job.config["selectors"], settings)
    options, outage = _options(job.config), section(Outage, job.config)
    if "exhaustive" in entries.values():
        from faa_lightning.selectors._allowed_masks import count_masks

        count_masks(common.array)  # too many are refused before any channel is drawn or read
    if "movable" in entries.values():
        check_exact_knowledge(common.csi != Csi() or common.run.csi_error_db is not None)
    common = with_own_code(common, job.config)
    system, splits = job.open(common)
    knowledge = job.knowledge(common, splits)
    channels = splits.test if settings.split == "test" else splits.everything()
    if splits.magnitudes_only and entries.get("full") == "full":
        if job.config["selectors"] is not None:
            raise InputError(
                "full uses all ports, and so needs the phases that the file lacks. Leave it out."
            )
        del entries["full"]
    system.precoder._check_size(splits.users, system.array.active)
    if job.config["selectors"] is None:
        entries = {name: entries[name] for name in baselines_for(common, system, entries)}

    from faa_lightning.evaluation._metrics import check_figures
    from faa_lightning.evaluation._protocol import compare

    check_figures(system, common.goal, common.metrics, channels)
    # Files and users' code first: they are what can fail, and the genetic searches take a while.
    order = sorted(entries, key=lambda label: _may_take_long(entries[label]))
    built = {label: _build(label, entries[label], job, common, settings, options, system) for label in order}
    if job.config["selectors"] is None and settings.ckpt:  # the file says which method it holds
        names = {label: built[label]._kind or label if label == "ia_zpa" else label for label in entries}
    else:
        names = {label: label for label in entries}
    job.finish(
        compare(
            {name: built[label] for label, name in names.items()},
            channels,
            system,
            **dict(common.goal),
            metrics=common.metrics,
            **dict(outage),
            **knowledge,
            seed=common.run.seed,
            timing=settings.timing,
            progress=True,
        ),
        splits,
    )


def _may_take_long(entry: Any) -> bool:
    return isinstance(entry, str) and not SELECTORS[entry].stored_in and not SELECTORS[entry].takes_paths


def _is_at_hand(name: str, settings: EvaluateSettings) -> bool:
    """Whether the built-in selector needs no file, or the key for its file is set."""
    key = SELECTORS[name].stored_in
    return key is None or bool(getattr(settings, key))


def _entries(listed: Any, settings: EvaluateSettings) -> dict[str, Any]:
    """Labels, each with a built-in name or the mapping of a user's selector."""
    if listed is None:
        listed = [name for name, row in SELECTORS.items() if row.by_default and _is_at_hand(name, settings)]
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
        elif not isinstance(entry, str) or entry not in SELECTORS:
            raise InputError(
                f"selectors has the unknown name {entry!r}. Choose from: {', '.join(SELECTORS)}; "
                "or give your own as {name:mine,_target_:module.function}."
            )
        elif not _is_at_hand(entry, settings):
            key = SELECTORS[entry].stored_in
            value = "RUN_DIR/checkpoints/best.ckpt" if key == "ckpt" else "RUN_DIR, from the design command"
            raise InputError(f"selectors has {entry}, which comes from a file. Set {key}={value}.")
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
    options = {}
    for name, row in SELECTORS.items():
        if row.settings is None:
            continue
        values = config[row.settings._section]
        if row.stored_in and isinstance(values, Mapping):
            values = {key: value for key, value in values.items() if value is not None}
        checked = section(row.settings, {row.settings._section: values})
        options[name] = values if row.stored_in else dict(checked)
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
    from faa_lightning.selectors._design_files import design_file
    from faa_lightning.selectors._loading import load_selector
    from faa_lightning.selectors._registry import make_selector

    if isinstance(entry, dict):
        if "_target_" in entry:
            return instantiate_selector(label, entry, system)
        keys = {key: value for key, value in entry.items() if key != "path"}
        if str(entry["path"]).endswith(".npz"):
            keys["objective"] = common.goal.objective
        return load_selector(str(entry["path"]), system, **keys)
    keys = dict(options.get(entry, {}))
    if SELECTORS[entry].takes_paths:
        keys.update(data=common.source, part=settings.split)
    if SELECTORS[entry].stored_in == "ckpt":
        if any(value is not None for value in job.config["model"].values()):
            keys["model"] = job.config["model"]
        selector = load_selector(str(settings.ckpt), system, **keys)
        if selector._kind is None or (selector._kind != entry and job.config["selectors"] is not None):
            kind = selector._kind or "a design"
            raise InputError(
                f"ckpt={settings.ckpt} holds {kind}, not {entry}. Name the right one in selectors=[…]; "
                "a design goes in design=DIR."
            )
        return selector
    if SELECTORS[entry].stored_in == "design":
        return load_selector(
            design_file(str(settings.design), entry), system, objective=common.goal.objective, **keys
        )
    if entry == "search" and settings.design:
        path = design_file(settings.design, "adaptive")
        keys["start"] = load_selector(path, system, objective=common.goal.objective, **options["adaptive"])
    if SELECTORS[entry].takes_goal:
        keys.update(dict(common.goal))
    if entry == "search":
        keys.update(threads=job.threads(common.run), min_spacing=common.goal.min_spacing or None)
    return make_selector(entry, system, seed=common.run.seed, cache_dir=job.cache_dir(common.run), **keys)
