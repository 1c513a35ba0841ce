"""The rows that a sampler chooses from, and how kernels read them ahead of time."""

from typing import NamedTuple

import numpy as np

from labor_cli.graph import Array, Graph, read_only
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.simd import WIDTH, load, prefetch

_ROWS_AHEAD = 3
_LINES_AHEAD = 48
EDGES_AHEAD = 256
NO_WEIGHTS = read_only([], np.float32)


class Rows(NamedTuple):
    """Row `i` holds the edges that `seeds[i]` may keep: `degree[i]` of them, from position `start[i]` on.

    `indices` has each position's source, which is below `num_sources`, and `weights` its weight, unless it
    is empty. A row can be any stretch of those arrays, and need not be all of a vertex's edges.
    """

    indices: Array
    weights: Array
    num_sources: int
    seeds: Array
    start: Array
    degree: Array

    @property
    def num_edges(self) -> int:
        return int(self.degree.sum())

    @property
    def max_degree(self) -> int:
        return int(self.degree.max(initial=0))

    def in_order(self, order: Array) -> "Rows":
        return self._replace(seeds=self.seeds[order], start=self.start[order], degree=self.degree[order])


@kernel
def _locate(indptr: Array, seeds: Array, start: Array, degree: Array) -> None:
    """Fill `start` and `degree` with each seed's first position in the graph, and its number of edges."""
    for i in range(len(seeds)):
        prefetch(indptr, seeds[min(i + 16, len(seeds) - 1)])
        start[i] = indptr[seeds[i]]
        degree[i] = indptr[seeds[i] + 1] - start[i]


def rows_of(graph: Graph, seeds: Array) -> Rows:
    ids = seeds.astype(np.uint32)  # Unsigned ids spare Numba's test for a negative index.
    start, degree = np.empty(len(seeds), np.int64), np.empty(len(seeds), np.int64)
    _locate(graph.indptr, ids, start, degree)
    weights = NO_WEIGHTS if graph.weights is None else graph.weights
    return Rows(graph.indices.view(np.uint32), weights, graph.num_vertices, ids, start, degree)


@helper
def row_mass(weights: Array, start: int, d: int) -> float:
    """`A_*s`, the sum of a row's weights."""
    mass = 0.0
    for e in range(start, start + d):
        mass += weights[e]
    return mass


@helper
def prefetch_row(by_edge: Array, rows: Rows, i: int) -> None:
    """Rows lie far apart, so ask for the head of one that comes a little after row `i`."""
    later = min(i + _ROWS_AHEAD, len(rows.start) - 1)
    for j in range(0, min(rows.degree[later] + WIDTH, EDGES_AHEAD), WIDTH):
        prefetch(by_edge, rows.start[later] + j)


@helper
def open_row(rows: Rows, i: int) -> tuple[int, int]:
    """The start and degree of row `i`."""
    prefetch_row(rows.indices, rows, i)
    return rows.start[i], rows.degree[i]


@helper
def look_up_lanes(indices: Array, start: int, j: int, d: int, table: Array, out: Array) -> None:
    """`look_up` for the sixteen edges from `j` on, or as many as the row has left.

    These are plain loads: where it was measured, the gather instruction was no quicker.
    """
    if j + WIDTH <= d:
        for lane in range(WIDTH):  # A fixed length, which the compiler unrolls.
            out[np.uint64(j + lane)] = table[indices[np.uint64(start + j + lane)]]
    else:
        for e in range(j, d):
            out[np.uint64(e)] = table[indices[np.uint64(start + e)]]


@helper
def look_up(indices: Array, start: int, d: int, table: Array, out: Array) -> None:
    """`out[:d] = table[indices[start : start + d]]`."""
    for j in range(0, d, WIDTH):
        prefetch(indices, start + min(j + EDGES_AHEAD, d))
        look_up_lanes(indices, start, j, d, table, out)


@helper
def neighbours(rows: Rows, start: int, j: int, degree: int) -> Array:
    """Lanes with entries `j` onward of a row. Those past `degree` are not the row's: mask them."""
    prefetch(rows.indices, start + min(j + EDGES_AHEAD, degree))
    return load(rows.indices, start + j)


class PrefetchCursor(NamedTuple):
    """For kernels that read all rows in order: it walks ahead, and asks for a cache line per line read.

    It is at position `at` of the graph, in a `row` that ends before `end`.
    """

    row: int
    at: int
    end: int


@helper
def advance(rows: Rows, cursor: PrefetchCursor) -> PrefetchCursor:
    row, at, end = cursor
    while at >= end and row + 1 < len(rows.start):
        prefetch(rows.indices, end - 1)  # Rows are not aligned, so the last edges may begin another line.
        row += 1
        at = rows.start[np.uint64(row)]
        end = at + rows.degree[np.uint64(row)]
    prefetch(rows.indices, at)
    return PrefetchCursor(row, at + WIDTH, end)


@helper
def start_prefetch(rows: Rows) -> PrefetchCursor:
    cursor = PrefetchCursor(-1, 0, 0)
    for _ in range(_LINES_AHEAD):
        cursor = advance(rows, cursor)
    return cursor
