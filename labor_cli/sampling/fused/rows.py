"""A layer's rows, which are read where they lie in the graph, in pieces of `LANES` edges.

Every program takes the same number of pieces, whichever seeds they belong to, so a hub is shared out.
"""

from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from labor_cli.graph import Array
from labor_cli.sampling.fused import launch
from labor_cli.sampling.fused.launch import LANES, RUN, helper, kernel, lanes, put_count, share, span
from labor_cli.sampling.fused.workspace import WORK, Workspace, add_to, claim, to_offsets
from labor_cli.sampling.tensor.rows import TensorGraph


class RowPieces(NamedTuple):
    """Seed `s` has the sources `indices[start[s] : start[s] + degree[s]]`.

    They lie in its pieces, `first[s]` up to `first[s + 1]`. `owner` has each piece's seed.
    """

    indices: Tensor
    start: Tensor
    degree: Tensor
    first: Tensor
    owner: Tensor


class Frontier(NamedTuple):
    """A layer's seeds, and the number of pieces in their rows."""

    seeds: Tensor
    pieces: int


def pieces_on_host(degree: Array) -> int:
    return int((-(-degree // LANES.value)).clip(min=1).sum())


@helper
def pieces_in(degree: tl.tensor) -> tl.tensor:
    """An empty row has one too, so that every seed is visited."""
    return tl.maximum(1, (degree + LANES - 1) // LANES)


@kernel(RUN)
def _locate(
    count: tl.int64,
    seeds: tl.tensor,
    indptr: tl.tensor,
    rows: RowPieces,
    k: tl.int32,
    claims: tl.tensor,
    stamp: tl.int64,
    tally: tl.tensor,
    IN_PIECES: tl.constexpr,
) -> None:
    s, live = share(count, RUN)
    vertex = tl.load(seeds + s, live, 0).to(tl.int64)
    start, degree = span(indptr, vertex, live)
    tl.store(rows.start + s, start, live)
    tl.store(rows.degree + s, degree.to(tl.int32), live)
    claim(claims, vertex, stamp + s, live)
    if IN_PIECES:
        put_count(rows.first, s, pieces_in(degree), live)
    else:
        put_count(rows.first, s, tl.minimum(degree, k), live)
        add_to(tally, WORK, tl.minimum(degree, k))


@kernel(RUN)
def _find_owners(pieces: tl.int64, rows: RowPieces, seeds: tl.int64) -> None:
    p, live = share(pieces, RUN)
    tl.store(rows.owner + p, launch.owner_of(rows.first, seeds, p).to(tl.int32), live)


class LayerRows:
    """What the kernels of one layer share. Making it gives the seeds the first claims on their vertices.

    Unless the rows are cut `in_pieces`, a row's parts are the `min(k, d)` edges that it will keep. Their
    offsets are then the block's `indptr`, and their total is added to the tally as `WORK`.
    """

    def __init__(
        self, graph: TensorGraph, work: Workspace, frontier: Frontier, k: int, in_pieces: bool
    ) -> None:
        self.graph, self.work, self.k = graph, work, k
        self.vertices, self.seeds, self.pieces = frontier.seeds, len(frontier.seeds), frontier.pieces
        self.stamp, self.indptr = work.next_stamp(), work.empty(self.seeds + 1, torch.int64)
        if not self.seeds:  # Then no kernel runs to write it.
            self.indptr.zero_()
        self.rows = rows = RowPieces(
            graph.indices,
            work.get("start", torch.int64, self.seeds),
            work.get("degree", torch.int32, self.seeds),
            work.get("first", torch.int64, self.seeds + 1) if in_pieces else self.indptr,
            work.get("owner", torch.int32, self.pieces if in_pieces else 0),
        )
        claims = work.claims()
        _locate(self.seeds, self.vertices, graph.indptr, rows, k, claims, self.stamp, work.tally, in_pieces)
        to_offsets(rows.first, self.seeds)
        if in_pieces:
            _find_owners(self.pieces, rows, self.seeds)

    def per_seed(self, name: str, kind: torch.dtype) -> Tensor:
        return self.work.get(name, kind, self.seeds)

    def per_piece(self, name: str, kind: torch.dtype) -> Tensor:
        return self.work.get(name, kind, self.pieces + 1)


@helper
def open_pieces(rows: RowPieces, p: tl.tensor, live: tl.tensor) -> tuple[tl.tensor, ...]:
    """Each piece's seed and degree; and for each of its lanes the place in the row, and whether it exists."""
    s = tl.load(rows.owner + p, live, 0)
    degree = tl.load(rows.degree + s, live, 0)
    place = (p - tl.load(rows.first + s)).to(tl.int32)[:, None] * LANES + lanes()
    return s, degree, place, live[:, None] & (place < degree[:, None])


@helper
def sources_at(rows: RowPieces, s: tl.tensor, place: tl.tensor, wanted: tl.tensor) -> tl.tensor:
    return tl.load(rows.indices + tl.load(rows.start + s)[:, None] + place, wanted, 0)
