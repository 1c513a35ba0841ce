"""From the edges that a kernel kept to a complete block, and from blocks to a mini-batch."""

from copy import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from labor_cli.errors import InputError
from labor_cli.graph import Array, Block, Graph, MiniBatch, check_ids
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.leave_out import HostSampler
from labor_cli.sampling.native.numbering import Subgraphs, distinct, relabel
from labor_cli.sampling.native.rows import Rows, find_edges, rows_of, search_ids
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, first, floats, load, select, store, total
from labor_cli.sampling.native.times import ages_of
from labor_cli.sampling.native.typed_rows import SeedRows, seed_rows
from labor_cli.sampling.protocol import check_seeds
from labor_cli.sampling.request import Request
from labor_cli.sampling.spec import Spec


class SampledEdges(NamedTuple):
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


def room_for(seeds: int, edges: int, name: str = "kept", with_positions: bool = False) -> SampledEdges:
    """Empty arrays for a kernel that keeps at most this many edges. They replace the last of that `name`."""
    sources = scratch.get(f"{name} sources", np.uint32, edges)
    raw = scratch.get(f"{name} raw", np.float32, edges)
    positions = scratch.get(f"{name} positions", np.int64, edges) if with_positions else np.empty(0, np.int64)
    return SampledEdges(np.zeros(seeds + 1, np.int64), sources, raw, np.empty(seeds, np.float32), positions)


@helper
def over_largest(kept: SampledEdges, s: int) -> float:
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
def _equal_weights(kept: SampledEdges, weights: Array) -> None:
    """Give each of a seed's edges the same share of 1 in `weights`. `kept.scale` becomes their total."""
    for i in range(len(kept.scale)):
        count = kept.indptr[i + 1] - kept.indptr[i]
        share = np.float32(1) / np.float32(count)
        for e in range(kept.indptr[i], kept.indptr[i + 1], WIDTH):
            store(weights, e, share)  # The surplus lanes are overwritten by the next seeds.
        kept.scale[i] = kept.scale[i] * np.float32(count) if count else 0


@kernel
def _hajek_weights(kept: SampledEdges, weights: Array) -> None:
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


def weights_in(kept: SampledEdges, equal: bool) -> Array:
    """Those that sum to 1 for each seed. `kept.scale` becomes the totals."""
    count = int(kept.indptr[-1])
    weights = np.empty(count + WIDTH, np.float32)
    fill = _equal_weights if equal else _hajek_weights
    fill(kept, weights)
    return weights[:count]


