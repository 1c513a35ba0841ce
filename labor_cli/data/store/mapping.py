"""Arrays that are mapped from files, and which of their pages are in memory."""

import errno
import mmap
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from labor_cli import machine
from labor_cli.data.arrays import mapping_of
from labor_cli.errors import LaborError
from labor_cli.graph import Array
from labor_cli.units import format_bytes


def _fits(size: int) -> bool:
    return size <= 0.8 * machine.room_for_cache()


def map_array(path: Path, changeable: bool = False) -> Array:
    """A `changeable` array can be changed in memory, never on disk, provided that it fits in memory.

    Linux reserves room for every page that could be changed, and refuses a file that is larger than that.
    """
    size = path.stat().st_size
    if changeable and size < machine.total_memory() and not machine.has_process_limit():
        with suppress(OSError):
            return np.asarray(np.load(path, mmap_mode="c"))
    try:
        return np.asarray(np.load(path, mmap_mode="r"))
    except OSError as error:
        if error.errno != errno.ENOMEM:
            raise
        raise LaborError(
            f"cannot map {path}: its {format_bytes(size)} are past this process's limit on address space. "
            "Raise ulimit -v."
        ) from error


def level_cache(array: Array | None) -> None:
    """Put a mapped array in the same state before every measurement, so that none gains from the one before.

    An array that fits in memory is read in. Of one that does not, the cached pages are dropped, and
    with them any change made in memory.
    """
    if array is None or (mapping := mapping_of(array)) is None or not array.size:
        return
    if _fits(array.nbytes):
        array.reshape(-1)[:: mmap.PAGESIZE // array.itemsize].max()
        return
    if drop_pages(array) and isinstance(mapping.base, mmap.mmap):
        # Rows are read here and there, so reading on would only evict.
        mapping.base.madvise(mmap.MADV_RANDOM)


def drop_pages(array: Array) -> bool:
    """Have a mapped array read from the disk again, and lose any change to it. False if that cannot be."""
    mapping = mapping_of(array)
    if mapping is not None and isinstance(mapping.base, mmap.mmap):
        with suppress(AttributeError, OSError), open(str(mapping.filename), "rb") as file:
            mapping.base.madvise(mmap.MADV_DONTNEED)
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            return True
    return False


def drop_from_cache(path: Path) -> None:
    """A file that was just written lies in small pages. Read anew, it can get huge ones."""
    with suppress(AttributeError, OSError), path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def prefer_huge_pages(array: Array) -> None:
    """For a mapped array that is read here and there. Linux grants them on some file systems.

    Each takes 2 MB from the disk at once, which would be waste for an array that does not fit in memory.
    """
    mapping = mapping_of(array)
    if mapping is not None and isinstance(mapping.base, mmap.mmap) and _fits(array.nbytes):
        with suppress(AttributeError, OSError):
            mapping.base.madvise(mmap.MADV_HUGEPAGE)
