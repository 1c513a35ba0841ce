"""The cores and the memory that this process may use, and what it holds now.

A container or a scheduler such as Slurm sets limits through Linux's control groups. A limit may stand on this
process's own group or on any group above it, in version 1 or 2 of the interface.
"""

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

if sys.platform != "win32":
    import resource

PROC = Path("/proc/self")
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4

_outer_limits: list[tuple[int, int]] = []
"""The limits on data that were in force before each open `_data_limit`."""


class MemoryLimit(NamedTuple):
    """`held` leaves out the cached pages of files, which the system gives back when memory is short."""

    limit: int
    held: int


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(*paths: Path) -> list[int]:
    """The positive numbers in these files. No limit is written as `max` or as -1."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdecimal()]


def _own_groups() -> dict[str, str]:
    """This process's group by controller. Version 2 has one for all, under the empty name."""
    groups: dict[str, str] = {}
    for line in _text(PROC / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), group)
    return groups


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _group_folders(controller: str) -> Iterator[Path]:
    """The folder of this process's group, and those of the groups above it that can be seen."""
    groups = _own_groups()
    for line in _text(PROC / "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        if system.startswith("cgroup2 "):
            group = groups.get("")
        elif system.startswith("cgroup ") and controller in system.split()[-1].split(","):
            group = groups.get(controller)
        else:
            continue
        mounted_group, top = (Path(_unescaped(word)) for word in mount.split()[3:5])
        if group is not None and ".." not in group and Path(group).is_relative_to(mounted_group):
            below = Path(group).relative_to(mounted_group)
            yield from (top / each for each in (below, *below.parents))
        else:
            yield top


def _group_memory_limits() -> Iterator[MemoryLimit]:
    for folder in _group_folders("memory"):
        names = ("memory.max", "memory.high", "memory.limit_in_bytes")
        if limits := _numbers(*(folder / name for name in names)):
            stat = dict(re.findall(r"(\w+) (\d+)", _text(folder / "memory.stat")))
            kinds = ("anon", "shmem") if "anon" in stat else ("total_rss", "total_shmem")
            yield MemoryLimit(min(limits), sum(int(stat.get(kind, 0)) for kind in kinds))


def _group_core_limits() -> Iterator[int]:
    for folder in _group_folders("cpu"):
        numbers = _numbers(folder / "cpu.max", folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(numbers) == 2:
            quota, period = numbers
            yield math.ceil(quota / period)


def _local_ranks() -> int:
    """How many processes `torchrun` started on this machine. They share its cores and its memory."""
    return max(1, int(os.environ.get("LOCAL_WORLD_SIZE", 1)))


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([count, *_group_core_limits()]) // _local_ranks())


def _status() -> dict[str, int]:
    """Linux's figures for this process, in bytes. Elsewhere there are none."""
    text = _text(Path("/proc/self/status"))
    return {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", text)}


def _process_limits() -> Iterator[MemoryLimit]:
    """Those of `ulimit -d` and `ulimit -v`."""
    if sys.platform != "linux":
        return
    for kind, field in ((resource.RLIMIT_DATA, "VmData"), (resource.RLIMIT_AS, "VmSize")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield MemoryLimit(limit, _status().get(field, 0))


def has_process_limit() -> bool:
    return any(_process_limits())


def total_memory() -> int:
    """The machine's memory, or the least limit that is set on this process."""
    limits = [each.limit for each in (*_group_memory_limits(), *_process_limits())]
    return min([int(psutil.virtual_memory().total), *limits])


def available_memory() -> int:
    """This process's share of what is free. Cached pages of files count as free."""
    shared = [int(psutil.virtual_memory().available), *(cap - held for cap, held in _group_memory_limits())]
    own = [cap - held for cap, held in _process_limits()]
    return max(0, min([min(shared) // _local_ranks(), *own]))


def room_for_cache() -> int:
    """What is left for the pages of files, which all processes share."""
    return min(int(psutil.virtual_memory().available), total_memory() - held_memory())


def held_memory() -> int:
    """What this process has resident, without the pages of mapped files."""
    return _status().get("RssAnon") or int(psutil.Process().memory_info().rss)


def peak_held_memory() -> int:
    """The most `held_memory` since `reset_peak_memory`. Outside Linux, what is held now."""
    status = _status()
    if not {"VmHWM", "VmRSS", "RssAnon"} <= status.keys():
        return held_memory()
    return status["RssAnon"] + max(0, status["VmHWM"] - status["VmRSS"])


def reset_peak_memory() -> None:
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _allocator(function: str, *args: int) -> None:
    """Call the GNU C library's allocator, where that is the one in use."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), function):
        getattr(libc, function)(*args)


def keep_freed_memory() -> None:
    """Reuse freed memory in place of handing it back, which spares every batch its page faults.

    This holds for the whole process, so the command line calls it and the library does not.
    """
    _allocator("mallopt", _M_MMAP_MAX, 0)
    _allocator("mallopt", _M_TRIM_THRESHOLD, 2**31 - 1)


def return_freed_memory() -> None:
    _allocator("malloc_trim", 0)


@contextmanager
def _data_limit(limits: tuple[int, int]) -> Iterator[None]:
    _outer_limits.append(resource.getrlimit(resource.RLIMIT_DATA))
    try:
        resource.setrlimit(resource.RLIMIT_DATA, limits)
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, _outer_limits.pop())


def memory_limit(extra: int) -> AbstractContextManager[None]:
    """Make allocations fail past `extra` more bytes. Left alone, Linux would kill the process instead."""
    if (used := _status().get("VmData")) is None:
        return nullcontext()
    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    limit = used + extra if soft == resource.RLIM_INFINITY else min(soft, used + extra)
    return _data_limit((limit, hard))


def no_memory_limit() -> AbstractContextManager[None]:
    """Lift `memory_limit` for code that aborts the process when an allocation fails, as LLVM does."""
    return _data_limit(_outer_limits[0]) if _outer_limits else nullcontext()
