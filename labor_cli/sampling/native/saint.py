"""GraphSAINT (arXiv:1907.04931): one induced subgraph serves every layer."""

import threading
from typing import NamedTuple

import numpy as np

from labor_cli import progress
from labor_cli.graph import Array, MiniBatch
from labor_cli.sampling.families import WALK_LENGTH
from labor_cli.sampling.keys import Key, Stream, mix
from labor_cli.sampling.native.passes import spread_rows
from labor_cli.sampling.native.rows import Rows, rows_of
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.subgraphs import Subgraph, SubgraphSampler, induced
from labor_cli.sampling.request import Request

COVERAGE = 50
"""Pre-sampling ends when the average vertex has been seen this often, within the limits below."""
MIN_PRESAMPLED, MAX_PRESAMPLED = 50, 2000
_presampling = threading.Lock()


@kernel
def _edge_masses(rows: Rows, out_degree: Array, mass: Array) -> None:
    """The sum of `1 / deg(t) + 1 / deg(s)` over each row."""
    for s in range(len(mass)):
        for e in range(rows.start[s], rows.start[s] + rows.degree[s]):
            mass[s] += 1 / out_degree[rows.indices[e]] + 1 / rows.degree[s]


@kernel
def _pick_sources(rows: Rows, out_degree: Array, mass: Array, sources: Array) -> None:
    """In each row, the source at which the running sum of `1 / deg(t) + 1 / deg(s)` passes `mass[s]`."""
    for s in range(len(mass)):
        left = mass[s]
        for e in range(rows.start[s], rows.start[s] + rows.degree[s]):
            sources[s] = rows.indices[e]
            left -= 1 / out_degree[rows.indices[e]] + 1 / rows.degree[s]
            if left < 0:
                break


def _uniform(size: int, key: Key, turn: int) -> Array:
    return key.words(turn, Stream.SUBGRAPH).uniform(np.arange(size))


class Presampled(NamedTuple):
    """How many of the pre-sampled `subgraphs` held each vertex, and each edge."""

    subgraphs: int
    vertices: Array
    edges: Array


class SaintSampler(SubgraphSampler):
    """A batch is `size` draws, with replacement, from the whole graph. A subclass says what is drawn."""

    weights_sum_to_one = False

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.normalise, train = not request.counts_only, request.dataset.seed_pool
        self._loss_share = np.zeros(self.graph.num_vertices, np.float32)
        self._loss_share[train] = 1 / len(train)
        self._counts: dict[int, Presampled] = {}
        self._mass = self._masses()
        self._cumulative = np.cumsum(self._mass)

    def _all_rows(self) -> Rows:
        return rows_of(self.graph, np.arange(self.graph.num_vertices, dtype=np.int32))

    def _masses(self) -> Array:
        """A draw starts at a vertex in proportion to this; if all are zero, at any alike."""
        return np.zeros(self.graph.num_vertices)

    def _reached_from(self, starts: Array, key: Key) -> list[Array]:
        """The further vertices that the draws touch."""
        return []

    def subgraph(self, size: int, key: Key) -> Subgraph:
        """That of all that the draws touch. The first draws of a larger batch are a smaller one's."""
        # 32 bits alone are too coarse for a large graph.
        fine = _uniform(size, key, 0) + (_uniform(size, key, 1) - 0.5) / 2**32
        n, total = self.graph.num_vertices, self._cumulative[-1]
        if total:
            starts = np.searchsorted(self._cumulative, np.minimum(fine, 1) * total).astype(np.int32)
        else:
            starts = np.minimum(fine * n, n - 1).astype(np.int32)
        return induced(self.graph, np.concatenate([starts, *self._reached_from(starts, key)]))

    def counts(self, size: int) -> Presampled:
        with _presampling:
            if size not in self._counts:
                self._counts = {size: self._presample(size)}
            return self._counts[size]

    def _presample(self, size: int) -> Presampled:
        vertices = np.zeros(self.graph.num_vertices, np.uint16)
        edges = np.zeros(self.graph.num_edges, np.uint16)
        done, seen, wanted = 0, 0, COVERAGE * self.graph.num_vertices
        with progress.task(f"pre-sampling {self.spec.label} for its normalisers", 1) as advance:
            while done < MIN_PRESAMPLED or (seen < wanted and done < MAX_PRESAMPLED):
                subgraph = self.subgraph(size, Key(mix(Stream.CALIBRATION), done))
                vertices[subgraph.vertices] += 1
                edges[subgraph.edges] += 1
                done, seen = done + 1, seen + len(subgraph.vertices)
                advance(min(1 / MIN_PRESAMPLED, max(1 / MAX_PRESAMPLED, len(subgraph.vertices) / wanted)))
        return Presampled(done, vertices, edges)

    def draw(self, size: int, key: Key) -> MiniBatch:
        """Edge `t -> s` weighs `C_s / (C_ts d_s)`, and the loss of `s` weighs `N / (C_s |train|)`.

        The batch in hand counts as one more pre-sampled subgraph, so no count is zero.
        """
        vertices, indptr, _, edges = subgraph = self.subgraph(size, key)
        if not self.normalise:
            return self.batch_of(subgraph, self._loss_share[vertices])
        counts = self.counts(size)
        seen = counts.vertices[vertices] + np.float32(1)
        per_seed = (seen / np.maximum(1, self.graph.degrees(vertices))).astype(np.float32)
        weights = np.repeat(per_seed, np.diff(indptr)) / (counts.edges[edges] + np.float32(1))
        return self.batch_of(subgraph, self._loss_share[vertices] * (counts.subgraphs + 1) / seen, weights)


class SaintEdgeSampler(SaintSampler):
    """Draws edges in proportion to `1 / deg(t) + 1 / deg(s)`: first the target, then the source."""

    def _masses(self) -> Array:
        rows, n = self._all_rows(), self.graph.num_vertices
        self._out_degree, mass = np.zeros(n), np.zeros(n)
        spread_rows(rows, np.ones(n), self._out_degree, True)
        _edge_masses(rows, self._out_degree, mass)
        return mass

    def _reached_from(self, starts: Array, key: Key) -> list[Array]:
        if not self.graph.num_edges:
            return []
        sources = np.empty(len(starts), np.int32)
        within_row = _uniform(len(starts), key, 2) * self._mass[starts]
        _pick_sources(rows_of(self.graph, starts), self._out_degree, within_row, sources)
        return [sources]


class SaintNodeSampler(SaintSampler):
    """Draws vertices by the squared norm of their column in the matrix of mean aggregation."""

    def _masses(self) -> Array:
        rows, mass = self._all_rows(), np.zeros(self.graph.num_vertices)
        spread_rows(rows, 1 / np.maximum(1, rows.degree) ** 2, mass, True)
        return mass


class SaintWalkSampler(SaintSampler):
    """Draws the roots of random walks. A walk stays where it finds no edge."""

    def _reached_from(self, starts: Array, key: Key) -> list[Array]:
        graph, visited, at = self.graph, [], starts
        for step in range(self.spec.value(WALK_LENGTH) or len(self.sizes)):
            at, degree = at.copy(), graph.degrees(at)
            edges = graph.indptr[at] + (_uniform(len(at), key, 2 + step) * degree).astype(np.int64)
            at[degree > 0] = graph.indices[edges[degree > 0]]
            visited.append(at)
        return visited
