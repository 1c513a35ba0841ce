"""Batches in PyG's form: one subgraph for all layers, in which each vertex is expanded once.

A hop expands the vertices that the hop before it found, relation by relation. A disjoint batch is several
such subgraphs side by side, each with its own time, if the graph has times.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from labor_cli.graph import Array, Graph
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native import hop_edges
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.native.hop_edges import HiddenEdges, HopEdges, Pairs
from labor_cli.sampling.native.numbering import Numbering, OneSubgraph, Subgraphs
from labor_cli.sampling.native.pyg_draws import ReplacingSampler
from labor_cli.sampling.native.rows import Rows, rows_of
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import prefetch
from labor_cli.sampling.native.subgraphs import edges_within
from labor_cli.sampling.native.times import latest, visible
from labor_cli.sampling.native.typed_graph import Relation, TypedGraph
from labor_cli.units import ALL

_AHEAD = 64


class Seeds(NamedTuple):
    """For each type, its seeds' int32 ids in the whole graph, and in a disjoint batch their subgraphs.

    `times` has one for each subgraph, and so has `windows`: how far back it sees. `left_out` is by the number
    of a relation, and is dropped after the draw. What is `hidden` is never drawn.
    """

    vertices: list[Array]
    subgraphs: list[Array] | None = None
    times: Array | None = None
    left_out: dict[int, Pairs] | None = None
    hidden: HiddenEdges | None = None
    windows: Array | None = None


class VerticesOfType(NamedTuple):
    """`ids` are within the type. `counts` has the number of seeds, and of those that each hop added."""

    ids: Array
    subgraphs: Array | None
    counts: list[int]


class EdgesOfRelation(NamedTuple):
    """The ends are local ids, sorted by target. `ids` are within the relation, and `counts` by hop."""

    sources: Array
    targets: Array
    ids: Array
    weights: Array | None
    counts: list[int]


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


def _less(ids: Array, first: int) -> Array:
    return np.subtract(ids, first, out=ids) if first else ids


class _Part(NamedTuple):
    """What one hop adds to one relation. The rows of `indptr` are the targets' from `first_target` on."""

    first_target: int
    indptr: Array
    sources: Array
    ids: Array
    weights: Array | None


_Hop = dict[int, _Part]
"""By the number of each relation that took part."""


