"""Puts the process back as it was, so that no test depends on those that ran before it."""

import contextlib
import gc
import importlib
import logging
import os
import random
import signal
import sys
from pathlib import Path

import matplotlib
import numpy as np
import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, whose threads `_POOLS` has to find)
import torch
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from threadpoolctl import ThreadpoolController

_POOLS = ThreadpoolController()
_SIGNALS = [getattr(signal, f"SIG{name}", None) for name in ("INT", "TERM", "USR1", "USR2")]


@contextlib.contextmanager
def isolated():
    """Start with seeded global generators, and undo every change to the process at the end."""
    with _imports(), _surroundings(), _logging(), _numerics(), _frameworks():
        yield


def _is_installed(path):
    return bool({"site-packages", "dist-packages"} & set(Path(path).parts))


@contextlib.contextmanager
def _imports():
    """Libraries and the project stay loaded. A module from any other folder is forgotten."""
    path, loaded = sys.path[:], set(sys.modules)
    try:
        yield
    finally:
        # Some libraries add a folder of theirs when they are imported, and go on needing it.
        sys.path[:] = path + [entry for entry in sys.path if entry not in path and _is_installed(entry)]
        roots = {Path(entry) for entry in sys.path if Path(entry).is_absolute()}
        new = set(sys.modules) - loaded
        strays = {name for name in new if "." not in name and _is_stray(sys.modules[name], roots)}
        for name in new:
            if name.partition(".")[0] in strays:
                del sys.modules[name]
        if strays:
            importlib.invalidate_caches()


def _is_stray(module, roots):
    spec = getattr(module, "__spec__", None)
    if spec is None:
        return False
    places = list(spec.submodule_search_locations or [spec.origin] * spec.has_location)
    return any(Path(place).parent not in roots and not _is_installed(place) for place in places)


@contextlib.contextmanager
def _surroundings():
    folder, environment, arguments, threshold = Path.cwd(), dict(os.environ), sys.argv[:], gc.get_threshold()
    handlers = {number: signal.getsignal(number) for number in filter(None, _SIGNALS)}
    try:
        yield
    finally:
        os.chdir(folder)
        if dict(os.environ) != environment:
            os.environ.clear()
            os.environ.update(environment)
        sys.argv = arguments
        gc.set_threshold(*threshold)
        for number, handler in handlers.items():
            if handler is not None:  # else it was not set from Python
                signal.signal(number, handler)


def _loggers():
    named = list(logging.root.manager.loggerDict.values())
    return [logging.root, *(logger for logger in named if isinstance(logger, logging.Logger))]


def _setting(logger):
    return logger.level, logger.disabled, logger.propagate, logger.handlers[:], logger.filters[:]


@contextlib.contextmanager
def _logging():
    before, silenced = {logger: _setting(logger) for logger in _loggers()}, logging.root.manager.disable
    try:
        yield
    finally:
        for logger in _loggers():
            # A library's new logger keeps what its import gave it.
            blank = (logging.NOTSET, False, True, [], []) if logger.name.startswith("faa_") else None
            if (setting := before.get(logger, blank)) and setting != _setting(logger):
                level, logger.disabled, logger.propagate, handlers, logger.filters = setting
                for handler in set(logger.handlers) - set(handlers):
                    handler.close()
                logger.handlers[:] = handlers
                logger.setLevel(level)
        if logging.root.manager.disable != silenced:
            logging.disable(silenced)


@contextlib.contextmanager
def _numerics():
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    torch.default_generator.manual_seed(0)
    threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
    deterministic = torch.are_deterministic_algorithms_enabled()
    with _POOLS.limit(limits=None), np.errstate(), torch.set_grad_enabled(torch.is_grad_enabled()):
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            torch.set_default_dtype(dtype)
            if torch.are_deterministic_algorithms_enabled() != deterministic:
                torch.use_deterministic_algorithms(deterministic)


@contextlib.contextmanager
def _frameworks():
    try:
        with matplotlib.rc_context():
            yield
    finally:
        GlobalHydra.instance().clear()
        HydraConfig.instance().cfg = None
        if "file" in (sources := SourcesRegistry.instance().types):  # a command puts its reader there
            sources["file"] = FileConfigSource
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")
        if ranks := sys.modules.get("lightning.fabric.utilities.rank_zero"):
            ranks.rank_zero_only.rank = 0
