"""The one way that kernels are compiled: cached on disk, and free of the interpreter lock.

A compiled kernel holds a copy of each kernel that it calls. Numba's cache watches the caller's file alone,
so after an upgrade it would go on running the old copy. Here a change to any kernel makes all of them stale.
"""

import contextlib
import functools
import hashlib
import importlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

logger = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and Inf keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


@functools.cache
def _kernel_sources() -> bytes:
    """A digest of every module of the package that defines a kernel, a part of one, or how it is compiled."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or b"@intrinsic" in source or path.stem == "_numba_shortcuts":
            digest.update(source)
    return digest.digest()


@functools.cache
def _announce(kept: bool) -> None:
    """Explain the wait, once in a process. A script that has not set up logging shows only warnings."""
    level = logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING
    outlook = (
        "It happens only once for each kernel."
        if kept
        else "To have that happen only once, set NUMBA_CACHE_DIR to a folder that can be written."
    )
    wait = "up to a minute" if _shortcuts else f"a few minutes with Numba {numba.__version__}"
    logger.log(level, "Compiling kernels for this machine, which can take %s. %s", wait, outlook)


def _working_shortcuts() -> ModuleType | None:
    try:
        shortcuts = importlib.import_module(f"{__package__}._numba_shortcuts")
        shortcuts.verify(_OPTIONS, _kernel_sources())
    except Exception as error:  # nobody can say how a future Numba will fail
        logger.debug("Kernels use plain njit, since Numba's inner classes have changed: %r", error)
        return None
    return shortcuts


_shortcuts = _working_shortcuts()

# Numba's options for a function that nothing but kernels may call.
CALLEE_OPTIONS: dict[str, Any] = _shortcuts.CALLEE_OPTIONS if _shortcuts else {}


def _plain_kernel(function: Callable[..., Any]) -> Any:
    """`njit`, cached in a folder that is named after all kernels' sources, or not cached at all."""
    configured = numba.config.CACHE_DIR
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for root in filter(None, (configured, Path(__file__).with_name("__pycache__"), Path(home, "numba"))):
        folder = Path(root, f"kernels-{_kernel_sources().hex()[:16]}")
        numba.config.CACHE_DIR = str(folder)
        try:
            compiled = numba.njit(cache=True, **_OPTIONS)(function)
            # Numba silently takes another folder if it cannot write this one.
            if Path(compiled.stats.cache_path).is_relative_to(folder):
                return compiled
        except (RuntimeError, AttributeError):
            continue
        finally:
            numba.config.CACHE_DIR = configured
    return numba.njit(**_OPTIONS)(function)


def _announce_plain_kernels() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            with contextlib.suppress(AttributeError, KeyError):
                compiling = started.data["dispatcher"]
                if compiling in _plain_kernels:
                    _announce(compiling.stats.cache_path is not None)

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Listener())


_plain_kernels: list[Any] = []
if not _shortcuts:
    with contextlib.suppress(ImportError, AttributeError, TypeError):
        _announce_plain_kernels()


def _compile(function: _Function, *, allocates: bool) -> _Function:
    if _shortcuts:
        return _shortcuts.Kernel(function, _OPTIONS, _kernel_sources(), _announce, allocates=allocates)
    _plain_kernels.append(_plain_kernel(function))
    return cast(_Function, _plain_kernels[-1])


def kernel(function: _Function) -> _Function:
    """Compile with Numba on first use. Constants that a kernel reads belong in a module with kernels."""
    return _compile(function, allocates=True)


def kernel_in_place(function: _Function) -> _Function:
    """A `kernel` that makes no array and returns none.

    It counts no references to its arrays, so it is quicker to compile and to call.
    """
    return _compile(function, allocates=False)


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """For contiguous arrays. Numba's slice assignment is several times slower, to compile and to run."""
    flat_target, flat_source = target.ravel(), source.ravel()
    for i in range(len(flat_target)):
        flat_target[i] = flat_source[i]
