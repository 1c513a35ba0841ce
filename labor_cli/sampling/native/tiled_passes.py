"""A layer's edges, regrouped by source so that a pass over them stays in the cache.

LABOR's iterations and LADIES's scores read or write a table entry per edge. In the order of the rows those
accesses land all over a table as large as the graph, and nearly all miss. Here edges are split by ranges of
source ids, called tiles, so each pass touches one small part of the table at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.native.blocks import SampledEdges, room_for
from labor_cli.sampling.native.rows import EDGES_AHEAD, Rows, neighbours, open_row
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, compress, first, leading, load, prefetch, store

TILE_BITS = 14
_LONG_RUN = 4
"""A row is copied run by run if it has this many edges per tile, and otherwise edge by edge."""
_BLOCK = 8
"""A tile is sorted by seed, so a block of edges whose first and last share a seed is all that seed's."""
_CHUNKS_PER_TILE = 8
_STRETCH = 128
_DENSE = 2
"""A tile with this many edges per id keeps every id as a slot, and is not compacted."""


class Tiles(NamedTuple):
    """A tile's edges lie in chunks. Chunk `b` has `edges[start[b] : end[b]]`, each as `seed << bits | slot`.

    The source of such an edge is `vertices[base[b] + slot]`, and tables are laid out like `vertices`.
    It holds every source once, and in dense tiles also some vertices that are not sources.
    """

    edges: Array
    start: Array
    end: Array
    base: Array
    vertices: Array
    bits: int


class _Chunks(NamedTuple):
    """Chunk `c` starts at `c * size`, and belongs to the tile `owner[c]`.

    Tile `b` is being written at `cursor[b]`, and takes a new chunk once that is past `full[b]`. So the edges
    need not be counted first.
    """

    size: int
    owner: Array
    end: Array
    cursor: Array
    full: Array


@helper
def _unpack(tiles: Tiles, e: int) -> tuple[np.uint64, np.uint64]:
    """The seed and the slot of edge `e`."""
    edge, bits = np.uint64(tiles.edges[np.uint64(e)]), np.uint64(tiles.bits)
    return edge >> bits, edge & np.uint64((1 << tiles.bits) - 1)


