"""How kernels are compiled: without the GIL, without allocation, and cached on disk."""

import hashlib
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from labor_cli import progress
from labor_cli.sampling import keys, spec

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so Numba's reference counting (_nrt) is off: it costs time in inner loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _sources_digest() -> str:
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(keys.__file__), Path(spec.__file__)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _KernelCache(FunctionCache):
    """Numba's disk cache, with two changes.

    Numba watches only a kernel's own file, so a change to a helper would leave stale code in use. And
    before a load it imports all that a compilation would need, which takes half a second.
    """

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return *super()._index_key(signature, codegen), _sources_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:
            return super().load_overload(signature, context)


def kernel(function: F) -> F:
    """A function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # No cache folder is writable, so every process compiles anew.
        compiled._cache = _KernelCache(function)
    return cast(F, compiled)


def helper(function: F) -> F:
    """A function that only kernels call, and that is inlined into them."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


hash32 = helper(keys.hash32)


class _Watch(event.Listener):
    """Shows compilation as progress, and adds up its time. Numba compiles one function at a time."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._task = 0.0, 0, ExitStack()

    def on_start(self, happening: Any) -> None:
        if self._depth:
            self._depth += 1
        elif happening.data["dispatcher"].py_func.__module__.startswith("labor_cli."):
            self._depth, self._began = 1, time.perf_counter()
            self._task.enter_context(progress.task("compiling kernels, on first use only"))

    def on_end(self, happening: Any) -> None:
        if self._depth == 1:
            self.seconds += time.perf_counter() - self._began
            self._task.close()
        self._depth = max(0, self._depth - 1)


compilation = _Watch()
event.register("numba:compile", compilation)
