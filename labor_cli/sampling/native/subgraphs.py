"""Batches that are one subgraph for all layers: induced by some vertices, or grown hop by hop."""

from typing import NamedTuple

import numpy as np

from labor_cli.graph import Array, Graph
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.blocks import LayerSampler, relabel, weights_in
from labor_cli.sampling.native.rows import Rows, open_row, rows_of
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import prefetch

_AHEAD = 24


class Subgraph(NamedTuple):
    """`edges` holds the position in the graph of each entry of `indices`."""

    vertices: Array
    indptr: Array
    indices: Array
    edges: Array


@kernel
def _induce(rows: Rows, table: Array, stamp: int, indptr: Array, local: Array, edges: Array) -> None:
    """The edges whose source is in the subgraph, by row: its local id in `local`, its position in `edges`.

    `table[t] - stamp` is the local id of `t`, and negative outside the subgraph.
    """
    n = 0
    for s in range(len(rows.start)):
        start, d = open_row(rows, s)
        for e in range(start, start + d):
            known = np.int64(table[rows.indices[np.uint64(e)]]) - stamp
            if known >= 0:
                local[n], edges[n] = known, e
                n += 1
        indptr[s + 1] = n


def induced(graph: Graph, ends: Array) -> Subgraph:
    """Its vertices are the distinct `ends`, in order of first appearance."""
    sources = scratch.get("sources", np.uint32, len(ends))
    sources[: len(ends)] = ends
    with scratch.discarded_on_error():
        none, unread = np.empty(0, np.int32), np.empty(len(ends), np.uint32)
        vertices = relabel(none, sources, len(ends), graph.num_vertices, unread)
        table, stamp = scratch.get("stamps", np.uint32, graph.num_vertices), scratch.stamp
        rows = rows_of(graph, vertices)
        room, indptr = rows.num_edges, np.zeros(len(vertices) + 1, np.int64)
        local, edges = scratch.get("sources", np.uint32, room), scratch.get("edges", np.uint64, room)
        _induce(rows, table, stamp, indptr, local, edges)
    count = indptr[-1]
    return Subgraph(vertices, indptr, local[:count].astype(np.int32), edges[:count].astype(np.int64))


class Hops(NamedTuple):
    """PyG's form, in which each vertex is expanded once. Edges have int64 local ids, sorted by target.

    `vertices` begins with the seeds, and goes on with those that each hop reached first. `weights` have mean
    1 for each target, and are None where they would all be 1.
    """

    vertices: Array
    sources: Array
    targets: Array
    edge_ids: Array
    weights: Array | None
    vertex_counts: list[int]
    """Of the seeds, and of those that each hop added."""
    edge_counts: list[int]


@kernel
def _fill_targets(indptr: Array, first: int, targets: Array) -> None:
    for s in range(len(indptr) - 1):
        for e in range(indptr[s], indptr[s + 1]):
            targets[np.uint64(e)] = first + s


@kernel
def _gather(table: Array, positions: Array, out: Array) -> None:
    """`out = table[positions]`. Nearly every read misses the cache, so each is asked for early."""
    for e in range(len(positions)):
        prefetch(table, positions[min(e + _AHEAD, len(positions) - 1)])
        out[e] = table[np.uint64(positions[e])]


def _ids_at(graph: Graph, positions: Array) -> Array:
    if graph.edge_ids is None:
        return positions.copy()
    _gather(graph.edge_ids, positions, ids := np.empty(len(positions), graph.edge_ids.dtype))
    return ids


def _joined(parts: list[Array], dtype: type = np.int64) -> Array:
    return np.concatenate(parts, dtype=dtype) if parts else np.empty(0, dtype)


def _expand(sampler: LayerSampler, seeds: Array, distinct: Array, depth: int, key: Key) -> Hops:
    """Here the sources are numbered as if `distinct` were the seeds."""
    graph, vertices, frontier, counts = sampler.graph, distinct, seeds, [len(seeds)]
    sources, indptrs, ids, weights = [], [], [], []
    for layer in range(depth):
        rows = rows_of(graph, frontier)._replace(reached=vertices.view(np.uint32))
        kept = sampler.choose(rows, key, layer, with_positions=True)
        ids.append(_ids_at(graph, sampler.positions(rows, kept)))
        sources.append(np.empty(kept.indptr[-1], np.uint32))
        indptrs.append(kept.indptr)
        if not sampler.equal_weights:
            degree = np.diff(kept.indptr)
            weights.append(weights_in(kept, equal=False) * np.repeat(degree.astype(np.float32), degree))
        known = len(vertices)
        vertices = relabel(vertices, kept.sources, len(sources[-1]), graph.num_vertices, sources[-1])
        frontier = vertices[known:]
        counts.append(len(frontier))
    edge_counts = [len(part) for part in sources]
    targets = np.empty(sum(edge_counts), np.int64)
    for layer, indptr in enumerate(indptrs):
        _fill_targets(indptr, sum(counts[:layer]), targets[sum(edge_counts[:layer]) :])
    return Hops(
        _joined([seeds, vertices[len(distinct) :]]),
        _joined(sources),
        targets,
        _joined(ids),
        None if sampler.equal_weights else _joined(weights, np.float32),
        counts,
        edge_counts,
    )


def sample_hops(sampler: LayerSampler, seeds: Array, depth: int, key: Key) -> Hops:
    """The first `depth` hops from the int32 `seeds`, which must be in range.

    A seed that is repeated has a local id and in-edges for each time. Edges from it use the first.
    """
    firsts = np.sort(np.unique(seeds, return_index=True)[1])
    with scratch.discarded_on_error():
        hops = _expand(sampler, seeds, seeds[firsts], depth, key)
    if len(firsts) == len(seeds):
        return hops
    renumbered = np.concatenate([firsts, np.arange(len(seeds), len(hops.vertices))])
    return hops._replace(sources=renumbered[hops.sources])
