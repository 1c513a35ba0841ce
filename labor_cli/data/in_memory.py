"""A dataset from a graph in memory. Nothing is stored, and vertices, edges and classes keep their numbers.

Its arrays are told apart by the same names as those in a file.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from labor_cli.data import limits
from labor_cli.data.build.leaks import without_leaks
from labor_cli.data.build.parts import VertexSet
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import pack
from labor_cli.data.infer.arrays import describe_by_arrays
from labor_cli.data.options import ReadOptions
from labor_cli.data.read.objects import HeldGraph
from labor_cli.data.read.sniff import reading
from labor_cli.data.read.typed_arrays import doubt_times
from labor_cli.data.report import LoadReport
from labor_cli.data.store.writer import check_finite, feature_rows
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph, check_ids, first_bad_weight
from labor_cli.graph_types import PLAIN


def _weights(held: HeldGraph, account: LoadReport) -> Array | None:
    if held.weights is None:
        return None
    try:
        weights = held.weights().ravel()
        if weights.dtype.kind not in "fiub" or len(weights) != len(held.sources):
            raise InputError(f"{held.name} must have one real number for each edge as its weight.")
        if (bad := first_bad_weight(weights)) is not None:
            raise InputError(f"{held.name}, edge {bad}: the weight {weights[bad]} is negative or not finite.")
    except InputError as error:
        account.faults["weights"] = str(error)
        return None
    return None if (weights == 1).all() else weights.astype(np.float32)


def _graph(held: HeldGraph, undirected: bool, account: LoadReport) -> Graph:
    """A reverse edge that is added has the id of the edge that it comes from."""
    sources = check_ids(held.sources, held.num_vertices, held.name)
    targets = check_ids(held.targets, held.num_vertices, held.name)
    weights = _weights(held, account)
    if held.directed and not undirected:
        return Graph.from_edges(sources, targets, held.num_vertices, weights)
    back = np.flatnonzero(sources != targets)
    ids = np.concatenate([np.arange(len(sources)), back])
    sources, targets = np.concatenate([sources, targets[back]]), np.concatenate([targets, sources[back]])
    if undirected:  # Of repeated edges the heaviest stays, as in a file.
        order = np.arange(len(ids)) if weights is None else np.argsort(-weights[ids], kind="stable")
        staying = order[np.unique(pack(sources, targets)[order], return_index=True)[1]]
        sources, targets, ids = sources[staying], targets[staying], ids[staying]
    graph = Graph.from_edges(sources, targets, held.num_vertices, None if weights is None else weights[ids])
    return replace(graph, validate=False, edge_ids=ids[graph.ids_at(np.arange(len(ids)))])


def _features(own: VertexSet, account: LoadReport) -> Array | None:
    if not (rows := own.features and own.features(np.ones(own.count, bool))):
        return None
    try:
        with reading(rows.where):
            check_finite(table := feature_rows(rows.whole(), rows.where), rows.where)
    except InputError as error:
        account.withdraw("features", str(error))
        return None
    without_leaks(own, rows, table, account)
    return table


def from_held_graph(held: HeldGraph, options: ReadOptions) -> Dataset:
    limits.check_vertices(held.name, held.num_vertices)
    own = VertexSet(PLAIN.source, Vertices(held.num_vertices))
    account = describe_by_arrays(own, held.name, held.arrays, options)
    doubt_times(held.name, held.arrays, options, account)
    labels = None if own.labels is None else own.labels.astype(np.int32 if own.labels.ndim == 1 else np.uint8)
    split: dict[str, Any] = {
        part: vertices.astype(np.int32) for part, vertices in own.split.items() if len(vertices)
    }
    return Dataset(
        held.name,
        _graph(held, options.undirected, account),
        features=_features(own, account),
        labels=labels,
        targets=own.targets,
        source_ids=held.source_ids,
        account=account,
        **split,
    )
