"""Sparse matrices, in memory or in SciPy's npz container. As a graph, entry (i, j) is the edge `i -> j`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from labor_cli.data import limits
from labor_cli.data.edge_keys import RUN_EDGES
from labor_cli.data.npy import CHUNK_BYTES, NpyStream, npz_keys
from labor_cli.errors import InputError
from labor_cli.graph import Array, check_offsets

CHUNK = RUN_EDGES // 2


def sparse_prefixes(keys: list[str]) -> list[str]:
    """What comes before `shape` and `indptr` in the keys of each matrix: nothing, or such as `adj_`."""
    prefixes = [key.removesuffix("shape") for key in keys if key.endswith("shape")]
    return [p for p in prefixes if any(p + key in keys for key in ("indptr", "row", "coords", "format"))]


class Sparse:
    where: str
    shape: tuple[int, int]
    stored: int
    """The number of entries."""

    def entries(self, weighted: bool = True) -> Iterator[tuple[Array, Array, Array | None]]:
        """Rows, columns and values, in chunks."""
        raise NotImplementedError

    def _compressed(self) -> Any:
        from scipy.sparse import coo_array

        parts = list(self.entries()) or [(np.zeros(0, int),) * 3]
        rows, columns, values = (np.concatenate(each) for each in zip(*parts, strict=True))
        return coo_array((values.astype(np.float32), (rows, columns)), self.shape).tocsr()

    def rows(self) -> Iterator[Array]:
        """In dense blocks."""
        limits.check_columns(self.where, self.shape[1])
        matrix, step = self._compressed(), max(1, CHUNK_BYTES // max(1, 4 * self.shape[1]))
        return (matrix[at : at + step].toarray() for at in range(0, self.shape[0], step))

    def read(self) -> Array:
        return np.asarray(self._compressed().toarray())


class HeldSparse(Sparse):
    def __init__(self, matrix: Any, where: str) -> None:
        if matrix.format in ("csr", "csc"):
            matrix.check_format(full_check=True)
        self.matrix, self.where, self.shape, self.stored = matrix, where, matrix.shape, matrix.nnz

    def entries(self, weighted: bool = True) -> Iterator[tuple[Array, Array, Array | None]]:
        matrix = self.matrix.tocoo()
        yield matrix.row, matrix.col, matrix.data if weighted else None


class SparseFile(Sparse):
    def __init__(self, path: Path, prefix: str = "") -> None:
        self.path, self.prefix, self.keys = path, prefix, npz_keys(path)
        self.where = f"{path} ({prefix.rstrip('_.')})" if prefix else str(path)
        shape = self._array("shape").read()
        if shape.shape != (2,) or shape.dtype.kind not in "iu":
            raise InputError(f"{path} must hold a matrix, not an array of shape {shape.tolist()}.")
        self.shape = int(shape[0]), int(shape[1])
        name = self._array("format").read().item() if prefix + "format" in self.keys else None
        name = name or ("csr" if prefix + "indptr" in self.keys else "coo")
        self.format = name.decode() if isinstance(name, bytes) else str(name)
        if self.format not in ("coo", "csr", "csc"):
            raise InputError(f"{path} is in SciPy's {self.format} format. Save it as CSR, CSC or COO.")
        self.data = self._array("data")
        self.stored = self.data.size

    def _array(self, key: str) -> NpyStream:
        return NpyStream(self.path, self.prefix + key)

    def _matching(self, key: str, copies: int = 1) -> NpyStream:
        array = self._array(key)
        if array.size != copies * self.stored:
            raise InputError(f"{self.path}: {key} has {array.size:,} entries, but data has {self.stored:,}.")
        return array

    def _positions(self) -> Iterator[tuple[Array, Array]]:
        count = self.stored
        if self.prefix + "coords" in self.keys:
            both = self._matching("coords", 2)
            yield from zip(both.flat(CHUNK, 0, count), both.flat(CHUNK, count), strict=True)
        elif self.format == "coo":
            yield from zip(self._matching("row").flat(CHUNK), self._matching("col").flat(CHUNK), strict=True)
        else:
            indptr, lines = self._array("indptr").read(), self.shape[self.format != "csr"]
            check_offsets(indptr, count, f"{self.path}: indptr")
            if len(indptr) != lines + 1:
                raise InputError(f"{self.path}: indptr has {len(indptr):,} entries, not {lines + 1:,}.")
            indptr = indptr.astype(np.int64)
            for at, minor in zip(range(0, count, CHUNK), self._matching("indices").flat(CHUNK), strict=True):
                low, high = np.searchsorted(indptr, [at, at + len(minor) - 1], "right")
                lengths = np.diff(indptr[low - 1 : high + 1].clip(at, at + len(minor)))
                major = np.repeat(np.arange(low - 1, high), lengths)
                yield (major, minor) if self.format == "csr" else (minor, major)

    def entries(self, weighted: bool = True) -> Iterator[tuple[Array, Array, Array | None]]:
        values = self.data.flat(CHUNK)
        return ((rows, columns, next(values) if weighted else None) for rows, columns in self._positions())


def check_square(where: object, rows: int, columns: int) -> None:
    if rows != columns:
        raise InputError(f"{where} is {rows:,} by {columns:,}, but an adjacency matrix is square.")
