"""The rows of a typed graph: one for each seed and relation, as far as the seed's time lets it be seen."""

from typing import NamedTuple

import numpy as np

from labor_cli.data.edge_keys import scrambled
from labor_cli.graph import Array, BlockRows, Graph, offsets
from labor_cli.sampling.native.rows import NO_WEIGHTS, Rows, rows_of
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.runtime.simd import prefetch
from labor_cli.sampling.native.times import visible

_AHEAD = 16


class SeedRows(NamedTuple):
    """Each of the `rows` belongs to the seed at position `owners[i]`, and to `relations[i]`.

    Those two are None for a plain graph, which has one row for each seed.
    """

    rows: Rows
    owners: Array | None = None
    relations: Array | None = None

    def by_seed(self, indptr: Array) -> tuple[Array, BlockRows | None]:
        """A block's `indptr` and `rows`, from the `indptr` of the edges that were kept of each row."""
        if self.owners is None or self.relations is None:
            return indptr, None
        first_rows = offsets(np.bincount(self.owners, minlength=len(self.rows.reached)))
        return indptr[first_rows], BlockRows(indptr, self.owners, self.relations, self.rows.degree)


@kernel
def _locate(row_starts: Array, row_relations: Array, first: Array, counts: Array, out: SeedRows) -> None:
    """Seed `s` has `counts[s]` rows of the graph, from row `first[s]` on."""
    at = 0
    for s in range(len(first)):
        later = first[min(s + _AHEAD, len(first) - 1)]
        prefetch(row_starts, later)
        prefetch(row_relations, later)
        for row in range(first[s], first[s] + counts[s]):
            out.rows.start[at], out.rows.degree[at] = row_starts[row], row_starts[row + 1] - row_starts[row]
            out.owners[at], out.relations[at] = s, row_relations[row]  # type: ignore[index]
            at += 1


def seed_rows(graph: Graph, seeds: Array, time: int | Array | None = None) -> SeedRows:
    """The rows that a sampler chooses from. Under a `time`, or one per seed, they hold the earlier edges."""
    if (types := graph.types) is None:
        return SeedRows(rows_of(graph, seeds))
    ids, first = seeds.astype(np.uint32), types.first_rows.take(seeds)
    counts = types.first_rows[1:].take(seeds) - first
    start, degree = np.empty((2, counts.sum()), np.int64)
    owners, relations = np.empty((2, len(start)), np.int32)
    weights = NO_WEIGHTS if graph.weights is None else graph.weights
    rows = Rows(graph.indices.view(np.uint32), weights, graph.num_vertices, ids, start, degree, ids)
    _locate(types.row_starts, types.row_relations, first, counts, SeedRows(rows, owners, relations))
    if time is not None and types.edge_times is not None:
        now = np.broadcast_to(time, len(seeds))[owners]
        if types.clock and types.by_day is not None:
            now = now - now % types.clock.day * types.by_day[relations]
        degree = visible(rows, types.edge_times, now - 1).degree
    if not degree.all():  # Even an empty row would show that an edge is to come.
        used = np.flatnonzero(degree)
        start, degree, owners, relations = (each.take(used) for each in (start, degree, owners, relations))
    # Under ns each relation draws on its own, and the first draws what a plain graph would.
    streams = ids.take(owners) + relations.view(np.uint32) * np.uint32(graph.num_vertices)
    if isinstance(time, np.ndarray) and types.clock:  # So does each copy, in whatever unit times are stored.
        streams += scrambled((time / types.clock.ticks).view(np.int64)).astype(np.uint32).take(owners)
    return SeedRows(rows._replace(seeds=streams, start=start, degree=degree), owners, relations)
