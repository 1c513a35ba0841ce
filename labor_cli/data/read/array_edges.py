"""Edges in arrays: lists of their ends, or an adjacency matrix."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from labor_cli.data.arrays import whole_numbers
from labor_cli.data.read.arrays.bundles import Dense, Stored
from labor_cli.data.read.arrays.sparse import CHUNK, Sparse, check_square
from labor_cli.data.read.contents import Edges
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array


def dense(array: Stored) -> Dense:
    if isinstance(array, Sparse):
        raise InputError(f"{array.where} must be a plain array, not a sparse matrix.")
    return array


def id_range(ends: Sequence[Dense]) -> tuple[int, int]:
    """The lowest and the highest id in a list of pairs, or in the lists of sources and of targets."""
    first = ends[0]
    if len(ends) == 1 and (len(first.shape) != 2 or 2 not in first.shape):
        raise InputError(
            f"{first.where} has the shape {first.shape}; edges must be (2, edges) or (edges, 2), or a square "
            "matrix."
        )
    if first.size != ends[-1].size:
        raise InputError(f"{first.where} and {ends[-1].where} differ in length.")
    chunks = (whole_numbers(chunk, first.where) for array in ends for chunk in array.flat(CHUNK))
    ranges = [(int(chunk.min()), int(chunk.max())) for chunk in chunks] or [(0, -1)]
    return min(ranges)[0], max(high for _, high in ranges)


def _dense_entries(matrix: Dense) -> Iterator[tuple[Array, Array, Array]]:
    done = 0
    for block in matrix.rows():
        if block.dtype.kind not in "fiub":
            raise InputError(f"{matrix.where} must hold numbers, not {block.dtype}.")
        rows, columns = np.nonzero(block)
        yield rows + done, columns, block[rows, columns]
        done += len(block)


def matrix_edges(matrix: Stored, weighted: bool = True, transposed: bool = False, first_id: int = 0) -> Edges:
    """If `transposed`, its rows are the targets. Unless `weighted`, a sparse one's values are not read."""
    check_square(matrix.where, *matrix.shape)
    entries = matrix.entries(weighted) if isinstance(matrix, Sparse) else _dense_entries(matrix)
    chunks = ((j, i, values) if transposed else (i, j, values) for i, j, values in entries)
    count = matrix.stored if isinstance(matrix, Sparse) else 0
    return Edges(Vertices(matrix.shape[0], first=first_id), chunks, f"{matrix.where}, entry", count=count)


def _numbered(ends: Array, vertices: Vertices, where: str) -> Array:
    if vertices.ids is None:
        return ends - vertices.first if vertices.first else ends
    if ((found := vertices.find(pa.array(ends.astype(np.int64)))) < 0).any():
        raise InputError(f"{where} has the id {ends[found < 0][0]}, which is not among the file's vertices.")
    return found


def _edge_chunks(
    ends: Sequence[Dense], pairs_in_columns: bool, weights: Dense | None = None
) -> Iterator[tuple[Array, ...]]:
    """From the sources and the targets, or from one array of shape (2, edges) or (edges, 2)."""
    first, half = ends[0], ends[0].size // 2
    chunks: Iterator[tuple[Array, ...]]
    if len(ends) == 2:
        chunks = zip(first.flat(CHUNK), ends[1].flat(CHUNK), strict=True)
    elif pairs_in_columns != first.fortran_order:
        chunks = zip(first.flat(CHUNK, 0, half), first.flat(CHUNK, half), strict=True)
    else:
        chunks = ((pairs[0::2], pairs[1::2]) for pairs in first.flat(2 * CHUNK))
    if not weights:
        return chunks
    return ((*pair, values) for pair, values in zip(chunks, weights.flat(CHUNK), strict=True))


def listed_edges(ends: Sequence[Dense], in_columns: bool, weights: Dense | None, vertices: Vertices) -> Edges:
    """The arguments are as for `_edge_chunks`."""
    where = ends[0].where

    def pairs() -> Iterator[list[Array]]:
        """It leaves out negative ids, which the last pass will refuse."""
        for sources, targets in _edge_chunks(ends, in_columns):
            are_valid = (sources >= 0) & (targets >= 0)
            yield [each[are_valid].astype(np.int64) for each in (sources, targets)]

    chunks = (
        (_numbered(sources, vertices, where), _numbered(targets, vertices, where), *more)
        for sources, targets, *more in _edge_chunks(ends, in_columns, weights)
    )
    return Edges(
        vertices, chunks, f"{where}, edge", count=sum(array.size for array in ends) // 2, pairs=pairs
    )
