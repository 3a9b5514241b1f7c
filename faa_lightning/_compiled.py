"""The one way that kernels are compiled: cached on disk, and free of the interpreter lock."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and Inf keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: _Function) -> _Function:
    """Compile with Numba.

    Numba's cache notices edits to the kernel's own file only. After changing a kernel that another
    file calls, run `make clean`.
    """
    compiler = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
    return cast(_Function, compiler(function))


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """For contiguous arrays. Numba's slice assignment is several times slower, to compile and to run."""
    flat_target, flat_source = target.ravel(), source.ravel()
    for i in range(len(flat_target)):
        flat_target[i] = flat_source[i]
