"""The rows that a sampler chooses from: reading them ahead of time, and finding sampled edges in them."""

from typing import NamedTuple

import numpy as np

from labor_cli.errors import InputError
from labor_cli.graph import Array, Block, Graph, check_ids, check_offsets, read_only
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, count, first, leading, load, prefetch

_ROWS_AHEAD = 3
_LINES_AHEAD = 48
EDGES_AHEAD = 256
NO_WEIGHTS = read_only([], np.float32)


class Rows(NamedTuple):
    """Row `i` holds the edges that `seeds[i]` may keep: `degree[i]` of them, from position `start[i]` on.

    `indices` has each position's source, which is below `num_sources`, and `weights` its weight, unless it
    is empty. A row can be any stretch of those arrays, and need not be all of a vertex's edges.
    `reached` lists the vertices that the batch holds already, so that sampling one again adds no vertex.
    Under ns, rows with the same entry in `seeds` draw the same random numbers.
    """

    indices: Array
    weights: Array
    num_sources: int
    seeds: Array
    start: Array
    degree: Array
    reached: Array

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
    return Rows(graph.indices.view(np.uint32), weights, graph.num_vertices, ids, start, degree, ids)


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
def rest_of_next_row(rows: Rows, i: int) -> tuple[int, int]:
    """Its first and last position past the head. A second pass over row `i` has time to ask for those."""
    following = min(i + 1, len(rows.start) - 1)
    return rows.start[following] + EDGES_AHEAD, rows.start[following] + rows.degree[following] - 1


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


@helper
def _next_copy(rows: Rows, start: int, j: int, d: int, t: int) -> int:
    """The first entry of a row, from `j` on, that is `t`; `d` if there is none."""
    for at in range(j, d, WIDTH):
        lanes = neighbours(rows, start, at, d)
        if count(first(d - at) & (lanes == t)):
            return int(at + leading(lanes != t))
    return d


@kernel
def _find(rows: Rows, indptr: Array, sources: Array, taken: Array, positions: Array) -> bool:
    """Fill `positions`, and say whether every edge was found. `taken[j] == s + 1` marks entry `j` of row `s`.

    Edges are mostly in the order of their row, so each search goes on from the last, and wraps around once.
    """
    for s in range(len(rows.start)):
        (start, d), j = open_row(rows, s), 0
        for e in range(indptr[s], indptr[s + 1]):
            wrapped = False
            while True:
                j = _next_copy(rows, start, j, d, sources[e])
                if j < d and taken[j] != s + 1:
                    break
                if j < d:
                    j += 1
                elif wrapped:
                    return False
                else:
                    j, wrapped = 0, True
            taken[j], positions[e] = s + 1, start + j
    return True


def find_edges(rows: Rows, indptr: Array, sources: Array) -> Array:
    """The positions of the edges from `sources[indptr[i] : indptr[i + 1]]` in row `i`.

    Of repeated edges the first ones are taken, each once.
    """
    positions = np.empty(indptr[-1], np.int64)
    taken = scratch.get("taken", np.uint32, widest := rows.max_degree)
    taken[:widest] = 0
    if not _find(rows, indptr, sources, taken, positions):
        raise InputError("this block has an edge that its graph does not have.")
    return positions


def search_ids(graph: Graph, block: Block) -> Array:
    """The ids of a block's edges. It is checked first, as its owner may have changed it."""
    block = block.numpy()
    vertices = check_ids(block.vertices, graph.num_vertices, "vertices").astype(np.int32)
    check_offsets(block.indptr, block.num_edges, "indptr")
    sources = vertices[block.indices].view(np.uint32)
    return graph.ids_at(find_edges(rows_of(graph, vertices[: block.num_seeds]), block.indptr, sources))
