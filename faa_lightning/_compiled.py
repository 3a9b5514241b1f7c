"""The one way that kernels are compiled: cached on disk, and free of the interpreter lock."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and Inf keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


@functools.cache
def _kernel_sources() -> bytes:
    """A digest of every module of the package that defines a kernel, this one included."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        if b"@kernel" in (source := path.read_bytes()):
            digest.update(source)
    return digest.digest()


class _PackageCache(FunctionCache):
    """Numba's disk cache, made stale by a change to any kernel.

    A compiled kernel holds a copy of each kernel that it calls. Numba itself watches the caller's file
    alone, so after an upgrade it would go on running the old copy.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = IndexDataCacheFile(self._cache_path, self._impl.filename_base, _kernel_sources())

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk costs the next process a compilation. It is no reason to stop this one.
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def kernel(function: _Function) -> _Function:
    """Compile with Numba on first use. Constants that a kernel reads belong in a module with kernels."""
    compiled = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    # Numba raises this if no folder is writable. Each process then compiles for itself.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _PackageCache(function)
    return cast(_Function, compiled)


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """For contiguous arrays. Numba's slice assignment is several times slower, to compile and to run."""
    flat_target, flat_source = target.ravel(), source.ravel()
    for i in range(len(flat_target)):
        flat_target[i] = flat_source[i]
