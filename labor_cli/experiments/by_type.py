"""The counts of a typed graph's batches by type of vertex and by relation, for `stats` and `budget`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from labor_cli.graph import MiniBatch
from labor_cli.graph_types import Types
from labor_cli.results.fields import OnlyWith
from labor_cli.results.table import Table, Value, whole_if_large

MOST_ROWS = 20


@dataclass(frozen=True)
class CountsByType:
    """Means per batch, with a number for each layer, as in `vertices` and `edges`."""

    vertices_by_type: Annotated[dict[str, list[float]] | None, OnlyWith()] = None
    edges_by_relation: Annotated[dict[str, list[float]] | None, OnlyWith()] = None

    @classmethod
    def of(cls, types: Types, batches: Iterable[MiniBatch]) -> "CountsByType":
        vertices, edges = [], []
        for batch in batches:
            # Each layer's vertices begin with the last one's.
            type_of = types.type_of(batch.distinct_vertices)
            vertices.append(
                [np.bincount(type_of[:n], minlength=len(types.vertex_types)) for n in batch.vertex_counts]
            )
            edges.append(
                [np.bincount(each.relations(), minlength=len(types.relations)) for each in batch.blocks]
            )
        labels = [relation.label for relation in types.relations]
        return cls(
            dict(zip(types.vertex_types, np.mean(vertices, axis=0).T.tolist(), strict=True)),
            dict(zip(labels, np.mean(edges, axis=0).T.tolist(), strict=True)),
        )


def _table(name: str, title: str, heading: str, counts: dict[str, dict[str, float]]) -> Iterator[Table]:
    """`counts` are by sampler, and then by what a row stands for. One type or relation needs no table."""
    if not (counts := {sampler: own for sampler, own in counts.items() if len(own) > 1}):
        return
    first = next(iter(counts.values()))
    largest = sorted(first, key=lambda key: -first[key])[:MOST_ROWS]
    rows: list[list[Value]] = [
        [key, *(whole_if_large(own[key]) for own in counts.values())] for key in first if key in largest
    ]
    notes = [f"These are the largest of {len(first):,}. --json has all."] if len(first) > MOST_ROWS else []
    yield Table(name, title, [heading, *counts], rows, notes)


def tables_by_type(records: Sequence[Any]) -> Iterator[Table]:
    """From records that have a `by_type`."""
    vertices, edges = {}, {}
    for record in records:
        by_type, by_relation = record.by_type.vertices_by_type or {}, record.by_type.edges_by_relation or {}
        vertices[record.name] = {name: layers[-1] for name, layers in by_type.items()}
        edges[record.name] = {name: sum(layers) for name, layers in by_relation.items()}
    yield from _table("vertex-types", "Vertices per batch, by type", "type", vertices)
    yield from _table("relations", "Edges of all layers, by relation", "relation", edges)
