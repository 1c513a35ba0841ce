"""A graph with several types of vertex, or with times, as the rows of one `Graph`.

The vertices of all types are numbered in one run, type after type, so each has a variate of its own. A
relation is a run of rows, one for each vertex of its target type. A timed row is sorted by time, so the edges
that a seed may see are a stretch of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labor_cli.errors import InputError
from labor_cli.graph import MAX_VERTICES, Array, Graph, offsets
from labor_cli.sampling.native.edge_sort import sorted_graph


class EdgeList(NamedTuple):
    """One relation's edges, by their ends' ids within their types. Those ids have been checked."""

    source_type: int
    target_type: int
    sources: Array
    targets: Array
    weights: Array | None = None
    times: Array | None = None


class Relation(NamedTuple):
    """The graph's id of one of its edges is `first_edge` plus the edge's place in its `EdgeList`."""

    source_type: int
    target_type: int
    first_row: int
    first_edge: int
    is_timed: bool


def _joined(parts: list[Array], dtype: type) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, dtype), *parts])


def _shifted(ids: Array, by: int) -> Array:
    return ids.astype(np.int32) + np.int32(by) if by else ids


@dataclass(frozen=True)
class TypedGraph:
    """Type `i` has the vertices from `first_vertex[i]` on. `times` has one for each entry of `rows.indices`.

    With one type and one relation, `rows` is the plain graph.
    """

    rows: Graph
    first_vertex: tuple[int, ...]
    relations: tuple[Relation, ...]
    times: Array | None = None

    @classmethod
    def of(cls, counts: Sequence[int], lists: Sequence[EdgeList]) -> "TypedGraph":
        """`counts` has the number of vertices of each type.

        If any relation has weights, those of the others are 1, and edges of weight 0 are left out.
        """
        first_vertex = offsets(np.array(counts, np.int64)).tolist()
        first_row = offsets(np.array([counts[each.target_type] for each in lists], np.int64)).tolist()
        first_edge = offsets(np.array([len(each.sources) for each in lists], np.int64)).tolist()
        if (count := max(first_vertex[-1], first_row[-1])) > MAX_VERTICES:
            raise InputError(
                f"a graph can have at most {MAX_VERTICES:,} vertices, counting each once for every relation "
                f"into it, not {count:,}."
            )
        relations = tuple(
            Relation(each.source_type, each.target_type, row, edge, is_timed=each.times is not None)
            for each, row, edge in zip(lists, first_row, first_edge, strict=False)
        )
        sources = _joined(
            [_shifted(each.sources, first_vertex[each.source_type]) for each in lists], np.int32
        )
        rows = _joined([_shifted(each.targets, first_row[at]) for at, each in enumerate(lists)], np.int32)
        weights = None
        if is_weighted := any(each.weights is not None for each in lists):
            given = [
                np.ones(len(each.sources), bool) if each.weights is None else each.weights for each in lists
            ]
            weights = _joined(given, np.float32)
        if not any(each.is_timed for each in relations):
            graph = sorted_graph(sources, rows, count, weights, None).view(is_weighted)
            return cls(graph, tuple(first_vertex), relations)
        # A relation without times is sorted by source, as a plain graph is.
        times = _joined([each.sources if each.times is None else each.times for each in lists], np.int64)
        graph = sorted_graph(sources, rows, count, weights, times).view(is_weighted)
        return cls(graph, tuple(first_vertex), relations, times.astype(np.int64, copy=False)[graph.edge_ids])

    def row_numbers(self, relation: Relation, vertices: Array) -> Array:
        """Of these vertices, which have the relation's target type."""
        return vertices + np.int32(relation.first_row - self.first_vertex[relation.target_type])
