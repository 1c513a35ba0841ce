"""The passes over a layer's edges that make up LABOR-i and LADIES: row by row, or in tiles.

A table is a float32 per entry of `vertices`, which holds every source once and may hold other vertices too,
but is never much longer than the number of edges.
"""

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.native.blocks import SampledEdges, room_for
from labor_cli.sampling.native.rows import EDGES_AHEAD, Rows, look_up, open_row
from labor_cli.sampling.native.runtime import simd
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, compress, first, floats, load, select
from labor_cli.sampling.native.tiled_passes import TiledPasses, combine

CACHED_VERTICES = 400_000
"""A table of this many floats is about what a core's own cache can serve."""


@helper
def _spread_row(indices: Array, start: int, d: int, value: float, table: Array, add: bool) -> None:
    whole = start + (d & -WIDTH)
    for block in range(start, whole, WIDTH):  # Blocks of a fixed length, which the compiler unrolls.
        simd.prefetch(indices, block + EDGES_AHEAD)
        for j in range(WIDTH):
            t = indices[np.uint64(block + j)]
            table[t] = combine(table[t], value, add)
    for e in range(whole, start + d):
        t = indices[np.uint64(e)]
        table[t] = combine(table[t], value, add)


@kernel
def spread_rows(rows: Rows, values: Array, table: Array, add: bool) -> None:
    """For each edge `t -> s`, add `values[s]` to `table[t]`, or else raise `table[t]` to it."""
    for s in range(len(values)):
        start, d = open_row(rows, s)
        if add:  # Decided here, so that each loop is compiled for one operation.
            _spread_row(rows.indices, start, d, values[s], table, True)
        else:
            _spread_row(rows.indices, start, d, values[s], table, False)


@helper
def _four(indices: Array, e: int, table: Array) -> float:
    """The sum of `table` at the sources of four edges, from position `e` on."""
    at = np.uint64(e)
    one, two = np.uint64(1), np.uint64(2)
    pair = table[indices[at]] + table[indices[at + one]]
    return pair + (table[indices[at + two]] + table[indices[at + two + one]])


@kernel
def _sum(rows: Rows, table: Array, sums: Array) -> None:
    """Set `sums[s]` to the sum of `table[t]` over the edges `t -> s`.

    The loads are added as a tree, so that no addition waits for all those before it.
    """
    indices = rows.indices
    for s in range(len(sums)):
        start, d = open_row(rows, s)
        whole, mass = start + (d & -WIDTH), 0.0
        for e in range(start, whole, WIDTH):
            simd.prefetch(indices, e + EDGES_AHEAD)
            eight = _four(indices, e, table) + _four(indices, e + 4, table)
            mass += eight + (_four(indices, e + 8, table) + _four(indices, e + 12, table))
        for e in range(whole, start + d):
            mass += table[indices[np.uint64(e)]]
        sums[s] = mass


@kernel
def _keep(rows: Rows, rank: Array, limit: Array, weight: Array, row: Array, kept: SampledEdges) -> None:
    """Fill `kept` with the edges that have `rank[t] <= limit[s]`, each with `weight[t]` as its raw weight.

    This also leaves each row's sum of `rank` in `kept.scale`, which costs nothing once it is in `row`.
    """
    n = 0
    for s in range(len(limit)):
        (start, d), sums = open_row(rows, s), floats(0)
        look_up(rows.indices, start, d, rank, row)
        for j in range(0, d, WIDTH):
            t, ranks, live = load(rows.indices, start + j), load(row, j), first(d - j)
            n += compress(kept.sources, n, t, live & (ranks <= limit[s]))
            sums = sums + select(live, ranks, 0)
        kept.indptr[s + 1], kept.scale[s] = n, simd.total(sums)
    for e in range(n):
        kept.raw[e] = weight[kept.sources[e]]


class DirectPasses:
    """Straight from the rows, with tables indexed by vertex id."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.vertices = np.arange(rows.num_sources, dtype=np.uint32)

    def spread(self, values: Array, table: Array, add: bool) -> None:
        spread_rows(self.rows, values, table, add)

    def sums(self, table: Array) -> Array:
        sums = np.empty(len(self.rows.start))
        _sum(self.rows, table, sums)
        return sums

    def keep(self, rank: Array, limit: Array, weight: Array) -> SampledEdges:
        kept = room_for(len(limit), self.rows.num_edges)
        row = scratch.get("row of u", np.float32, self.rows.max_degree)
        _keep(self.rows, rank, limit, weight, row, kept)
        return kept

    def sums_and_small(self, table: Array, limit: Array) -> tuple[Array, SampledEdges]:
        """`sums(table)` and `keep(table, limit, table)`."""
        kept = self.keep(table, limit, table)
        return kept.scale.astype(np.float64), kept


Passes = DirectPasses | TiledPasses


def fits_cache(rows: Rows, iterations: int | None = 1) -> bool:
    """Building tiles costs about two passes, so the more iterations, the smaller the graph that gains."""
    most = CACHED_VERTICES if iterations is not None and iterations < 3 else CACHED_VERTICES // 4
    return rows.num_sources <= min(most, rows.num_edges)


def passes_over(rows: Rows, iterations: int | None = 1) -> Passes:
    return DirectPasses(rows) if fits_cache(rows, iterations) else TiledPasses(rows)


def source_table(edges: Passes, name: str, fill: float | None = None) -> Array:
    values = scratch.get(name, np.float32, len(edges.vertices))[: len(edges.vertices)]
    if fill is not None:
        values[:] = fill
    return values
