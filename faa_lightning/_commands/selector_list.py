"""The key `selectors`: its entries are checked at once, and built when the system is at hand."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faa_lightning._commands.job import Job
from faa_lightning._commands.targets import instantiate_selector
from faa_lightning._errors import InputError
from faa_lightning._settings import Settings, Text, section
from faa_lightning.evaluation._csi import Csi
from faa_lightning.evaluation._settings import Common
from faa_lightning.selectors._movable.settings import check_exact_knowledge
from faa_lightning.selectors._registry import SELECTORS, check_label

if TYPE_CHECKING:
    from faa_lightning.channels._splits import Splits
    from faa_lightning.physics._system import System


class _Files(Settings):
    ckpt: Text | None = None
    design: Text | None = None


class SelectorList:
    """The selectors that a command compares.

    Args:
        listed: the value of `selectors`. None stands for all default ones whose files are given.
        config: holds `ckpt`, `design`, `model` and the selectors' sections, as far as the command has them.

    Attributes:
        entries: labels, each with a built-in name or the mapping of a user's selector.
    """

    def __init__(self, listed: Any, config: Mapping[str, Any]) -> None:
        self._files, self._is_default = section(_Files, config), listed is None
        self.entries, self._options = _entries(listed, self._files), _options(config)
        model = config.get("model", {})
        self._model = model if any(value is not None for value in model.values()) else None

    def check(self, common: Common) -> None:
        """Refuse what cannot run under these settings, before any channel is drawn or read."""
        if "movable" in self.entries.values():
            check_exact_knowledge(
                common.csi.replace(in_training=None) != Csi() or common.run.csi_error_db is not None
            )
        if "exhaustive" in self.entries.values():
            from faa_lightning.selectors._allowed_masks import count_masks

            count_masks(common.array)

    def built(
        self, job: Job, common: Common, system: "System", splits: "Splits", part: str = "test"
    ) -> dict[str, Any]:
        """What `compare` takes, for the channels `part`. A default list shows a checkpoint under its name."""
        from faa_lightning.selectors._base import Selector

        # Files and users' code first: they are what can fail, and the genetic searches take a while.
        order = sorted(self.entries, key=lambda label: _may_take_long(self.entries[label]))
        built = {label: self._build(label, job, common, system, part) for label in order}
        for selector in built.values():
            if isinstance(selector, Selector):
                known = splits.recognised(selector.traits.learned_from, part)
                selector.traits = selector.traits.but(learned_from=known)
        return {
            (self._is_default and built[label].traits.label) or label: built[label] for label in self.entries
        }

    def _build(self, label: str, job: Job, common: Common, system: "System", part: str) -> Any:
        from faa_lightning.selectors._design_files import design_file
        from faa_lightning.selectors._loading import load_selector
        from faa_lightning.selectors._registry import make_selector

        entry, objective = self.entries[label], common.goal.objective

        def designed(name: str) -> Any:
            path = design_file(str(self._files.design), name)
            return load_selector(path, system, objective=objective, **self._options.get(name, {}))

        if isinstance(entry, dict):
            if "_target_" in entry:
                return instantiate_selector(label, entry, system)
            keys = {key: value for key, value in entry.items() if key != "path"}
            return load_selector(str(entry["path"]), system, **keys | {"objective": objective})
        if SELECTORS[entry].stored_in:
            return (
                designed(entry)
                if SELECTORS[entry].stored_in == "design"
                else self._trained(entry, common, system)
            )
        keys = dict(self._options.get(entry, {}))
        if SELECTORS[entry].takes_paths:
            keys.update(data=common.source, part=part)
        if entry == "search" and self._files.design:
            keys["start"] = designed("adaptive")
        if SELECTORS[entry].takes_goal:
            keys.update(dict(common.goal))
        if entry == "search":
            keys.update(threads=job.threads(common.run), min_spacing=common.goal.min_spacing or None)
        return make_selector(entry, system, seed=common.run.seed, cache_dir=job.cache_dir(common.run), **keys)

    def _trained(self, name: str, common: Common, system: "System") -> Any:
        """The selector in `ckpt`. In a default list it may be any method, and gets the keys of all."""
        from faa_lightning.selectors._loading import load_selector

        names = (
            [other for other, row in SELECTORS.items() if row.stored_in == "ckpt"]
            if self._is_default
            else [name]
        )
        keys = {key: value for other in names for key, value in self._options.get(other, {}).items()}
        path = str(self._files.ckpt)
        selector = load_selector(path, system, model=self._model, objective=common.goal.objective, **keys)
        if selector.traits.method is None or (selector.traits.method != name and not self._is_default):
            raise InputError(
                f"ckpt={path} holds {selector.traits.method or 'a design'}, not {name}. Name the right "
                "one in selectors=[…]. A design goes in design=DIR, and your own method in "
                "{name:mine,path:FILE,model:…}."
            )
        return selector


def _may_take_long(entry: Any) -> bool:
    return isinstance(entry, str) and not SELECTORS[entry].stored_in and not SELECTORS[entry].takes_paths


def _is_at_hand(name: str, files: _Files) -> bool:
    """Whether the built-in selector needs no file, or the key for its file is set."""
    key = SELECTORS[name].stored_in
    return key is None or bool(getattr(files, key))


def _entries(listed: Any, files: _Files) -> dict[str, Any]:
    if listed is None:
        listed = [name for name, row in SELECTORS.items() if row.by_default and _is_at_hand(name, files)]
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
        elif not _is_at_hand(entry, files):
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
        if row.settings is None or row.settings._section not in config:
            continue
        values = config[row.settings._section]
        if row.stored_in and isinstance(values, Mapping):
            values = {key: value for key, value in values.items() if value is not None}
        checked = section(row.settings, {row.settings._section: values})
        options[name] = values if row.stored_in else dict(checked)
    return options
