"""Neighbour sampling in one kernel, with a lane for each edge that is drawn."""

import triton.language as tl

from labor_cli.sampling.fused.launch import RUN, hash32, helper, kernel, owner_of, share
from labor_cli.sampling.fused.rows import LayerRows, RowPieces
from labor_cli.sampling.fused.workspace import WORK, KeptEdges, keep
from labor_cli.sampling.keys import HashKey


@helper
def _roll(stream: tl.tensor, j: tl.tensor, spare: tl.tensor, k0: tl.tensor, k1: tl.tensor) -> tl.tensor:
    """A seed's roll number `j`, which is uniform up to `spare + j`."""
    return tl.umulhi(hash32(stream + j.to(tl.uint32), k1, k0), (spare + j + 1).to(tl.uint32)).to(tl.int32)


@helper
def _floyd(stream: tl.tensor, j: tl.tensor, spare: tl.tensor, k0: tl.tensor, k1: tl.tensor) -> tl.tensor:
    """Draw `j` of Floyd's algorithm, without the results of the draws before it.

    It is its roll, or `spare + j` if that is taken. A roll is taken if an earlier one was the same, or if it
    is `spare + i` and roll `i` was taken. So a lane follows that chain, and repeats the rolls that it needs.
    """
    own = _roll(stream, j, spare, k0, k1)
    taken, at, roll = j < 0, j, own
    while tl.max(at) > 0:
        i, last = 0, tl.max(at)
        while i < last:
            taken |= (i < at) & (_roll(stream, tl.zeros_like(at) + i, spare, k0, k1) == roll)
            i += 1
        at = tl.where(~taken & (roll >= spare) & (roll - spare < at), roll - spare, 0)
        roll = _roll(stream, at, spare, k0, k1)
    return tl.where(taken, spare + j, own)


@kernel(RUN)
def _draw(
    edges: tl.int64,
    rows: RowPieces,
    vertices: tl.tensor,
    seeds: tl.int64,
    k: tl.int32,
    k0: tl.int64,
    k1: tl.int64,
    kept: KeptEdges,
    stamp: tl.int64,
) -> None:
    e, live = share(edges, RUN)
    s = owner_of(rows.first, seeds, e)
    j, spare = (e - tl.load(rows.first + s)).to(tl.int32), tl.load(rows.degree + s) - k
    crowded = live & (spare > 0)
    drawn = _floyd(hash32(tl.load(vertices + s), k0, k1), tl.where(crowded, j, 0), spare, k0, k1)
    t = tl.load(rows.indices + tl.load(rows.start + s) + tl.where(crowded, drawn, j), live, 0)
    keep(kept, stamp, e, t, s, live)


def draw_neighbours(layer: LayerRows, words: HashKey) -> tuple[KeptEdges, int]:
    """The edges, and their number."""
    edges = layer.work.read_tally()[WORK]
    kept = layer.work.room_for(edges)
    _draw(edges, layer.rows, layer.vertices, layer.seeds, layer.k, *words, kept, layer.stamp + layer.seeds)
    return kept, edges
