"""Reading rows of a table that is mapped from a file, and that is not in memory.

Left to itself, each row stops the thread until the disk has answered. So the system is first told which pages
are wanted, in the order of the file, and the disk works on many at once. Where it cannot be told, the rows
come one by one, and are the same.

A table is a contiguous tensor on the host, with a row for each entry of its first dimension.
"""

import ctypes
import mmap
import sys
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise, zip_longest

import numpy as np
import torch
from torch import Tensor

from labor_cli.graph import Array

if sys.platform != "win32":
    import resource

PAGE = mmap.PAGESIZE
WINDOW_BYTES = 16 << 20
"""Rows are asked for this much at a time, so that the first are not evicted before their turn."""
_GAP_BYTES = 16 << 10
"""Rows that are no further apart are read in one request, which costs less than two."""
_REQUEST_BYTES = 128 << 10
"""Linux may cut a longer request short."""
_PROBES = (1, 16, 256)


@cache
def _madvise() -> Callable[[int, int, int], int] | None:
    """The C library's. It takes an address, so it needs neither the file nor the object that mapped it."""
    if not hasattr(mmap, "MADV_WILLNEED") or not (call := getattr(ctypes.CDLL(None), "madvise", None)):
        return None
    call.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
    return call


def _waits_for_disk() -> int:
    """How often this thread has had to wait for a page so far."""
    return resource.getrusage(getattr(resource, "RUSAGE_THREAD", resource.RUSAGE_SELF)).ru_majflt


def row_bytes(table: Tensor) -> int:
    return table.nbytes // len(table)


def _as_bytes(table: Tensor) -> Array:
    """NumPy lacks some of torch's types, but reads on this thread alone."""
    return table.view(-1).view(torch.uint8).view(len(table), -1).numpy()


def are_on_disk(table: Tensor, rows: Tensor) -> bool:
    """Whether enough of the `rows` are not in memory to make it worth asking for all of them.

    It touches a few, and sees if that made it wait. Linux's `mincore` would be no help for a shared store, as
    it calls every page of a file present unless the caller may write to the file.
    """
    if _madvise() is None or not len(rows) or not table.numel():
        return False
    entries, before = _as_bytes(table), _waits_for_disk()
    for count in _PROBES:
        evenly = (np.arange(count) + 0.5) / count
        entries[rows.numpy()[(evenly * len(rows)).astype(int)], (evenly * entries.shape[1]).astype(int)]
        if _waits_for_disk() > before:
            return True
    return False


def _requests(table: Tensor, rows: Array) -> tuple[Array, Array]:
    """For rows in rising order: where each request begins, as an address, and its length."""
    starts = table.data_ptr() + rows * row_bytes(table)
    low, high = starts // PAGE * PAGE, starts + row_bytes(table)
    firsts = np.flatnonzero(np.append(True, low[1:] - high[:-1] > _GAP_BYTES))
    return low[firsts], high[np.append(firsts[1:], len(rows)) - 1] - low[firsts]


def _ask_for(table: Tensor, rows: Array) -> None:
    """It does not wait. A refusal costs only time, so it is not looked at."""
    if madvise := _madvise():
        for start, length in zip(*(each.tolist() for each in _requests(table, rows)), strict=True):
            for done in range(0, length, _REQUEST_BYTES):
                madvise(start + done, min(_REQUEST_BYTES, length - done), mmap.MADV_WILLNEED)


def _bytes_so_far(table: Tensor, rows: Array) -> Array:
    """For rows in rising order: about how much memory the pages take that are read up to each."""
    size = row_bytes(table)
    apart = np.diff(rows, prepend=rows[:1] - len(table)) * size
    return np.cumsum(np.where(apart - size <= _GAP_BYTES, apart, size + PAGE))


def page_bytes(table: Tensor, rows: Tensor) -> int:
    """About how much memory the pages of the `rows` take. Narrow rows take far more than their own size."""
    return int(_bytes_so_far(table, np.sort(rows.numpy()))[-1])


def _windows(table: Tensor, rows: Array) -> Iterator[slice]:
    """The parts of `rows`, which rise. While the caller reads one, the disk is fetching the next."""
    numbers = _bytes_so_far(table, rows) // WINDOW_BYTES
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(rows)]
    parts = [slice(*ends) for ends in pairwise(edges)]
    _ask_for(table, rows[parts[0]])
    for part, following in zip_longest(parts, parts[1:]):
        if following:
            _ask_for(table, rows[following])
        yield part


def copy_rows(table: Tensor, rows: Tensor, out: Tensor) -> Tensor:
    """Fill `out` with `table[rows]`, for rows that `are_on_disk`. It needs room for three windows more."""
    source, target = _as_bytes(table), _as_bytes(out)
    places = np.argsort(rows.numpy())
    rising = rows.numpy()[places]
    for part in _windows(table, rising):
        target[places[part]] = source[rising[part]]
    return out


def read_in(table: Tensor, rows: Tensor) -> None:
    """Bring rows that `are_on_disk` into the system's cache, which must have room for their `page_bytes`."""
    source, rising = _as_bytes(table), np.sort(rows.numpy())
    in_each_page = np.append(np.arange(0, source.shape[1], PAGE), -1)
    for part in _windows(table, rising):
        source[rising[part, None], in_each_page]
