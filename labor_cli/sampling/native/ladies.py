"""LADIES (Zou et al., 2019) and its Poisson form PLADIES: `n_l` vertices are drawn for the whole layer."""

import numpy as np

from labor_cli.graph import Array, Graph
from labor_cli.sampling.keys import Key, Variates
from labor_cli.sampling.native import variates
from labor_cli.sampling.native.blocks import LayerSampler, SampledEdges, over_largest, room_for
from labor_cli.sampling.native.passes import Passes, passes_over, source_table
from labor_cli.sampling.native.repeats import copies_in
from labor_cli.sampling.native.rows import Rows, open_row, row_mass, rows_of
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.protocol import Inclusion
from labor_cli.sampling.spec import Spec


@kernel
def _score_weighted(rows: Rows, q: Array) -> None:
    """Add `sum_s (A_ts / A_*s)^2` to `q[t]`, which has an entry per vertex."""
    for s in range(len(rows.start)):
        start, d = open_row(rows, s)
        mass = row_mass(rows.weights, start, d)
        for e in range(start, start + d):
            # The floor keeps a vertex a candidate when its score is too small for float32.
            q[rows.indices[e]] += max(1e-30, (rows.weights[e] / mass) ** 2)


@kernel
def _score_repeats(rows: Rows, copies: Array, earlier: Array, q: Array) -> None:
    """`A_ts` is the sum over an edge's copies. Add to `q[t]` what its square has beyond the copies' own.

    `earlier` has a zero for each vertex, before and after.
    """
    for s in range(len(rows.start)):
        start, d, most = rows.start[s], rows.degree[s], 0
        for e in range(start, start + d):
            most = max(most, copies[np.uint64(e)])
        if most:
            mass = row_mass(rows.weights, start, d) if len(rows.weights) else d
            for e in range(start, start + d):
                t, share = rows.indices[e], (rows.weights[e] if len(rows.weights) else 1) / mass
                q[t] += 2 * share * earlier[t]
                earlier[t] += share
            for e in range(start, start + d):
                earlier[rows.indices[e]] = 0


@kernel
def _keep_weighted(rows: Rows, inverse_p: Array, kept: SampledEdges) -> None:
    """Fill `kept` with the edges from drawn vertices. `inverse_p[t]` is `1 / p_t` for those, and else 0."""
    n = 0
    for s in range(len(rows.start)):
        start, d = open_row(rows, s)
        for e in range(start, start + d):
            if inverse_p[rows.indices[e]] != 0:
                kept.sources[n], kept.raw[n] = rows.indices[e], rows.weights[e]
                n += 1
        kept.indptr[s + 1] = n
        kept.scale[s] = over_largest(kept, s) / row_mass(rows.weights, start, d) if d else 0
        for e in range(kept.indptr[s], n):
            kept.raw[e] *= inverse_p[kept.sources[e]]


def poisson_scale(q: Array, n: int) -> float:
    """The `c` with `sum min(1, c q) = n`, for `n` below the number of positive scores.

    This is Newton's method from below, which ends when no more scores saturate.
    """
    c, saturated = n / q.sum(dtype=np.float64), 0
    while True:
        capped = q >= np.float32(1 / c)
        count = int(np.count_nonzero(capped))
        if not saturated < count < n:
            return float(c)
        c, saturated = (n - count) / (q * ~capped).sum(dtype=np.float64), count


def _invert(q: Array, c: float, out: Array) -> None:
    """`out = 1 / (c q)`."""
    with np.errstate(divide="ignore", over="ignore"):
        np.divide(np.float32(1 / c), q, out=out)


