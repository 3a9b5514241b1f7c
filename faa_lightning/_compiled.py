"""The one way that kernels are compiled: cached on disk, and free of the interpreter lock."""

import contextlib
import functools
import gc
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

logger = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and Inf keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


@functools.cache
def _kernel_sources() -> bytes:
    """A digest of every module of the package that defines a kernel or a part of one, this one included."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        if b"@kernel" in (source := path.read_bytes()) or b"@intrinsic" in source:
            digest.update(source)
    return digest.digest()


@functools.cache
def _announce(outlook: str) -> None:
    """Explain the wait, once in a process. A script that has not set up logging shows only warnings."""
    level = logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING
    logger.log(level, "Compiling kernels for this machine, which can take up to a minute. %s", outlook)


class _NoCache(NullCache):
    """For a machine on which no folder is writable."""

    def load_overload(self, signature: Any, context: Any) -> None:
        _announce("To have that happen only once, set NUMBA_CACHE_DIR to a folder that can be written.")


class _PackageCache(FunctionCache):
    """Numba's disk cache, made stale by a change to any kernel.

    A compiled kernel holds a copy of each kernel that it calls. Numba itself watches the caller's file
    alone, so after an upgrade it would go on running the old copy.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = IndexDataCacheFile(self._cache_path, self._impl.filename_base, _kernel_sources())

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = super().load_overload(signature, context)
        if compiled is None:
            _announce("It happens only once for each kernel.")
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk costs the next process a compilation. It is no reason to stop this one.
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


class _LinkedLibrary(JITCodeLibrary):
    """The code of a kernel that only runs as a part of its callers, and is optimised with them.

    Numba would optimise it and make machine code of it at every level of the calls above it.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage


class _LinkingCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


# Numba's options for a function that nothing but kernels may call.
CALLEE_OPTIONS = {"pipeline_class": _LinkingCompiler}


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it. Numba would compile it anew for each constant that it is given."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template([unliteral(argument) for argument in arguments], keywords)


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it.

    The code that unpacks Python's arguments often takes longer to compile than the kernel itself. So other
    kernels are handed a twin without it, which is cached as a part of them.
    """

    def __init__(self, function: Callable[..., Any], *, allocates: bool) -> None:
        options = {
            "nopython": True,
            "nogil": True,
            "fastmath": _FAST_MATH,
            "error_model": "numpy",
            "no_cfunc_wrapper": True,
            "_nrt": allocates,
        }
        self._callee = _Callee(function, {}, options | {"no_cpython_wrapper": True}, **CALLEE_OPTIONS)
        super().__init__(function, {}, options)
        try:
            self._cache = _PackageCache(function)
        except RuntimeError:
            self._cache = _NoCache()

    @global_compiler_lock
    def compile(self, signature: Any) -> Any:
        """The compiler makes millions of objects, which the garbage collector would scan over and over."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_


def kernel(function: _Function) -> _Function:
    """Compile with Numba on first use. Constants that a kernel reads belong in a module with kernels."""
    return cast(_Function, _Kernel(function, allocates=True))


def kernel_in_place(function: _Function) -> _Function:
    """A `kernel` that makes no array and returns none.

    It counts no references to its arrays, so it is quicker to compile and to call.
    """
    return cast(_Function, _Kernel(function, allocates=False))


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """For contiguous arrays. Numba's slice assignment is several times slower, to compile and to run."""
    flat_target, flat_source = target.ravel(), source.ravel()
    for i in range(len(flat_target)):
        flat_target[i] = flat_source[i]
