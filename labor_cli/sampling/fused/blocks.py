"""From the kept edges to a block: weights, and local ids in order of first use, without a sort."""

from typing import Any

import torch
import triton.language as tl

from labor_cli.graph import Block
from labor_cli.sampling.fused.launch import GROUP, LANES, RUN, kernel, lanes, put_count, share, span, zero
from labor_cli.sampling.fused.rows import Frontier, LayerRows, RowPieces, pieces_in
from labor_cli.sampling.fused.workspace import NEW_PIECES, NEW_VERTICES, KeptEdges, add_to, to_offsets


@kernel(GROUP)
def _add_raw(
    seeds: tl.int64, rows: RowPieces, k: tl.int32, indptr: tl.tensor, kept: KeptEdges, sums: tl.tensor
) -> None:
    """Each seed's sum of `raw`. A seed that keeps every edge is not read, as each of its edges has 1."""
    s, live = share(seeds, GROUP)
    low, count = span(indptr, s, live)
    unequal = tl.where(tl.load(rows.degree + s, live, 0) > k, count, 0)
    total = (count - unequal).to(tl.float32)
    j, longest = zero(), tl.max(unequal)
    while j < longest:
        exists = j + lanes() < unequal[:, None]
        total += tl.sum(tl.load(kept.raw + low[:, None] + j + lanes(), exists, 0.0), 1)
        j += LANES
    tl.store(sums + s, total, live)


@kernel(RUN)
def _weigh(
    entries: tl.int64,
    seeds: tl.int64,
    rows: RowPieces,
    k: tl.int32,
    indptr: tl.tensor,
    kept: KeptEdges,
    sums: tl.tensor,
    out: tl.tensor,
) -> None:
    """Fill `out` with the seeds' totals, and then the edges' weights, which are equal without `sums`."""
    i, live = share(entries, RUN)
    is_edge = live & (i >= seeds)
    s = tl.where(is_edge, tl.load(kept.owner + i - seeds, is_edge, 0), i)
    degree = tl.maximum(tl.load(rows.degree + s, live, 0), 1)
    if sums is None:
        _, count = span(indptr, s, live)
        value = tl.where(is_edge, 1.0 / count.to(tl.float32), count.to(tl.float32) / tl.minimum(degree, k))
    else:
        total = tl.load(sums + s, live, 0.0)
        value = tl.where(is_edge, tl.load(kept.raw + i - seeds, is_edge, 0.0) / total, total / degree)
    tl.store(out + i, value, live)


@kernel(RUN)
def _mark_new(
    edges: tl.int64, kept: KeptEdges, stamp: tl.int64, indptr: tl.tensor, before: tl.tensor, tally: tl.tensor
) -> None:
    """Mark the edges that won their source. Tallies them, and the pieces in those sources' rows."""
    e, live = share(edges, RUN)
    t = tl.load(kept.sources + e, live, 0).to(tl.int64)
    is_new = live & (tl.load(kept.claims + t) == stamp + e)
    put_count(before, e, is_new, live)
    _, degree = span(indptr, t, is_new)
    add_to(tally, NEW_VERTICES, is_new)
    add_to(tally, NEW_PIECES, tl.where(is_new, pieces_in(degree), 0))


@kernel(RUN)
def _number(
    entries: tl.int64,
    seeds: tl.int64,
    old: tl.tensor,
    kept: KeptEdges,
    stamp: tl.int64,
    before: tl.tensor,
    vertices: tl.tensor,
    indices: tl.tensor,
) -> None:
    """A vertex's local id counts the winners before the entry that won it. `old` holds the seeds."""
    i, live = share(entries, RUN)
    is_edge = live & (i >= seeds)
    t = tl.where(is_edge, tl.load(kept.sources + i - seeds, is_edge, 0), tl.load(old + i, i < seeds, 0))
    winner = tl.load(kept.claims + t, live, 0) - stamp
    by_edge = live & (winner >= seeds)
    local = tl.where(by_edge, seeds + tl.load(before + winner - seeds, by_edge, 0), winner)
    tl.store(vertices + local, t, live & (winner == i))
    tl.store(indices + i - seeds, local.to(tl.int32), is_edge)


def make_block(layer: LayerRows, kept: KeptEdges, edges: int, equal_weights: bool) -> tuple[Block, Frontier]:
    """The block, and the next layer's seeds."""
    work, seeds, sums = layer.work, layer.seeds, None
    if not equal_weights:
        sums = layer.per_seed("sums", torch.float32)
        _add_raw(seeds, layer.rows, layer.k, layer.indptr, kept, sums)
    floats = work.empty(edges + seeds, torch.float32)
    _weigh(seeds + edges, seeds, layer.rows, layer.k, layer.indptr, kept, sums, floats)
    before = work.get("new before", torch.int64, edges + 1)
    _mark_new(edges, kept, layer.stamp + seeds, layer.graph.indptr, before, work.tally)
    to_offsets(before, edges)
    counts = work.read_tally()
    vertices, indices = work.empty(seeds + counts[NEW_VERTICES], torch.int32), work.empty(edges, torch.int32)
    _number(seeds + edges, seeds, layer.vertices, kept, layer.stamp, before, vertices, indices)
    totals, weights = floats.split([seeds, edges])
    parts: list[Any] = [vertices, layer.indptr, indices, weights, totals]
    return Block(*parts), Frontier(vertices, layer.pieces + counts[NEW_PIECES])