class LayerSampler(HostSampler):
    """A sampler that makes each layer from the one before. A subclass says what to `choose`."""

    thread_safe = True
    equal_weights = False
    """Whether all of a seed's edges weigh the same."""
    favours_shared_sources = False
    """Whether the chances in one row depend on the other rows."""
    tells_repeats_apart = False
    """Whether it may keep a later copy of a repeated edge without the first. Its kernels give `positions`."""
    copies: Array | None = None
    """The graph's `copies_in`, if the sampler needs them."""
    time: int | Array | None = None
    """If given, it sees only the edges that are earlier. An array has a time for each seed."""
    expands_once = False
    """Whether a vertex draws neighbours only in the layer after it was found, as in PyG."""

    def __init__(self, graph: Graph, sizes: tuple[int, ...], spec: Spec) -> None:
        self.graph, self.sizes, self.spec = graph, sizes, spec

    @classmethod
    def build(cls, request: Request) -> Self:
        return cls(request.graph, request.sizes, request.spec)

    def at(self, time: object) -> Self:
        from labor_cli.data.build.times import parse_time

        if not self.graph.types or not self.graph.types.clock:
            return super().at(time)
        return self.before(parse_time(str(time), self.graph.types.clock, "at()"))

    def before(self, ticks: int | ArrayLike | None) -> Self:
        if ticks is None or not self.graph.types or not self.graph.types.clock:
            return super().before(ticks)
        times, earlier = np.asarray(ticks), copy(self)
        if times.ndim > 1 or times.dtype.kind not in ("iu" if times.ndim else "iuf"):
            raise InputError(
                f"before() takes an integer, or one for each seed, not {times.dtype}. For a date, use at()."
            )
        times = times.astype(np.int64) if self.time is None else np.minimum(times.astype(np.int64), self.time)
        earlier.time = times if times.ndim else int(times)
        return earlier

    def expanding_once(self) -> Self:
        changed = copy(self)
        changed.expands_once = True
        return changed

    def rows(self, seeds: Array) -> SeedRows:
        """All relations go to `choose` together, so that LABOR can share a source between them."""
        return seed_rows(self.graph, seeds, self.time)

    def choose(self, rows: Rows, key: Key, layer: int, with_positions: bool = False) -> SampledEdges:
        """The edges to keep of `rows`. If asked, their positions are filled in where that is cheap."""
        raise NotImplementedError

    def choose_for_copies(self, rows: Rows, key: Key, layer: int) -> SampledEdges:
        """The same with the positions, where many of the `rows` may be of one vertex."""
        return self.choose(rows, key, layer, with_positions=True)

    def positions(self, rows: Rows, kept: SampledEdges) -> Array:
        """Those of the edges that `choose` has just kept. The next call may overwrite them."""
        if len(kept.positions):
            return kept.positions[: kept.indptr[-1]]
        return find_edges(rows, kept.indptr, kept.sources)

    def edge_ids(self, key: Key, layer: int, block: Block) -> Array:
        """Those of a block that was sampled with `key`. Few callers want them, so it is done on request."""
        if not self.tells_repeats_apart and not self.graph.types:
            return search_ids(self.graph, block)
        block = block.numpy()
        rows = self.rows(check_seeds(block.seeds, self.graph.num_vertices)).rows
        positions = self.positions(rows, self.choose(rows, key, layer, with_positions=True))
        if not np.array_equal(self.graph.indices[positions], block.vertices[block.indices]):
            raise InputError("this block was changed, so it does not have the edges that were sampled.")
        return self.graph.ids_at(positions)

    def _numbered(self, seeds: Array, kept: SampledEdges) -> tuple[Array, Array, Array]:
        """A block's vertices, indices and weights."""
        indices = np.empty(kept.indptr[-1], np.uint32)
        vertices = relabel(seeds, kept.sources, len(indices), self.graph.num_vertices, indices)
        return vertices, indices.view(np.int32), weights_in(kept, self.equal_weights)

    def layer(self, seeds: Array, key: Key, layer: int) -> Block:
        offered = self.rows(seeds)
        kept = self.choose(offered.rows, key, layer)
        vertices, indices, weights = self._numbered(seeds, kept)
        locate, (indptr, rows) = partial(self.edge_ids, key, layer), offered.by_seed(kept.indptr)
        return Block(vertices, indptr, indices, weights, kept.scale, locate=locate, rows=rows)

    def _hop(self, reached: Array, expanded: int, key: Key, layer: int) -> Block:
        """A layer of a plain graph, in which the first `expanded` of the vertices draw nothing."""
        if expanded == len(reached):
            return Block(reached, np.zeros(expanded + 1, np.int64), reached[:0], np.empty(0, np.float32))
        rows = rows_of(self.graph, reached[expanded:])._replace(reached=reached.astype(np.uint32))
        kept = self.choose(rows, key, layer)
        vertices, indices, weights = self._numbered(reached, kept)
        return Block(vertices, np.append(np.zeros(expanded, np.int64), kept.indptr), indices, weights)

    def _layer_of_copies(self, found: Subgraphs, times: Array, key: Key, layer: int) -> Block:
        """The seeds that share one of the `times` are a subgraph. All rows go to `choose` together."""
        graph, subgraphs = self.graph, found.subgraphs
        offered = seed_rows(graph, found.vertices, now := times[subgraphs])
        kept = self.choose_for_copies(offered.rows, key, layer)
        positions, (indptr, rows) = self.positions(offered.rows, kept).copy(), offered.by_seed(kept.indptr)
        indices = found.add(kept.sources, indptr, subgraphs).view(np.int32)
        return Block(
            found.vertices,
            indptr,
            indices,
            weights_in(kept, self.equal_weights),
            kept.scale,
            locate=lambda _: graph.ids_at(positions),
            rows=rows,
            times=times[found.subgraphs],
            ages=ages_of(graph, positions, indptr, now),
        )

    def _sample_copies(self, seeds: Array, times: Array, key: Key) -> MiniBatch:
        """A vertex may be a seed several times over."""
        seeds = check_ids(seeds, self.graph.num_vertices, "seeds").astype(np.int32)
        if len(times) != len(seeds):
            raise InputError(
                f"each seed needs a time, but they number {len(seeds):,} and the times {len(times):,}."
            )
        times, subgraphs = np.unique(times, return_inverse=True)
        with scratch.discarded_on_error():
            found = Subgraphs(seeds, subgraphs, 0)
            blocks = tuple(self._layer_of_copies(found, times, key, at) for at in range(len(self.sizes)))
            vertices = distinct(blocks[-1].vertices, self.graph.num_vertices)
        return MiniBatch(blocks, time=int(times[-1]) if len(times) else None, distinct=vertices)

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        if isinstance(self.time, np.ndarray):
            return self._sample_copies(seeds, self.time, key)
        seeds = check_seeds(seeds, self.graph.num_vertices)
        blocks: list[Block] = []
        with scratch.discarded_on_error():
            for layer in range(len(self.sizes)):
                if self.expands_once and blocks:
                    blocks.append(self._hop(seeds, blocks[-1].num_seeds, key, layer))
                else:
                    blocks.append(self.layer(seeds, key, layer))
                seeds = blocks[-1].vertices
        return MiniBatch(tuple(blocks), time=self.time)
