"""This machine's cores and memory."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def _numbers(path: str) -> list[int]:
    try:
        return [int(word) for word in Path(path).read_text().split()]
    except (OSError, ValueError):
        return []


def cores() -> int:
    """The cores that this process may use, shared out among the ranks of `torchrun` on this machine."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if len(quota := _numbers("/sys/fs/cgroup/cpu.max")) == 2:
        count = min(count, -(-quota[0] // quota[1]))
    return max(1, count // int(os.environ.get("LOCAL_WORLD_SIZE", 1)))


def available_memory() -> int:
    available = int(psutil.virtual_memory().available)
    for limit in _numbers("/sys/fs/cgroup/memory.max"):
        available = min(available, limit - resident_memory())
    return max(0, available)


def resident_memory() -> int:
    return int(psutil.Process().memory_info().rss)


def _status(field: str) -> int | None:
    with suppress(OSError):
        if match := re.search(rf"{field}:\s+(\d+) kB", Path("/proc/self/status").read_text()):
            return int(match[1]) * 1024
    return None


def peak_memory() -> int:
    """The most memory resident since `reset_peak_memory`. Outside Linux, what is resident now."""
    return _status("VmHWM") or resident_memory()


def _allocator(function: str, *args: int) -> None:
    """Call the GNU C library's allocator, where that is the one in use."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), function):
        getattr(libc, function)(*args)


def reset_peak_memory() -> None:
    _allocator("malloc_trim", 0)
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def keep_freed_memory() -> None:
    """Reuse freed memory in place of handing it back, which spares every batch its page faults.

    This holds for the whole process, so the command line calls it and the library does not.
    """
    _allocator("mallopt", _M_MMAP_MAX, 0)
    _allocator("mallopt", _M_TRIM_THRESHOLD, 2**31 - 1)


@contextmanager
def memory_limit(extra: int) -> Iterator[None]:
    """Make allocations fail past `extra` more bytes. Left alone, Linux would kill the process instead."""
    if sys.platform != "linux" or (used := _status("VmData")) is None:
        yield
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    limit = used + extra if soft == resource.RLIM_INFINITY else min(soft, used + extra)
    resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))