@helper
def _next_chunk(chunks: _Chunks, b: int, used: int) -> int:
    chunks.end[chunks.full[b] // chunks.size], chunks.owner[used] = chunks.cursor[b], b
    chunks.cursor[b], chunks.full[b] = used * chunks.size, (used + 1) * chunks.size - WIDTH
    return used + 1


@kernel
def _distribute(rows: Rows, bits: int, chunks: _Chunks, edges: Array) -> int:
    """Write each edge to its tile. Returns the number of chunks, of which each tile begins with one."""
    mask, cursor, full, used = (1 << bits) - 1, chunks.cursor, chunks.full, len(chunks.cursor)
    for s in range(len(rows.start)):
        start, d = open_row(rows, s)
        if d < _LONG_RUN * len(cursor):
            for j in range(d):
                t = rows.indices[np.uint64(start + j)]
                b: Any = np.uint64(t >> bits)
                if cursor[b] > full[b]:
                    used = _next_chunk(chunks, b, used)
                at = cursor[b]
                prefetch(edges, at + WIDTH)
                edges[np.uint64(at)], cursor[b] = s << bits | t & mask, at + 1
            continue
        j = 0
        while j < d:
            lanes, b = neighbours(rows, start, j, d), np.uint64(rows.indices[np.uint64(start + j)] >> bits)
            run = leading(first(d - j) & (lanes >> bits == b))
            if cursor[b] > full[b]:
                used = _next_chunk(chunks, b, used)
            prefetch(edges, cursor[b] + 4 * WIDTH)
            store(edges, cursor[b], (lanes & mask) + (s << bits))
            cursor[b] += run
            j += run
    return used


@kernel
def _compact(tiles: Tiles, owner: Array, is_dense: Array, num_vertices: int, slots: Array) -> int:
    """Number each tile's sources from 0, and count them. `slots[low] - base` is a slot, unless negative."""
    count = base = 0
    for b in range(len(owner)):
        lowest = owner[b] << tiles.bits
        if b == 0 or owner[b] != owner[b - 1]:
            base = count
            if is_dense[owner[b]]:
                for low in range(min(1 << tiles.bits, num_vertices - lowest)):
                    tiles.vertices[count] = lowest + low
                    count += 1
        tiles.base[b] = base
        if is_dense[owner[b]]:
            continue
        for e in range(tiles.start[b], tiles.end[b]):
            s, offset = _unpack(tiles, e)
            new = (slots[offset] - base) >> 63
            at = (count & new) | (slots[offset] & ~new)
            slots[offset] = at
            tiles.vertices[np.uint64(count)] = lowest + np.int64(offset)
            count -= new
            tiles.edges[np.uint64(e)] = np.int64(s) << tiles.bits | at - base
    return count


def _tile(rows: Rows) -> Tiles:
    num_vertices = rows.num_sources
    bits, total = min(TILE_BITS, 32 - len(rows.start).bit_length()), rows.num_edges
    ranges = np.arange(((num_vertices - 1) >> bits) + 1)
    # An odd number of cache lines, so that the tiles' cursors do not all fall into one set of the cache.
    size = WIDTH * ((total // (_CHUNKS_PER_TILE * WIDTH * len(ranges)) + 2) | 1)
    most = len(ranges) + total // (size - WIDTH)
    cursor, full = ranges * size, (ranges + 1) * size - WIDTH
    chunks = _Chunks(size, np.arange(most), np.empty(most, np.int64), cursor, full)
    edges = scratch.get("tiled edges", np.uint32, most * size)
    used = _distribute(rows, bits, chunks, edges)
    chunks.end[chunks.full // size] = chunks.cursor
    order = np.argsort(chunks.owner[:used], kind="stable")
    owner, start, end = chunks.owner[order], order * size, chunks.end[order]
    widths = np.minimum(1 << bits, num_vertices - (ranges << bits))
    is_dense = np.bincount(owner, end - start) >= _DENSE * widths
    vertices = scratch.get("tiled vertices", np.uint32, min(num_vertices, total))
    tiles = Tiles(edges, start, end, np.empty(used, np.int64), vertices, bits)
    count = _compact(tiles, owner, is_dense, num_vertices, np.full(1 << bits, -1, np.int32))
    return tiles._replace(vertices=vertices[:count])


@helper
def combine(old: float, value: float, add: bool) -> float:
    return old + value if add else (old if old > value else value)


@helper
def _spread_tile(tiles: Tiles, low: int, high: int, values: Array, table: Array, add: bool) -> None:
    whole = low + ((high - low) & -_BLOCK)
    for block in range(low, whole, _BLOCK):
        prefetch(tiles.edges, block + EDGES_AHEAD)
        seed = _unpack(tiles, block)[0]
        if seed == _unpack(tiles, block + _BLOCK - 1)[0]:
            value = values[seed]
            for j in range(_BLOCK):
                t = _unpack(tiles, block + j)[1]
                table[t] = combine(table[t], value, add)
        else:
            for j in range(_BLOCK):
                s, t = _unpack(tiles, block + j)
                table[t] = combine(table[t], values[s], add)
    for e in range(whole, high):
        s, t = _unpack(tiles, e)
        table[t] = combine(table[t], values[s], add)


@kernel
def _spread(tiles: Tiles, values: Array, table: Array, add: bool) -> None:
    """For each edge `t -> s`, add `values[s]` to the entry of `t` in `table`, or else raise it to that."""
    for b in range(len(tiles.end)):
        if add:
            _spread_tile(tiles, tiles.start[b], tiles.end[b], values, table[tiles.base[b] :], True)
        else:
            _spread_tile(tiles, tiles.start[b], tiles.end[b], values, table[tiles.base[b] :], False)


@helper
def _four(tiles: Tiles, e: int, table: Array) -> float:
    pair = table[_unpack(tiles, e)[1]] + table[_unpack(tiles, e + 1)[1]]
    return pair + (table[_unpack(tiles, e + 2)[1]] + table[_unpack(tiles, e + 3)[1]])


@kernel
def _sum(tiles: Tiles, table: Array, sums: Array) -> None:
    """For each edge `t -> s`, add the entry of `t` in `table` to `sums[s]`."""
    for b in range(len(tiles.end)):
        low, high, part = tiles.start[b], tiles.end[b], table[tiles.base[b] :]
        whole = low + ((high - low) & -_BLOCK)
        for block in range(low, whole, _BLOCK):
            prefetch(tiles.edges, block + EDGES_AHEAD)
            seed = _unpack(tiles, block)[0]
            if seed == _unpack(tiles, block + _BLOCK - 1)[0]:
                sums[seed] += _four(tiles, block, part) + _four(tiles, block + 4, part)
            else:
                for j in range(_BLOCK):
                    s, t = _unpack(tiles, block + j)
                    sums[s] += part[t]
        for e in range(whole, high):
            s, t = _unpack(tiles, e)
            sums[s] += part[t]


@kernel
def _filter(tiles: Tiles, rank: Array, limit: Array, marks: Array, chosen: Tiles, counts: Array) -> None:
    """Fill `chosen` with the edges that have `rank[t] <= limit[s]`, and count them by seed.

    A stretch of edges gets its `marks` before any is copied, so that no lookup waits for the one before.
    """
    n = 0
    for b in range(len(tiles.end)):
        end, tile_rank = tiles.end[b], rank[tiles.base[b] :]
        chosen.start[b] = n
        for low in range(tiles.start[b], end, _STRETCH):
            length = min(_STRETCH, end - low)
            for j in range(length):
                s, t = _unpack(tiles, low + j)
                marks[np.uint64(j)] = tile_rank[t] <= limit[s]
            for j in range(0, length, WIDTH):
                prefetch(tiles.edges, low + j + 2 * _STRETCH)
                edges = load(tiles.edges, low + j)
                n += compress(chosen.edges, n, edges, first(length - j) & (load(marks, j) != 0))
        chosen.end[b] = n
        for e in range(chosen.start[b], n):
            counts[_unpack(chosen, e)[0]] += 1


@kernel
def _regroup(tiles: Tiles, weight: Array, cursor: Array, kept: SampledEdges) -> None:
    """Copy edges from the order of tiles to that of seeds. `cursor[s]` is the next place of `s` in `kept`."""
    for b in range(len(tiles.end)):
        for e in range(tiles.start[b], tiles.end[b]):
            later = cursor[_unpack(tiles, min(e + 12, tiles.end[b] - 1))[0]]
            prefetch(kept.sources, later)
            prefetch(kept.raw, later)
            s, slot = _unpack(tiles, e)
            at, t = np.uint64(cursor[s]), np.uint64(tiles.base[b]) + slot
            kept.sources[at], kept.raw[at] = tiles.vertices[t], weight[t]
            cursor[s] += 1


class TiledPasses:
    """The operations of `DirectPasses`, on tiles."""

    def __init__(self, rows: Rows) -> None:
        self.tiles, self.num_seeds = _tile(rows), len(rows.start)
        self.vertices = self.tiles.vertices

    def spread(self, values: Array, table: Array, add: bool) -> None:
        _spread(self.tiles, values, table, add)

    def sums(self, table: Array) -> Array:
        sums = np.zeros(self.num_seeds)
        _sum(self.tiles, table, sums)
        return sums

    def keep(self, rank: Array, limit: Array, weight: Array) -> SampledEdges:
        counts = np.zeros(self.num_seeds, np.int64)
        edges = scratch.get("chosen edges", np.uint32, int((self.tiles.end - self.tiles.start).sum()))
        chosen = self.tiles._replace(edges=edges, start=self.tiles.start.copy(), end=self.tiles.end.copy())
        _filter(self.tiles, rank, limit, scratch.get("marks", np.uint32, _STRETCH), chosen, counts)
        kept = room_for(self.num_seeds, int(counts.sum()))
        np.cumsum(counts, out=kept.indptr[1:])
        _regroup(chosen, weight, kept.indptr.copy(), kept)
        return kept

    def sums_and_small(self, table: Array, limit: Array) -> tuple[Array, SampledEdges]:
        return self.sums(table), self.keep(table, limit, table)
