"""Folders whose graph is a SciPy matrix: GraphSAINT's (flickr, yelp and ppi), and DGL's for reddit."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from labor_cli.data.npy import npz_keys
from labor_cli.data.read.array_edges import matrix_edges
from labor_cli.data.read.arrays.sparse import SparseFile
from labor_cli.data.read.contents import Contents, Edges, OwnRows, Source, present
from labor_cli.data.read.documents import read_json_object
from labor_cli.data.read.rows import SplitRows, VertexRows, file_rows
from labor_cli.data.read.sniff import kind_of, reading
from labor_cli.data.read.splits import json_part
from labor_cli.data.report import LoadReport
from labor_cli.data.vocabulary import PARTS
from labor_cli.errors import InputError
from labor_cli.graph import Array


def _edges(path: Path) -> Edges:
    """The matrix's values are no weights."""

    def chunks() -> Iterator[tuple[Array, ...]]:
        with reading(path):
            yield from edges.chunks

    kind_of(path)
    with reading(path):
        edges = matrix_edges(SparseFile(path), weighted=False)
    return replace(edges, chunks=chunks())


def locate_graphsaint(folder: Path) -> list[Source]:
    names = ("adj_full.npz", "feats.npy", "class_map.json", "role.json")
    return [Source("graphsaint", folder, present({name: folder / name for name in names}))]


def _labels(path: Path, count: int) -> VertexRows:
    classes = read_json_object(path)
    if len(classes) != count:
        raise InputError(f"{path} has {len(classes):,} labels, but the graph has {count:,} vertices.")
    if (missing := next((v for v in range(count) if str(v) not in classes), None)) is not None:
        raise InputError(f"{path} has no label for vertex {missing}.")
    first = classes["0"]
    labels = np.empty((count, len(first)) if isinstance(first, list) else count, np.float32)
    for vertex in range(count):
        label = classes.pop(str(vertex))
        if isinstance(label, list) != isinstance(first, list) or np.shape(label) != labels.shape[1:]:
            raise InputError(f"{path}: the label of vertex {vertex} differs in length from that of vertex 0.")
        labels[vertex] = label
    return VertexRows.of(path, path.name, labels, numbered=True)


def _split(path: Path, count: int) -> SplitRows:
    roles, keys = read_json_object(path), {"train": "tr", "val": "va", "test": "te"}
    return {name: json_part(roles.get(key, []), str(path), path.name, count) for name, key in keys.items()}


def read_graphsaint(source: Source) -> Contents:
    edges = _edges(source.files["adj_full.npz"])
    features, labels, roles = map(source.files.get, ("feats.npy", "class_map.json", "role.json"))
    declared = OwnRows(
        partial(file_rows, features) if features else None,
        partial(_labels, labels, edges.vertices.count) if labels else None,
        partial(_split, roles, edges.vertices.count) if roles else None,
    )
    return Contents(LoadReport(["GraphSAINT's format"], {"edges": "adj_full.npz"}), edges, [declared])


def locate_reddit(folder: Path) -> list[Source]:
    graph = min(folder.glob("reddit*_graph.npz"))
    return [Source("reddit", folder, present({"graph": graph, "data": folder / "reddit_data.npz"}))]


def read_reddit(source: Source) -> Contents:
    if not (path := source.files.get("data")):
        raise InputError(f"{source.path} has no reddit_data.npz beside the graph, so the split is unknown.")

    def features() -> VertexRows | None:
        return file_rows(path, "feature") if "feature" in npz_keys(path) else None

    def split() -> SplitRows:
        types = file_rows(path, "node_types")
        return {name: types.with_values(types.whole() == code) for code, name in enumerate(PARTS, 1)}

    report = LoadReport(["reddit's pair of npz files"], {"edges": source.files["graph"].name})
    declared = OwnRows(features, lambda: file_rows(path, "label"), split)
    return Contents(report, _edges(source.files["graph"]), [declared])
