"""How kernels are compiled: without the GIL, without allocation, and cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from labor_cli.sampling import keys

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so Numba's reference counting (_nrt) is off: it costs time in inner loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """A function that Python calls."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No cache folder is writable, so every process compiles anew.
        return cast(F, numba.njit(**_OPTIONS)(function))


def helper(function: F) -> F:
    """A function that only kernels call, and that is inlined into them."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


hash32 = helper(keys.hash32)
