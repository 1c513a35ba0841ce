"""Neighbour sampling (Hamilton et al., 2017): `min(k, d_s)` in-edges per seed, without replacement."""

from typing import Any, NamedTuple

import numpy as np

from labor_cli.graph import Array, Graph
from labor_cli.sampling.keys import HashKey, Key, Stream
from labor_cli.sampling.native.blocks import LayerSampler, SampledEdges, over_largest, room_for
from labor_cli.sampling.native.rows import Rows, prefetch_row, row_mass
from labor_cli.sampling.native.runtime.compiler import hash32, helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, prefetch, rising, store
from labor_cli.sampling.protocol import Inclusion
from labor_cli.sampling.spec import Spec

_PENDING = 1024


class _FloydBuffers(NamedTuple):
    """`hashes` holds a seed's random numbers. `taken[x] == i + 1` marks edge `x` of seed `i` as drawn.

    `edges` holds the positions in the graph of the edges that are drawn, and not yet read.
    """

    hashes: Array
    taken: Array
    edges: Array


_LINE_ENTRIES = 16


@helper
def _floyd(i: int, start: int, d: int, k: int, work: _FloydBuffers, at: int) -> None:
    """Draw `j` is uniform up to `top = d - k + j`, and is `top` itself on a repeat."""
    for j in range(k):
        top = d - k + j
        x: Any = (np.int64(work.hashes[j]) * (top + 1)) >> 32
        x = top if work.taken[np.uint64(x)] == i + 1 else x
        work.taken[np.uint64(x)] = i + 1
        work.edges[np.uint64(at + j)] = start + x


@kernel
def _choose(rows: Rows, k: int, key: HashKey, work: _FloydBuffers, kept: SampledEdges) -> None:
    """Fill `kept` with up to `k` edges per seed.

    Nearly every drawn edge misses the cache, so it is asked for at once, and read after many others.
    """
    seeds, (k0, k1) = rows.seeds, key
    done = pending = 0
    for i in range(len(seeds)):
        start, d = rows.start[i], rows.degree[i]
        if d <= k:
            for j in range(d):
                work.edges[np.uint64(pending + j)] = start + j
        else:
            stream = hash32(seeds[i], k0, k1)
            for j in range(0, k, WIDTH):
                store(work.hashes, j, hash32(rising(stream + j), k1, k0))
            _floyd(i, start, d, k, work, pending)
            for j in range(k if d > 2 * _LINE_ENTRIES else 0):  # A short row has too few lines to gain.
                prefetch(rows.indices, work.edges[np.uint64(pending + j)])
        pending += min(k, d)
        kept.indptr[i + 1], kept.scale[i] = done + pending, np.float32(1) / np.float32(min(k, d))
        if pending >= _PENDING or i + 1 == len(seeds):
            for e in range(pending):
                kept.sources[np.uint64(done + e)] = rows.indices[work.edges[e]]
            if len(kept.positions):
                for e in range(pending):
                    kept.positions[np.uint64(done + e)] = work.edges[e]
            done, pending = done + pending, 0


@kernel
def _weigh(rows: Rows, kept: SampledEdges) -> None:
    """Give the edges at `kept.positions` their weights. Within `_choose`, this would slow every draw."""
    for i in range(len(rows.start)):
        start, d = rows.start[i], rows.degree[i]
        if d > 0:
            prefetch_row(rows.weights, rows, i)
            for e in range(kept.indptr[i], kept.indptr[i + 1]):
                kept.raw[e] = rows.weights[kept.positions[e]]
            kept.scale[i] *= over_largest(kept, i) * d / row_mass(rows.weights, start, d)


class NeighborSampler(LayerSampler):
    tells_repeats_apart = True
    inclusion: Inclusion | None = Inclusion.UNIFORM_SUBSET

    def __init__(self, graph: Graph, fanouts: tuple[int, ...], spec: Spec) -> None:
        super().__init__(graph, fanouts, spec)
        self.equal_weights = graph.weights is None

    def entries_read(self, degrees: Array, layer: int) -> Array:
        """A cache line for each draw."""
        return np.minimum(degrees, _LINE_ENTRIES * self.sizes[layer])

    def choose(self, rows: Rows, key: Key, layer: int, with_positions: bool = False) -> SampledEdges:
        k, count, widest = self.sizes[layer], len(rows.seeds), rows.max_degree
        is_weighted = len(rows.weights) > 0
        kept = room_for(count, min(k * count, rows.num_edges), with_positions=with_positions or is_weighted)
        hashes, taken = (scratch.get(name, np.uint32, widest) for name in ("hashes", "taken"))
        taken[:widest] = 0
        work = _FloydBuffers(hashes, taken, scratch.get("edges", np.uint64, _PENDING + widest))
        _choose(rows, k, key.words(layer, Stream.NEIGHBOUR), work, kept)
        if is_weighted:
            _weigh(rows, kept)
        return kept
