"""From the edges that a kernel kept to a complete block, and from blocks to a mini-batch."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from labor_cli.graph import Array, Block, Graph, MiniBatch
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.compiler import helper, kernel
from labor_cli.sampling.native.positions import find_edges, search_ids
from labor_cli.sampling.native.relabel import relabel
from labor_cli.sampling.native.scratch import scratch
from labor_cli.sampling.native.simd import WIDTH, first, floats, load, select, store, total
from labor_cli.sampling.protocol import BaseSampler, check_seeds
from labor_cli.sampling.request import Request
from labor_cli.sampling.spec import Spec


class Kept(NamedTuple):
    """A kernel's output: seed `i` kept the edges from `sources[indptr[i] : indptr[i + 1]]`, by graph id.

    The Horvitz-Thompson weight of edge `e` into seed `i` is `raw[e] * scale[i]`. A kernel whose weights are
    equal within each seed leaves `raw` alone, and it counts as 1. `positions`, unless it is empty, gets each
    edge's position in the graph.
    """

    indptr: Array
    sources: Array
    raw: Array
    scale: Array
    positions: Array


def room_for(seeds: int, edges: int, name: str = "kept", placed: bool = False) -> Kept:
    """Empty arrays for a kernel that keeps at most this many edges. They replace the last of that `name`."""
    sources, raw = (
        scratch.get(f"{name} sources", np.uint32, edges),
        scratch.get(f"{name} raw", np.float32, edges),
    )
    positions = scratch.get(f"{name} positions", np.int64, edges) if placed else np.empty(0, np.int64)
    return Kept(np.zeros(seeds + 1, np.int64), sources, raw, np.empty(seeds, np.float32), positions)


@helper
def over_largest(kept: Kept, s: int) -> float:
    """Divide the raw weights of seed `s` by the largest of them, which is returned.

    A seed may keep only edges that are 1e-60 of its heaviest. Their shares of the whole row are 0 in float32.
    """
    largest = 0.0
    for e in range(kept.indptr[s], kept.indptr[s + 1]):
        largest = max(largest, kept.raw[e])
    for e in range(kept.indptr[s], kept.indptr[s + 1]):
        kept.raw[e] = kept.raw[e] / largest
    return largest


@kernel
def _copy_rows(kept: Kept, place: Array, out: Kept) -> None:
    """Fill `out`, giving its seed `s` the edges of seed `place[s]` in `kept`."""
    n = 0
    for s in range(len(place)):
        low, high = kept.indptr[place[s]], kept.indptr[place[s] + 1]
        for j in range(0, high - low, WIDTH):  # The surplus lanes are overwritten by the next seeds.
            store(out.sources, n + j, load(kept.sources, low + j))
            store(out.raw, n + j, load(kept.raw, low + j))
        for j in range(high - low if len(kept.positions) else 0):
            out.positions[n + j] = kept.positions[low + j]
        n += high - low
        out.indptr[s + 1], out.scale[s] = n, kept.scale[place[s]]


def in_order_of_seeds(kept: Kept, order: Array) -> Kept:
    """From the edges that were kept for `seeds[order]` to those for `seeds`."""
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    out = room_for(len(order), int(kept.indptr[-1]), "reordered", placed=len(kept.positions) > 0)
    _copy_rows(kept, place, out)
    return out


@kernel
def _equal_weights(kept: Kept, weights: Array) -> None:
    """Give each of a seed's edges the same share of 1 in `weights`. `kept.scale` becomes their total."""
    for i in range(len(kept.scale)):
        count = kept.indptr[i + 1] - kept.indptr[i]
        share = np.float32(1) / np.float32(count)
        for e in range(kept.indptr[i], kept.indptr[i + 1], WIDTH):
            store(weights, e, share)  # The surplus lanes are overwritten by the next seeds.
        kept.scale[i] = kept.scale[i] * np.float32(count) if count else 0


@kernel
def _hajek_weights(kept: Kept, weights: Array) -> None:
    """Scale each seed's weights to sum to 1, in `weights`. `kept.scale` becomes their former total."""
    for i in range(len(kept.scale)):
        low, high = kept.indptr[i], kept.indptr[i + 1]
        sums = floats(0)
        for e in range(low, high, WIDTH):
            sums = sums + select(first(high - e), load(kept.raw, e), 0)
        mass = total(sums)
        for e in range(low, high, WIDTH):
            store(weights, e, load(kept.raw, e) * (np.float32(1) / mass))
        kept.scale[i] = kept.scale[i] * mass if high > low else 0


def weights_in(kept: Kept, equal: bool) -> Array:
    """Those that sum to 1 for each seed. `kept.scale` becomes the totals."""
    count = int(kept.indptr[-1])
    weights = np.empty(count + WIDTH, np.float32)
    (_equal_weights if equal else _hajek_weights)(kept, weights)
    return weights[:count]


class LayerSampler(BaseSampler):
    """A sampler that makes each layer from the one before. A subclass says what to `choose`."""

    thread_safe = True
    equal_weights = False
    """Whether all of a seed's edges weigh the same."""
    tells_repeats_apart = False
    """Whether it may keep a later copy of a repeated edge without the first. Its kernels give `positions`."""

    def __init__(self, graph: Graph, sizes: tuple[int, ...], spec: Spec) -> None:
        self.graph, self.sizes, self.spec = graph, sizes, spec

    @classmethod
    def build(cls, request: Request) -> Self:
        return cls(request.graph, request.sizes, request.spec)

    def choose(self, seeds: Array, key: Key, layer: int, placed: bool = False) -> Kept:
        """The edges into `seeds`. If `placed`, their positions are filled in where that is cheap."""
        raise NotImplementedError

    def positions(self, seeds: Array, kept: Kept) -> Array:
        """Those of the edges that `choose` has just kept. The next call may overwrite them."""
        if len(kept.positions):
            return kept.positions[: kept.indptr[-1]]
        return find_edges(self.graph, seeds, kept.indptr, kept.sources)

    def edge_ids(self, key: Key, layer: int, block: Block) -> Array:
        """Those of a block that was sampled with `key`. Few callers want them, so it is done on request."""
        if not self.tells_repeats_apart:
            return search_ids(self.graph, block)
        seeds = check_seeds(block.numpy().seeds, self.graph.num_vertices)
        return self.graph.ids_at(self.positions(seeds, self.choose(seeds, key, layer, placed=True)))

    def layer(self, seeds: Array, key: Key, layer: int) -> Block:
        kept = self.choose(seeds, key, layer)
        indices = np.empty(kept.indptr[-1], np.uint32)
        vertices = relabel(seeds, kept.sources, len(indices), self.graph.num_vertices, indices)
        weights = weights_in(kept, self.equal_weights)
        locate = partial(self.edge_ids, key, layer)
        return Block(vertices, kept.indptr, indices.view(np.int32), weights, kept.scale, locate=locate)

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        seeds = check_seeds(seeds, self.graph.num_vertices)
        blocks = []
        try:
            for layer in range(len(self.sizes)):
                blocks.append(self.layer(seeds, key, layer))
                seeds = blocks[-1].vertices
        except BaseException:
            scratch.discard()
            raise
        return MiniBatch(tuple(blocks))