class LadiesSampler(LayerSampler):
    """Draws exactly `n_l` vertices. `sizes` holds the `n_l`."""

    def __init__(self, graph: Graph, sizes: tuple[int, ...], spec: Spec) -> None:
        super().__init__(graph, sizes, spec)
        self.copies = copies_in(graph)

    def scores(self, rows: Rows) -> tuple[Passes, Array]:
        """The edges, and the table `q`, which is positive for the candidates `N(V^l)`."""
        edges = passes_over(rows)
        q = source_table(edges, "q", fill=0)
        if not self.spec.weighted:
            edges.spread((1 / np.maximum(1, rows.degree) ** 2).astype(np.float32), q, add=True)
            if self.copies is None:
                return edges, q
        by_vertex = scratch.get("q by vertex", np.float32, rows.num_sources)
        by_vertex[edges.vertices] = q
        if self.spec.weighted:
            _score_weighted(rows, by_vertex)
        if self.copies is not None:
            earlier = scratch.get("shares of earlier copies", np.float32, rows.num_sources)
            _score_repeats(rows, self.copies, earlier, by_vertex)
        return edges, by_vertex[edges.vertices]

    def _clocks(self, r: Array) -> None:
        """Turn uniform variates into exponential ones, in place.

        Taking the `n` least of those over `q` is drawing in proportion to `q` without replacement.
        """
        np.negative(r, out=r)
        np.log1p(r, out=r)
        np.negative(r, out=r)

    def ranks(self, edges: Passes, q: Array, key: Key, layer: int) -> Array:
        """A table by which vertices are drawn, the least first."""
        r = Variates.of(key, layer, self.spec.layer_dependency, self.spec.batch_dependency)
        variates.fill(edges.vertices, r.words, r.drift, rank := source_table(edges, "rank"))
        with np.errstate(divide="ignore", over="ignore"):
            self._clocks(rank)
            rank /= q
        return rank

    def _draw(self, q: Array, rank: Array, n: int, inverse_p: Array) -> float:
        """The rank that a drawn vertex does not exceed. Fills `inverse_p`, taking `p` as `n q / sum q`."""
        _invert(q, n / q.sum(dtype=np.float64), inverse_p)
        limit = np.partition(rank, n - 1)[n - 1]
        tied = np.flatnonzero(rank == limit)
        rank[tied[n - np.count_nonzero(rank < limit) :]] = np.inf
        return float(min(limit, np.finfo(np.float32).max))

    def choose(self, rows: Rows, key: Key, layer: int, with_positions: bool = False) -> SampledEdges:
        edges, q = self.scores(rows)
        rank, inverse_p = self.ranks(edges, q, key, layer), source_table(edges, "u")
        if self.sizes[layer] < np.count_nonzero(q > 0):
            limit = self._draw(q, rank, self.sizes[layer], inverse_p)
        else:
            limit, inverse_p[:] = np.inf, 1
        if self.spec.weighted:
            by_vertex = scratch.get("q by vertex", np.float32, rows.num_sources)
            by_vertex[edges.vertices] = np.where(rank <= limit, inverse_p, 0)
            kept = room_for(len(rows.seeds), rows.num_edges)
            _keep_weighted(rows, by_vertex, kept)
        else:
            kept = edges.keep(rank, np.full(len(rows.seeds), limit, np.float32), inverse_p)
            kept.scale[:] = 1 / np.maximum(1, rows.degree)
        return kept


class PladiesSampler(LadiesSampler):
    """Flips a coin for each candidate, and so draws `n_l` vertices on average."""

    inclusion = Inclusion.COIN_PER_SOURCE

    def _clocks(self, r: Array) -> None:
        """The variates stay uniform."""

    def _draw(self, q: Array, rank: Array, n: int, inverse_p: Array) -> float:
        _invert(q, c := poisson_scale(q, n), inverse_p)
        np.maximum(inverse_p, 1, out=inverse_p)
        return c

    def probabilities(self, seeds: Array, layer: int) -> Array:
        edges, q = self.scores(rows_of(self.graph, seeds))
        n, by_id = self.sizes[layer], np.argsort(edges.vertices)
        everything = n >= np.count_nonzero(q)
        p = np.ones(len(q)) if everything else np.minimum(1, poisson_scale(q, n) * q.astype(np.float64))
        sources = self.graph.indices[self.graph.in_edges(seeds)]
        return p[by_id][np.searchsorted(edges.vertices[by_id], sources)]