@dataclass(frozen=True)
class HopSampler:
    """Each relation has its `fanouts` by hop, and a sampler that was built for them. 0 takes no edges.

    If `takes_latest`, a sampler sees only as many of a timed row's latest edges as the fanout. An `induced`
    batch has all edges among its vertices, and no counts of them.
    """

    graph: TypedGraph
    fanouts: list[tuple[int, ...]]
    samplers: list[LayerSampler]
    takes_latest: bool = False
    induced: bool = False

    def rows(
        self, relation: Relation, targets: Array, now: Array | None, windows: Array | None = None
    ) -> Rows:
        rows = rows_of(self.graph.rows, self.graph.row_numbers(relation, targets))
        if relation.is_timed and now is not None and self.graph.times is not None:
            return visible(rows, self.graph.times, now, windows)
        return rows

    def _numberings(self, seeds: Seeds) -> list[Numbering]:
        if seeds.subgraphs is not None:
            return [Subgraphs(ids, seeds.subgraphs[kind], kind) for kind, ids in enumerate(seeds.vertices)]
        table, stamp = scratch.stamps(self.graph.first_vertex[-1] + sum(map(len, seeds.vertices)))
        return [OneSubgraph(ids, table, stamp) for ids in seeds.vertices]

    def _draw(
        self, number: int, hop: int, key: Key, rows: Rows, of_rows: Array | None, of_reached: Array | None
    ) -> HopEdges:
        """The last two are the subgraphs of the rows, and of the vertices that they have `reached`."""
        sampler, k = self.samplers[number], self.fanouts[number][hop]
        is_cut = self.takes_latest and self.graph.relations[number].is_timed
        if is_cut:
            rows = latest(rows, k)
        if sampler.equal_weights and (k == ALL or (is_cut and not isinstance(sampler, ReplacingSampler))):
            return hop_edges.all_edges(rows)
        if of_rows is not None and of_reached is not None and sampler.favours_shared_sources:
            return hop_edges.draw_by_subgraph(sampler, rows, key, hop, of_rows, of_reached)
        return hop_edges.draw(sampler, rows, key, hop, has_copies=of_rows is not None)

    def _without_pairs(
        self, number: int, seeds: Seeds, edges: HopEdges, rows: Rows, targets: Array
    ) -> HopEdges:
        if not seeds.left_out or number not in seeds.left_out:
            return edges
        times = self.graph.times if self.graph.relations[number].is_timed else None
        return hop_edges.without(hop_edges.among(seeds.left_out[number], edges, targets, times), edges, rows)

    def _hop(self, hop: int, key: Key, seeds: Seeds, found: list[Numbering], expanded: list[int]) -> _Hop:
        """Expand each type's vertices after the first `expanded`. New ones wait for the next hop."""
        before, rows_so_far, parts = [(each.vertices, each.subgraphs) for each in found], 0, {}
        for number, relation in enumerate(self.graph.relations):
            first = expanded[relation.target_type]
            targets, subgraphs = before[relation.target_type]
            targets, subgraphs = targets[first:], None if subgraphs is None else subgraphs[first:]
            if not self.fanouts[number][hop] or not len(targets):
                continue
            reached, of_reached = before[relation.source_type]
            now, windows = (
                None if each is None else each[subgraphs] for each in (seeds.times, seeds.windows)
            )
            rows = self.rows(relation, targets, now, windows)._replace(reached=reached.view(np.uint32))
            if subgraphs is not None:  # So that each copy of a vertex draws on its own.
                rows = rows._replace(seeds=np.arange(len(targets), dtype=np.uint32) + rows_so_far)
                rows_so_far += len(targets)
            draw = partial(self._draw, number, hop, key, of_rows=subgraphs, of_reached=of_reached)
            edges = draw(rows) if seeds.hidden is None or now is None else seeds.hidden.draw(draw, rows, now)
            edges = self._without_pairs(number, seeds, edges, rows, targets)
            ids = _ids_at(self.graph.rows, edges.positions)
            sources = found[relation.source_type].add(edges.sources, edges.indptr, subgraphs)
            parts[number] = _Part(first, edges.indptr, sources, ids, edges.weights)
        return parts

    def _induced(self, number: int, seeds: Seeds, found: list[Numbering]) -> _Part:
        relation = self.graph.relations[number]
        numbering, targets = found[relation.source_type], found[relation.target_type].vertices
        assert isinstance(numbering, OneSubgraph)
        rows = self.rows(relation, targets, None)
        indptr, _, positions = edges_within(rows, numbering.table, numbering.stamp)
        edges = HopEdges.at(rows, np.diff(indptr), positions, None)
        edges = self._without_pairs(number, seeds, edges, rows, targets)
        sources = numbering.add(edges.sources, edges.indptr, None)
        return _Part(0, edges.indptr, sources, _ids_at(self.graph.rows, edges.positions), None)

    def _joined(self, number: int, hops: list[_Hop]) -> EdgesOfRelation:
        parts = [hop[number] for hop in hops if number in hop]
        counts = [len(hop[number].ids) if number in hop else 0 for hop in hops]
        targets, at, weights = np.empty(sum(counts), np.int64), 0, None
        for part in parts:
            _fill_targets(part.indptr, part.first_target, targets[at:])
            at += len(part.ids)
        sources = np.concatenate([targets[:0], *(part.sources for part in parts)])
        ids = np.concatenate([targets[:0], *(part.ids for part in parts)])
        if not self.samplers[number].equal_weights:
            weights = np.concatenate([np.empty(0, np.float32), *(np.asarray(part.weights) for part in parts)])
        first_edge = self.graph.relations[number].first_edge
        return EdgesOfRelation(sources, targets, _less(ids, first_edge), weights, counts)

    def sample(self, seeds: Seeds, key: Key) -> tuple[list[VerticesOfType], list[EdgesOfRelation]]:
        numbers, hops = range(len(self.graph.relations)), []
        with scratch.discarded_on_error():
            found = self._numberings(seeds)
            totals = [[0] * len(found), list(map(len, found))]
            for hop in range(max(map(len, self.fanouts), default=0)):
                hops.append(self._hop(hop, key, seeds, found, totals[hop]))
                totals.append(list(map(len, found)))
            if self.induced:
                hops = [{number: self._induced(number, seeds, found) for number in numbers}]
            if seeds.subgraphs is None:
                scratch.set_numbered(max(found, key=len).vertices)
        counts = np.diff(totals, axis=0).T.tolist()
        vertices = [
            VerticesOfType(_less(each.vertices.astype(np.int64), first), each.subgraphs, own)
            for each, first, own in zip(found, self.graph.first_vertex, counts, strict=False)
        ]
        return vertices, [self._joined(number, hops) for number in numbers]
