"""SciPy's sparse npz container, read in chunks. Entry (i, j) is the edge `i -> j`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from labor_cli import progress
from labor_cli.data.edge_sort import RUN_EDGES
from labor_cli.data.npy import CHUNK_BYTES, NpyStream, npz_keys
from labor_cli.data.sniff import reading
from labor_cli.data.writer import DatasetWriter
from labor_cli.errors import InputError
from labor_cli.graph import Array, check_offsets

CHUNK = RUN_EDGES // 2


def is_sparse(path: Path, prefix: str = "") -> bool:
    keys = {key.removeprefix(prefix) for key in npz_keys(path) if key.startswith(prefix)}
    return "shape" in keys and bool(keys & {"indptr", "row", "coords", "format"})


class SparseFile:
    def __init__(self, path: Path, prefix: str = "") -> None:
        self.path, self.prefix, self.keys = path, prefix, npz_keys(path)
        shape = self._array("shape").read()
        if shape.shape != (2,) or shape.dtype.kind not in "iu":
            raise InputError(f"{path} must hold a matrix, not an array of shape {shape.tolist()}.")
        self.rows, self.columns = (int(size) for size in shape)
        name = self._array("format").read().item() if prefix + "format" in self.keys else "csr"
        self.format = name.decode() if isinstance(name, bytes) else str(name)
        if self.format not in ("coo", "csr", "csc"):
            raise InputError(f"{path} is in SciPy's {self.format} format. Save it as CSR, CSC or COO.")
        self.data = self._array("data")

    def _array(self, key: str) -> NpyStream:
        return NpyStream(self.path, self.prefix + key)

    def _matching(self, key: str, copies: int = 1) -> NpyStream:
        array = self._array(key)
        if array.size != copies * self.data.size:
            raise InputError(
                f"{self.path}: {key} has {array.size:,} entries, but data has {self.data.size:,}."
            )
        return array

    def positions(self) -> Iterator[tuple[Array, Array]]:
        count = self.data.size
        if self.prefix + "coords" in self.keys:
            both = self._matching("coords", 2)
            yield from zip(both.flat(CHUNK, 0, count), both.flat(CHUNK, count), strict=True)
        elif self.format == "coo":
            yield from zip(self._matching("row").flat(CHUNK), self._matching("col").flat(CHUNK), strict=True)
        else:
            indptr, lines = self._array("indptr").read(), self.rows if self.format == "csr" else self.columns
            check_offsets(indptr, count, f"{self.path}: indptr")
            if len(indptr) != lines + 1:
                raise InputError(f"{self.path}: indptr has {len(indptr):,} entries, not {lines + 1:,}.")
            indptr = indptr.astype(np.int64)
            for at, minor in zip(range(0, count, CHUNK), self._matching("indices").flat(CHUNK), strict=True):
                low, high = np.searchsorted(indptr, [at, at + len(minor) - 1], "right")
                lengths = np.diff(indptr[low - 1 : high + 1].clip(at, at + len(minor)))
                major = np.repeat(np.arange(low - 1, high), lengths)
                yield (major, minor) if self.format == "csr" else (minor, major)

    def dense_rows(self) -> Iterator[Array]:
        from scipy.sparse import coo_array

        parts = list(self.positions()) or [(np.zeros(0, int), np.zeros(0, int))]
        where = tuple(np.concatenate(ids) for ids in zip(*parts, strict=True))
        matrix = coo_array((self.data.read().astype(np.float32), where), (self.rows, self.columns)).tocsr()
        step = max(1, CHUNK_BYTES // max(1, 4 * self.columns))
        return (matrix[at : at + step].toarray() for at in range(0, self.rows, step))


def check_square(where: object, rows: int, columns: int) -> None:
    if rows != columns:
        raise InputError(f"{where} is {rows:,} by {columns:,}, but an adjacency matrix is square.")


def add_matrix(path: Path, writer: DatasetWriter, weighted: bool, prefix: str = "") -> None:
    """Set the vertices and add the edges. Unless `weighted`, the values are not read."""
    with reading(path):
        matrix = SparseFile(path, prefix)
        check_square(path, matrix.rows, matrix.columns)
        writer.set_vertices(matrix.rows, path)
        writer.expect_edges(matrix.data.size)
        values = matrix.data.flat(CHUNK)
        with progress.task(f"reading {path.name}", matrix.data.size) as advance:
            for rows, columns in matrix.positions():
                writer.add_edges(rows, columns, next(values) if weighted else None, f"{path}, entry")
                advance(len(rows))
