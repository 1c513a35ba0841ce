"""Neighbour sampling (Hamilton et al., 2017): `min(k, d_s)` in-edges per seed, without replacement."""

import numpy as np

from labor_cli.graph import Array, Block, offsets
from labor_cli.sampling.keys import Key, Stream
from labor_cli.sampling.native.blocks import Kept, LayerSampler, make_block, room_for
from labor_cli.sampling.native.compiler import hash32, kernel
from labor_cli.sampling.native.rows import Rows, rows_of
from labor_cli.sampling.native.scratch import scratch
from labor_cli.sampling.native.simd import prefetch

_LAG = 48


@kernel
def _choose(
    rows: Rows, seeds: Array, k: int, k0: int, k1: int, taken: Array, kept: Kept, edges: Array
) -> None:
    """Floyd's algorithm: draw `j` is uniform up to `top = d - k + j`, and is `top` itself on a repeat.

    `taken[x] == i + 1` marks offset `x` as drawn for seed `i`. Nearly every drawn edge misses the cache,
    so it is asked for at once and read `_LAG` draws later.
    """
    n = 0
    for i in range(len(seeds)):
        start, d = rows.start[i], rows.degree[i]
        count, stream = min(k, d), hash32(seeds[i], k0, k1)
        for j in range(count):
            x = top = d - count + j
            if d > k:
                x = (hash32(stream + j, k1, k0) * (top + 1)) >> 32
                x = top if taken[np.uint64(x)] == i + 1 else x
                taken[np.uint64(x)] = i + 1
            edges[np.uint64(n)] = start + x
            prefetch(rows.indices, start + x)
            if n >= _LAG:
                kept.sources[np.uint64(n - _LAG)] = rows.indices[edges[np.uint64(n - _LAG)]]
            n += 1
        kept.indptr[i + 1] = n
        kept.scale[i] = np.float32(1) / np.float32(count)
    for e in range(max(0, n - _LAG), n):
        kept.sources[e] = rows.indices[edges[e]]


class NeighborSampler(LayerSampler):
    def layer(self, seeds: Array, key: Key, layer: int) -> Block:
        k, rows = self.sizes[layer], rows_of(self.graph, seeds)
        count, widest = int(np.minimum(rows.degree, k).sum()), int(rows.degree.max(initial=0))
        kept, edges = room_for(len(seeds), count), scratch.get("edges", np.uint64, count)
        taken = scratch.get("taken", np.uint32, widest)
        taken[:widest] = 0
        _choose(rows, seeds.view(np.uint32), k, *key.words(layer, Stream.NEIGHBOUR), taken, kept, edges)
        if self.graph.weights is not None:
            kept.raw[:count] = self.graph.weights[edges[:count]] / self._mean_weights(seeds, rows, kept)
        return make_block(self.graph, seeds, kept, equal_weights=self.graph.weights is None)

    def _mean_weights(self, seeds: Array, rows: Rows, kept: Kept) -> Array:
        """`A_*s / d_s` for each kept edge."""
        assert self.graph.weights is not None
        weights, some = self.graph.weights[self.graph.in_edges(seeds)], rows.degree > 0
        sums = np.add.reduceat(weights, offsets(rows.degree)[:-1][some], dtype=np.float64)
        return np.repeat(sums / rows.degree[some], np.diff(kept.indptr)[some])

    def probabilities(self, seeds: Array, layer: int) -> Array:
        degree = self.graph.degrees(seeds)
        return np.minimum(1, self.sizes[layer] / np.repeat(degree, degree))
