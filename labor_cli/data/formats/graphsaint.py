"""GraphSAINT's folders, which flickr, yelp and ppi come in."""

from functools import partial
from pathlib import Path

import numpy as np

from labor_cli.data.formats.array_files import matrix_file_edges
from labor_cli.data.formats.contents import Contents, Declared, Source, present
from labor_cli.data.formats.documents import read_json_object
from labor_cli.data.formats.rows import Split, VertexRows, file_rows
from labor_cli.data.formats.splits import json_part
from labor_cli.data.report import LoadReport
from labor_cli.errors import InputError


def locate(folder: Path) -> list[Source]:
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


def _split(path: Path, count: int) -> Split:
    roles, keys = read_json_object(path), {"train": "tr", "val": "va", "test": "te"}
    return {name: json_part(roles.get(key, []), str(path), path.name, count) for name, key in keys.items()}


def read(source: Source) -> Contents:
    edges = matrix_file_edges(source.files["adj_full.npz"])
    features, labels, roles = map(source.files.get, ("feats.npy", "class_map.json", "role.json"))
    declared = Declared(
        partial(file_rows, features) if features else None,
        partial(_labels, labels, edges.vertices.count) if labels else None,
        partial(_split, roles, edges.vertices.count) if roles else None,
    )
    return Contents(LoadReport(["GraphSAINT's format"], {"edges": "adj_full.npz"}), edges, [declared])
