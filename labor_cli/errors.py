"""Errors that are meant for the user: each names a cause and a way out."""

import difflib
import importlib.util
from collections.abc import Iterable


class LaborError(Exception):
    """A run or a check failed. The command line exits with 1."""

    exit_code = 1


class InputError(LaborError, ValueError):
    """An option or a file cannot be used. The command line exits with 2."""

    exit_code = 2


class BackendUnusable(LaborError):
    """A back end cannot run on this device, though another might."""


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not in `known`, with the nearest one if any is near."""
    names = list(known)
    near = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f"Did you mean '{near[0]}'?" if near else f"Choose from {', '.join(names)}."
    return InputError(f"unknown {what} {name!r}. {hint}")


def require(package: str, extra: str, purpose: str) -> None:
    """Fail with the install command unless `package` is installed. Imports nothing."""
    if importlib.util.find_spec(package) is None:
        raise InputError(f"{purpose} needs {package}. In the labor checkout, run: pip install '.[{extra}]'")


def is_out_of_memory(error: BaseException) -> bool:
    """torch says so in a RuntimeError, in words that depend on the library that failed."""
    signs: tuple[str, ...] = ("can't allocate memory", "out of memory", "bad_alloc", "ALLOC_FAILED")
    signs += ("could not create a primitive", "could not execute a primitive")  # oneDNN gives no cause.
    said = isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
    return said or isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError"


def exhausted(error: BaseException) -> str:
    """Which memory an error from `is_out_of_memory` speaks of."""
    on_gpu = any(name in str(error) for name in ("CUDA", "CUBLAS", "HIP"))
    return "the GPU is out of memory" if on_gpu else "out of memory"


def explained(error: Exception) -> str:
    """Any error, as the user is told of it."""
    if isinstance(error, LaborError):
        return str(error)
    if is_out_of_memory(error):
        return f"{exhausted(error)}. Lower --batch-size, --fanout or --threads."
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error}."
    return f"{type(error).__name__}: {error} (unexpected; --debug shows where)"
