"""Quicker compilation and calls of kernels, by way of Numba's inner classes.

Any release of Numba may change those. So `_compiled.py` uses this module only if it imports and `verify`
passes, and takes plain `njit` otherwise.
"""

import contextlib
import gc
import inspect
import pickle
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

# The release that the tests run on. Any other has to pass a trial first.
_TESTED_RELEASE = "0.68."

# Is told that a kernel has to be compiled, and whether the result will be kept.
Announce = Callable[[bool], None]


class _NoCache(NullCache):
    """For a machine on which no folder is writable."""

    def __init__(self, announce: Announce) -> None:
        self._announce = announce

    def load_overload(self, signature: Any, context: Any) -> None:
        self._announce(False)


class _PackageCache(FunctionCache):
    """Numba's disk cache, made stale by a change to `sources`, the digest of all kernels."""

    _cache_file: Any

    def __init__(self, function: Callable[..., Any], sources: bytes, announce: Announce) -> None:
        super().__init__(function)
        if not isinstance(self._cache_file, IndexDataCacheFile):
            raise TypeError("Numba keeps its index elsewhere, so it would not see the digest")
        self._cache_file = IndexDataCacheFile(self._cache_path, self._impl.filename_base, sources)
        self._announce = announce

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, context)
        except (EOFError, pickle.UnpicklingError):  # a file that was cut short
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            self._announce(True)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk costs the next process a compilation. It is no reason to stop this one.
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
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


class Kernel(CPUDispatcher):
    """A kernel as Python calls it.

    The code that unpacks Python's arguments often takes longer to compile than the kernel itself. So other
    kernels are handed a twin without it, which is cached as a part of them.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        options: dict[str, Any],
        sources: bytes,
        announce: Announce,
        *,
        allocates: bool,
    ) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True, "_nrt": allocates}
        self._callee = _Callee(function, {}, options | {"no_cpython_wrapper": True}, **CALLEE_OPTIONS)
        super().__init__(function, {}, options)
        try:
            self._cache = _PackageCache(function, sources, announce)
        except RuntimeError:
            self._cache = _NoCache(announce)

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


def _trial_callee(values: np.ndarray, factor: int) -> float:
    return factor * values[0]


def _trial_caller(values: np.ndarray) -> float:
    return _trial_kernel(values, 2) + _trial_kernel(values[1:], 3)


_trial_kernel: Any = None


def verify(options: dict[str, Any], sources: bytes) -> None:
    """Raise an exception unless Numba's inner classes are as this module expects them."""
    global _trial_kernel
    for subclass in (_NoCache, _PackageCache, _LinkedLibrary, _LinkingCompiler, _Callee, Kernel):
        for name, ours in vars(subclass).items():
            if name != "__init__" and inspect.isfunction(ours):
                theirs = getattr(subclass.__mro__[1], name)
                if len(inspect.signature(theirs).parameters) != len(inspect.signature(ours).parameters):
                    raise TypeError(f"{theirs.__qualname__} takes other arguments")
    _trial_kernel = Kernel(_trial_callee, options, sources, lambda kept: None, allocates=False)
    caller = Kernel(_trial_caller, options, sources, lambda kept: None, allocates=True)
    # The trial is cached like any kernel, so only the first process waits for it.
    if not numba.__version__.startswith(_TESTED_RELEASE) and caller(np.array([5.0, 7.0])) != 31:
        raise ArithmeticError("a trial kernel gave a wrong result")
