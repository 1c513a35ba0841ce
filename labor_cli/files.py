"""Atomic writes and disk space."""

import errno
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from labor_cli.errors import LaborError
from labor_cli.units import format_bytes

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ABANDONED_SECONDS = 3600


class CannotWrite(LaborError):
    """A file was not written. What stood under its name is unchanged."""


def sync(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, on the systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_partial_files(folder: Path, older_than: float = _ABANDONED_SECONDS) -> None:
    """Remove what `replacing` was writing when its process was killed."""
    try:
        partial = list(folder.glob(f".{'[0-9a-f]' * 12}.partial"))
    except OSError:  # Another process has just removed the folder, as each rank does with its checkpoints.
        return
    for path in partial:
        with suppress(OSError):
            if time.time() - path.stat().st_mtime >= older_than:
                path.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a file to write. Whatever happens, `path` then holds all of that, or what it held before."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_partial_files(path.parent)
        yield scratch
        sync(scratch)
        scratch.replace(path)
    except OSError as error:
        reason = "the disk is full" if error.errno in NO_ROOM else error.strerror or error
        raise CannotWrite(f"cannot write {path}: {reason}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
    _sync_folder(path.parent)


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def folder_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@contextmanager
def disk_full(what: str, folder: Path) -> Iterator[None]:
    """For work in the store: says what did not fit, and how to go on."""
    try:
        yield
    except (OSError, CannotWrite) as error:
        cause = error.__cause__ if isinstance(error, CannotWrite) else error
        if getattr(cause, "errno", None) not in NO_ROOM:
            raise
        raise CannotWrite(
            f"the disk is full: {what} does not fit in {folder}. Make room, or set LABOR_HOME."
        ) from error


def require_space(folder: Path, needed: int, purpose: str) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise LaborError(
            f"not enough disk space: {purpose} needs {format_bytes(needed)} and {folder} has "
            f"{format_bytes(free)} free. Make room, or set LABOR_HOME to a larger disk."
        )
