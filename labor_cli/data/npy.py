"""Arrays in chunks: those in NumPy's file format, without pickles, and those in memory."""

import hashlib
import math
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeVar

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import DTypeLike

from labor_cli import machine
from labor_cli.data import limits
from labor_cli.errors import InputError
from labor_cli.graph import Array

CHUNK_BYTES = 1 << 23
_HEADER_BYTES = 128
"""NumPy pads the header of any vector or matrix to this."""
Chunk = TypeVar("Chunk")


def read_ahead(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """A second thread makes the next chunk while the caller works on this one."""
    if machine.has_process_limit():  # A thread's stack and heap would count against it.
        yield from chunks
        return
    with ThreadPoolExecutor(1) as thread:
        following = thread.submit(next, chunks, None)
        while (chunk := following.result()) is not None:
            following = thread.submit(next, chunks, None)
            yield chunk


def row_blocks(whole: Array) -> Iterator[Array]:
    whole = np.atleast_1d(whole)
    step = max(1, CHUNK_BYTES // max(1, whole[:1].nbytes))
    return (whole[at : at + step] for at in range(0, len(whole), step))


class NpyAppender:
    """A .npy file that grows by rows. Its header is written last, when the length is known."""

    def __init__(self, path: Path, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self.rows, self.row_shape = 0, tuple[int, ...]()
        self.digest = hashlib.sha256()
        """Of the values, without the header."""
        self._file = path.open("wb")
        self._file.write(bytes(_HEADER_BYTES))

    def append(self, rows: Array) -> None:
        content = np.ascontiguousarray(rows, self.dtype).data
        self._file.write(content)
        self.digest.update(content)
        self.rows, self.row_shape = self.rows + len(rows), rows.shape[1:]

    def __enter__(self) -> "NpyAppender":
        return self

    def __exit__(self, *_: object) -> None:
        header = {"descr": self.dtype.str, "fortran_order": False, "shape": (self.rows, *self.row_shape)}
        with self._file:
            self._file.seek(0)
            npy_format.write_array_header_1_0(self._file, header)


class ArrayFiles:
    """The .npy files of a dataset that is being written, each with the hash of its values."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.digests: dict[str, str] = {}

    @contextmanager
    def appending(self, name: str, dtype: DTypeLike) -> Iterator[NpyAppender]:
        with NpyAppender(self.folder / f"{name}.npy", dtype) as out:
            yield out
        self.digests[name] = out.digest.hexdigest()

    def save(self, name: str, values: Array) -> None:
        with self.appending(name, values.dtype) as out:
            out.append(values)

    def discard(self, *names: str) -> None:
        """Take back arrays, whole or half written, that turned out to have a fault."""
        for name in names:
            (self.folder / f"{name}.npy").unlink(missing_ok=True)
            self.digests.pop(name, None)


class NpyStream:
    """An array in a .npy file, or under `key` in a .npz file."""

    def __init__(self, path: Path, key: str | None = None) -> None:
        self.path, self.key = path, key
        self.where = str(path) if key is None else f"{path} ({key})"
        with self._open() as (file, size):
            version = npy_format.read_magic(file)
            read = npy_format.read_array_header_1_0 if version == (1, 0) else npy_format.read_array_header_2_0
            self.shape, self.fortran_order, self.dtype = read(file)
            self._data_start = file.tell()
        if self.dtype.hasobject:
            raise InputError(
                f"{self.where} holds pickled objects, which are never loaded. Save plain arrays."
            )
        self.size = math.prod(self.shape)
        if self._data_start + self.size * self.dtype.itemsize > size:
            raise InputError(f"{self.where} is truncated: it is too short for its shape, {self.shape}.")

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], int]]:
        if self.key is None:
            with self.path.open("rb") as file:
                yield file, self.path.stat().st_size
            return
        with zipfile.ZipFile(self.path) as archive:
            if f"{self.key}.npy" not in archive.namelist():
                raise InputError(f"{self.path} has no array named {self.key!r}.")
            member = archive.getinfo(f"{self.key}.npy")
            limits.check_expansion(self.where, member.compress_size, member.file_size)
            with archive.open(member) as packed:
                yield packed, member.file_size

    def flat(self, chunk: int, start: int = 0, stop: int | None = None) -> Iterator[Array]:
        """Elements `start` to `stop` in storage order, `chunk` at a time."""
        stop = self.size if stop is None else stop
        width = self.dtype.itemsize
        with self._open() as (file, _):
            file.seek(self._data_start + start * width)
            for at in range(start, stop, chunk):
                count = min(chunk, stop - at)
                yield np.frombuffer(file.read(count * width), self.dtype, count)

    def rows(self) -> Iterator[Array]:
        """The array in blocks of whole rows."""
        if self.fortran_order or not self.size or not self.shape:
            yield from row_blocks(self.read())
            return
        width = self.size // self.shape[0]
        for part in self.flat(max(1, CHUNK_BYTES // (width * self.dtype.itemsize)) * width):
            yield part.reshape(-1, *self.shape[1:])

    def read(self) -> Array:
        with self._open() as (file, _):
            return npy_format.read_array(file, allow_pickle=False)


class HeldArray:
    """An array in memory, with the members of `NpyStream`."""

    fortran_order = False

    def __init__(self, values: Array, where: str) -> None:
        self._values, self.where, self.shape, self.size = values, where, values.shape, values.size

    def flat(self, chunk: int, start: int = 0, stop: int | None = None) -> Iterator[Array]:
        values = self._values.ravel()[start:stop]
        return (values[at : at + chunk] for at in range(0, len(values), chunk))

    def rows(self) -> Iterator[Array]:
        """In one piece, so that a dataset in memory need not copy it."""
        yield np.atleast_1d(self._values)

    def read(self) -> Array:
        return self._values


def npz_keys(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
