"""A dataset taken apart again, so that a named one can be stored with each edge's reverse."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pyarrow as pa

from labor_cli.data.build.parts import EdgeChunk, EdgeList, Parts, VertexSet
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import edge_runs, unpack
from labor_cli.data.read.rows import VertexRows
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS
from labor_cli.graph import Graph
from labor_cli.graph_types import NO_TIME


def _vertex_set(dataset: Dataset, name: str) -> VertexSet:
    types, known = dataset.graph.types, dataset.source_ids
    part = types.vertices_of(name) if types else slice(0, dataset.graph.num_vertices)
    own = VertexSet(name, Vertices(part.stop - part.start))
    if known is not None:
        own.vertices = Vertices(
            own.count, pa.array(known[part] if known.dtype.kind == "i" else known[part].tolist())
        )
    own.times = types.times_of(np.arange(part.start, part.stop)) if types else None
    if (features := dataset.features_of(name)) is not None:
        own.features = lambda _: VertexRows.of(name, name, features)
    if dataset.has_label[part].any():
        own.labels = None if dataset.labels is None else dataset.labels[part]
        own.targets = None if dataset.targets is None else dataset.targets[part]
        own.examples = dataset.has_label[part]
    for role in PARTS:
        listed = getattr(dataset, role)
        if listed is not None and (is_own := (part.start <= listed) & (listed < part.stop)).any():
            own.split[role] = listed[is_own] - part.start
    return own


def _chunks(graph: Graph) -> Iterator[EdgeChunk]:
    """A chunk has times for all of its edges, or for none."""
    for part, targets in edge_runs(graph):
        chunk = EdgeChunk(
            graph.indices[part], targets, None if graph.weights is None else graph.weights[part]
        )
        if not (types := graph.types):
            yield chunk
            continue
        which = types.relation_at(part.start + np.arange(len(targets)))
        are_timed = np.array([each.timed for each in types.relations])[which]
        since = np.full(len(targets), NO_TIME) if types.edge_times is None else types.edge_times[part]
        yield chunk._replace(which=which, needs_source=since == NO_TIME).only(~are_timed)
        yield chunk._replace(which=which, times=since).only(are_timed)


def from_dataset(dataset: Dataset) -> Parts:
    graph, names, relations = dataset.graph, list(dataset.vertex_types), dataset.relations
    edges = EdgeList(names, [each.name for each in relations], names, _chunks(graph), length=graph.num_edges)
    report = replace(deepcopy(dataset.account), is_new=False)
    sets = [_vertex_set(dataset, name) for name in names]
    asked, clock = [], graph.types.clock if graph.types else None
    if dataset.asked_links is not None:
        links, times = dataset.asked_links
        asked = [EdgeList(names, [], names, [EdgeChunk(*unpack(links), times=times)])]
    return Parts(dataset.name, report, sets, [edges], clock, asked, dataset.target_delay)
