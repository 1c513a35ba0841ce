"""The subgraph that some vertices induce, and the samplers whose batch is one."""

from typing import NamedTuple

import numpy as np

from labor_cli.errors import InputError
from labor_cli.graph import Array, Block, Graph, MiniBatch
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.leave_out import HostSampler
from labor_cli.sampling.native.numbering import relabel
from labor_cli.sampling.native.rows import Rows, open_row, rows_of
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.request import Request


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


def edges_within(rows: Rows, table: Array, stamp: int) -> tuple[Array, Array, Array]:
    """The offsets, local sources and positions of the edges whose source has a local id in `table`."""
    room, indptr = rows.num_edges, np.zeros(len(rows.start) + 1, np.int64)
    local, edges = scratch.get("sources", np.uint32, room), scratch.get("edges", np.uint64, room)
    _induce(rows, table, stamp, indptr, local, edges)
    return indptr, local[: indptr[-1]].astype(np.int32), edges[: indptr[-1]].astype(np.int64)


def induced(graph: Graph, ends: Array) -> Subgraph:
    """Its vertices are the distinct `ends`, in order of first appearance."""
    sources = scratch.get("sources", np.uint32, len(ends))
    sources[: len(ends)] = ends
    with scratch.discarded_on_error():
        none, unread = np.empty(0, np.int32), np.empty(len(ends), np.uint32)
        vertices = relabel(none, sources, len(ends), graph.num_vertices, unread)
        table, stamp = scratch.get("stamps", np.uint32, graph.num_vertices), scratch.stamp
        return Subgraph(vertices, *edges_within(rows_of(graph, vertices), table, stamp))


class SubgraphSampler(HostSampler):
    """One subgraph serves every layer, and all its vertices are seeds. A subclass says what to `draw`."""

    thread_safe = picks_own_seeds = True

    def __init__(self, request: Request) -> None:
        self.graph, self.sizes, self.spec = request.graph, request.sizes, request.spec

    def batch_of(self, subgraph: Subgraph, loss_weights: Array, weights: Array | None = None) -> MiniBatch:
        """Without `weights`, a vertex takes the mean of its neighbours."""
        vertices, indptr, indices, edges = subgraph
        if weights is None:
            kept = np.diff(indptr)
            weights = 1 / np.repeat(kept, kept).astype(np.float32)
        block = Block(vertices, indptr, indices, weights, locate=lambda _: self.graph.ids_at(edges))
        return MiniBatch((block,) * len(self.sizes), loss_weights)

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        raise InputError(
            f"{self.spec.method} picks its own seeds, so it cannot sample the given ones. "
            f"For a batch of {len(seeds)} draws, call draw({len(seeds)}, key) or use iterate_batches."
        )
