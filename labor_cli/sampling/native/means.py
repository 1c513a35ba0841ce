"""Each vertex's mean over its neighbours' rows, and the block that reads it in place of those neighbours.

A mean counts as a source of its own: that of vertex `v` has the id `num_vertices + v`. So a model needs to
know nothing of it.
"""

from dataclasses import replace

import numpy as np

from labor_cli.data.edge_keys import pack, unpack
from labor_cli.graph import Array, Block, Graph, MiniBatch
from labor_cli.sampling.native.rows import Rows, row_mass, rows_of
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.runtime.simd import WIDTH, floats, load, prefetch, store

STRIPE = 2 * WIDTH
"""The width of the tables that `average` takes."""
_AHEAD = 24
_MOST_SUBTRACTED = 0.5
"""Past this share of a mean, subtracting would magnify rounding errors, so the other edges are read."""


@kernel
def _average(rows: Rows, table: Array, out: Array) -> None:
    for s in range(len(rows.start)):
        start, d = rows.start[s], rows.degree[s]
        mass = row_mass(rows.weights, start, d) if len(rows.weights) else float(d)
        equal_share, left, right = np.float32(1 / mass), floats(0), floats(0)
        for e in range(start, start + d):
            ahead = np.int64(rows.indices[np.uint64(min(e + _AHEAD, len(rows.indices) - 1))]) * STRIPE
            prefetch(table, ahead)
            prefetch(table, ahead + WIDTH)
            share = np.float32(rows.weights[np.uint64(e)] / mass) if len(rows.weights) else equal_share
            at = np.int64(rows.indices[np.uint64(e)]) * STRIPE
            left, right = left + load(table, at) * share, right + load(table, at + WIDTH) * share
        store(out, s * STRIPE, left)
        store(out, s * STRIPE + WIDTH, right)


def average(graph: Graph, vertices: Array, table: Array) -> Array:
    """The means of these `vertices` over the rows of a contiguous float32 table. Without edges, zeros."""
    assert table.shape[1] == STRIPE
    out = np.empty((len(vertices), STRIPE), np.float32)
    _average(rows_of(graph, vertices), table.reshape(-1), out.reshape(-1))
    return out


@kernel
def _shares(rows: Rows, sources: Array, out: Array) -> None:
    """Set `out[i]` to the share of row `i` that its edges from `sources[i]` have."""
    for i in range(len(sources)):
        low, high, own, mass = rows.start[i], rows.start[i] + rows.degree[i], 0.0, 0.0
        if len(rows.weights):
            for e in range(low, high):
                mass += rows.weights[e]
                own += rows.weights[e] if rows.indices[e] == sources[i] else 0
        else:
            count, row = 0, rows.indices[low:high]
            for j in range(len(row)):
                count += row[j] == sources[i]
            own, mass = float(count), float(len(row))
        out[i] = own / mass if own else 0


def _without(graph: Graph, seeds: Array, sources: Array, targets: Array) -> Block:
    left_out = np.unique(pack(sources, targets)[np.isin(targets, seeds)])
    sources, targets = (each.astype(np.int32) for each in unpack(left_out))
    _shares(rows_of(graph, targets), sources.view(np.uint32), shares := np.empty(len(targets)))
    losers, loser = np.unique(targets, return_inverse=True)
    read_anew = losers[np.bincount(loser, shares, len(losers)) > _MOST_SUBTRACTED]
    subtracted = (shares > 0) & ~np.isin(targets, read_anew)
    stored = seeds[~np.isin(seeds, read_anew)]

    edges, owners = graph.in_edges(read_anew), np.repeat(read_anew, graph.degrees(read_anew))
    stays = ~np.isin(pack(graph.indices[edges], owners), left_out)
    weights = np.ones(len(edges)) if graph.weights is None else graph.weights[edges]
    return Block.from_edges(
        seeds,
        np.concatenate([stored + graph.num_vertices, sources[subtracted], graph.indices[edges[stays]]]),
        np.concatenate([stored, targets[subtracted], owners[stays]]),
        np.concatenate([np.ones(len(stored)), -shares[subtracted], weights[stays]]),
    )


def means_block(graph: Graph, seeds: Array, left_out: tuple[Array, Array] | None = None) -> Block:
    """It gives what a block of all the seeds' edges would. The means come last among its vertices.

    `left_out` has the sources and targets of edges that must not count. They get negative weights.
    """
    if left_out is not None:
        return _without(graph, seeds, *left_out)
    count, vertices = len(seeds), np.append(seeds, seeds + graph.num_vertices)
    own_mean = np.arange(count, 2 * count, dtype=np.int32)
    return Block(vertices, np.arange(count + 1), own_mean, np.ones(count, np.float32))


def with_means_block(
    batch: MiniBatch, graph: Graph, seeds: Array, left_out: tuple[Array, Array] | None = None
) -> MiniBatch:
    """`batch`, which began from `seeds` and may have no layer yet, with an outermost one of means."""
    reached = batch.blocks[-1].numpy().vertices if batch.blocks else seeds
    return replace(batch, blocks=(*batch.blocks, means_block(graph, reached, left_out)))


def can_have_means(graph: Graph) -> bool:
    """With types, the first layer's inputs are learnt. And the ids of the means must fit 31 bits."""
    return graph.types is None and graph.num_vertices <= 2**30
