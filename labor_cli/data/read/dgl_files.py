"""DGL's formats: the folders of GraphBolt's OnDiskDataset and of CSVDataset, and `dgl.save_graphs` files."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data import limits
from labor_cli.data.arrays import whole_numbers
from labor_cli.data.npy import NpyStream
from labor_cli.data.options import ReadOptions
from labor_cli.data.read.array_edges import listed_edges
from labor_cli.data.read.arrays.bundles import Bundle, Dense, is_bundle, open_bundle
from labor_cli.data.read.arrays.sparse import Sparse
from labor_cli.data.read.contents import Contents, Edges, OwnRows, Source, VertexTable, present
from labor_cli.data.read.documents import file_inside, read_yaml, records
from labor_cli.data.read.rows import SplitRows, VertexRows, rows_of
from labor_cli.data.read.sheets.cells import numeric_rows
from labor_cli.data.read.sheets.lines import read_text
from labor_cli.data.read.sheets.text_sheet import TextSheet
from labor_cli.data.read.sniff import reading
from labor_cli.data.read.splits import from_ids
from labor_cli.data.read.typed_arrays import TypedArrays, doubt_times, from_stores, read_whole
from labor_cli.data.report import LoadReport, some
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS, is_weight_name, role_of, weight_columns
from labor_cli.errors import InputError, require
from labor_cli.graph import Array

_SETS = {"train": "train_set", "val": "validation_set", "test": "test_set"}


def _text_if_readable(path: Path) -> str:
    """Other programs have files called meta.yaml or metadata.yaml too."""
    with suppress(InputError):
        return read_text(path, "YAML")
    return ""


def _of_the_task(meta: dict[str, Any], path: Path) -> dict[str, dict[str, Any]]:
    """The first task's seeds and labels."""
    found = {}
    for task in records(meta.get("tasks") or [], path, "tasks")[:1]:
        for part, key in _SETS.items():
            for group in records(task.get(key) or [], path, key)[:1]:
                for item in records(group.get("data"), path, "data"):
                    if (name := item.get("name")) in ("seeds", "seed_nodes", "labels"):
                        found[f"{part} {'labels' if name == 'labels' else 'seeds'}"] = item
    return found


def _graphbolt_layout(path: Path) -> tuple[int, dict[str, Path], list[str]]:
    """The number of vertices, the files by their roles, and the names of the data and tasks that have none.

    The roles are graph, features, labels, weights, and such as `train seeds`.
    """
    meta = read_yaml(path)
    if not isinstance(meta, dict) or not isinstance(graph := meta.get("graph"), dict):
        raise InputError(f"{path} has no graph. Give the folder from before GraphBolt's preprocessing.")
    nodes, edges = (records(graph.get(key), path, key) for key in ("nodes", "edges"))
    if len(nodes) != 1 or len(edges) != 1:
        raise limits.heterogeneous(path, [str(each.get("type")) for each in nodes + edges])
    if type(count := nodes[0].get("num")) is not int:
        raise InputError(f"{path}: the number of nodes is missing.")
    items = {"graph": edges[0]} | _of_the_task(meta, path)
    data = records(meta.get("feature_data") or [], path, "feature_data")
    of_nodes = [item for item in data if item.get("domain") == "node"]
    for item in sorted(of_nodes, key=lambda item: role_of(str(item.get("name"))) != "features"):
        items.setdefault("labels" if role_of(str(item.get("name"))) == "labels" else "features", item)
    for item in data + records(graph.get("feature_data") or [], path, "feature_data"):
        if item.get("domain") == "edge" and is_weight_name(str(item.get("name"))):
            items["weights"] = item
    others = [item for item in data if item not in items.values()] + (meta.get("tasks") or [])[1:]
    files = {role: file_inside(path, item.get("path")) for role, item in items.items()}
    return count, files, [str(item.get("name")) for item in others]


def locate_graphbolt(folder: Path) -> list[Source]:
    path = folder / "metadata.yaml"
    text = _text_if_readable(path)
    is_ours = "graph" in text and ("dataset_name" in text or ("nodes:" in text and "edges:" in text))
    if not is_ours:
        return []
    _, files, _ = _graphbolt_layout(path)
    return [Source("graphbolt", folder, {"meta": path} | present(files))]


def _array(path: Path) -> Dense:
    if not path.is_file():
        raise InputError(f"{path} is missing.")
    with reading(path):
        arrays = [array() for array in open_bundle(path).values()]
    if len(arrays) != 1 or isinstance(arrays[0], Sparse):
        raise InputError(f"{path} must hold one array.")
    return arrays[0]


def _text_chunks(path: Path, weights: Dense | None) -> Iterator[tuple[Array, Array, Array | None, Array]]:
    values, done = weights.read().ravel() if weights else None, 0
    for pairs, lines in numeric_rows(path, np.int64, width=2):
        yield pairs[:, 0], pairs[:, 1], None if values is None else values[done : done + len(pairs)], lines
        done += len(pairs)
    if weights and weights.size > done:
        raise InputError(f"{weights.where} has {weights.size:,} weights for {done:,} edges.")


def _edges(files: dict[str, Path], vertices: Vertices) -> Edges:
    path, weights = files["graph"], _array(files["weights"]) if "weights" in files else None
    if path.is_file() and not is_bundle(path):
        return Edges(vertices, _text_chunks(path, weights), f"{path}, line")
    edges = _array(path)
    if len(edges.shape) != 2 or 2 not in edges.shape or (weights and 2 * weights.size != edges.size):
        raise InputError(f"{path} has the shape {edges.shape}; edges must be (2, edges), with a weight each.")
    return listed_edges([edges], edges.shape[0] == 2, weights, vertices)


def _seeds(files: dict[str, Path], part: str) -> Any:
    seeds = _array(files[f"{part} seeds"])
    return pa.array(whole_numbers(seeds.read().ravel(), seeds.where).astype(np.int64))


def _labels(files: dict[str, Path], parts: list[str]) -> VertexRows | None:
    if "labels" in files:
        return rows_of(_array(files["labels"]), files["labels"].name)
    if not (parts := [part for part in parts if f"{part} labels" in files]):
        return None
    paths, seeds = [files[f"{part} labels"] for part in parts], [_seeds(files, part) for part in parts]
    values = [np.atleast_1d(_array(path).read()) for path in paths]
    if list(map(len, values)) != list(map(len, seeds)):
        raise InputError(f"{paths[0]} and the files like it must have a label for each seed.")
    about = ", ".join(path.name for path in paths)
    return VertexRows.of(paths[0], about, np.concatenate(values), pa.concat_arrays(seeds))


def _split(files: dict[str, Path], parts: list[str]) -> SplitRows:
    about = ", ".join(files[f"{part} seeds"].name for part in parts)
    return {part: from_ids(str(files[f"{part} seeds"]), about, _seeds(files, part)) for part in parts}


def read_graphbolt(source: Source) -> Contents:
    count, files, others = _graphbolt_layout(source.files["meta"])
    report = LoadReport(["GraphBolt's format"], {"edges": files["graph"].name})
    if others:
        report.unused.append(f"{some(others)} in metadata.yaml")
    if "weights" in files:
        report.used["weights"] = files["weights"].name
    edges, parts = _edges(files, Vertices(count)), [part for part in _SETS if f"{part} seeds" in files]
    if any(_array(files[f"{part} seeds"]).shape[1:] not in ((), (1,)) for part in parts):
        report.unused.append("the task, whose seeds are edges")
        parts = []

    def features() -> VertexRows | None:
        return rows_of(_array(files["features"]), files["features"].name) if "features" in files else None

    split = partial(_split, files, parts) if parts else None
    return Contents(report, edges, [OwnRows(features, partial(_labels, files, parts), split)])


def _csv_layout(path: Path) -> tuple[dict[str, Any], dict[str, Any], str]:
    """What is said of the vertices and of the edges, and the separator if it is given."""
    if not isinstance(meta := read_yaml(path), dict):
        raise InputError(f"{path} must hold node_data and edge_data.")
    nodes, edges = (records(meta.get(key), path, key) for key in ("node_data", "edge_data"))
    if len(nodes) != 1 or len(edges) != 1:
        raise limits.heterogeneous(path, [str(each.get("file_name")) for each in nodes + edges])
    if not isinstance(separator := meta.get("separator") or "", str) or len(separator) > 1:
        raise InputError(f"{path}: the separator must be one character.")
    return nodes[0], edges[0], separator


def locate_csv(folder: Path) -> list[Source]:
    """meta.yaml names a table of vertices and one of edges."""
    path = folder / "meta.yaml"
    if "edge_data" not in _text_if_readable(path):
        return []
    nodes, edges, _ = _csv_layout(path)
    files = {"vertex table": nodes, "edge table": edges}
    paths = {role: file_inside(path, each.get("file_name")) for role, each in files.items()}
    if absent := [each for each in paths.values() if not each.is_file()]:
        raise InputError(f"{path} names {absent[0]}, which is missing.")
    return [Source("dgl-csv", folder, {"meta": path} | paths)]


def read_csv(source: Source) -> Contents:
    nodes, edges, separator = _csv_layout(source.files["meta"])
    ends = [str(edges.get("src_id_field", "src_id")), str(edges.get("dst_id_field", "dst_id"))]
    key, path = str(nodes.get("node_id_field", "node_id")), source.files["vertex table"]
    sheet = TextSheet(source.files["edge table"], lambda row: ends[0] in row, 2, separator)
    graph_key = edges.get("graph_id_field", "graph_id")
    graphs = len(sheet.whole_column(sheet.names.index(graph_key)).unique()) if graph_key in sheet.names else 1
    if graphs > 1:
        raise limits.several_graphs(sheet.path, graphs)
    vertices = partial(TextSheet, path, lambda row: key in row, 1, separator)
    weights = [str(column + 1) for column in weight_columns(sheet.names)[:1]]
    table = VertexTable(path, vertices, id_column=key)
    return Contents(LoadReport(["DGL's CSV format"]), sheet, [table], (*ends, *weights))


def _exported_array(file: Path, where: str) -> NpyStream:
    array = NpyStream(file)
    array.where = where
    return array


def _with_arrays_beside(typed: TypedArrays, beside: Bundle, options: ReadOptions) -> TypedArrays:
    """`save_graphs` keeps labels beside the graph. OGB saves each type's under the name of that type.

    Any other array goes to the type that an option names, or else to the only one that it has a row for.
    """
    report, said = LoadReport(), [re.split("[:,]", text) for text in options.origins.values()]
    for saved_as, array in read_whole(beside).items():
        key, rows = "labels" if saved_as in typed.sizes else saved_as, array().shape[:1]
        named = [saved_as, *(owner for owner, *keys in said if key in keys)]
        fitting = [name for name, size in typed.sizes.items() if (size,) == rows]
        owners = [name for name in named if name in typed.sizes][:1] or fitting
        if len(owners) == 1 and key not in typed.stores[owners[0]]:
            typed.stores[owners[0]][key] = array
            continue
        report.unused.append(f"{saved_as} beside the graph")
        role = "split" if role_of(key) in PARTS else role_of(key)
        is_in_doubt = role == "split" or (role in ("features", "labels") and len(owners) > 1)
        if role and is_in_doubt and role not in options.origins:
            keys = "TRAIN,VAL,TEST" if role == "split" else key
            report.refuse(
                role,
                f"{typed.name} has {key!r} beside the graph, and does not say for which type of vertex. Pass "
                f"--{role}-from TYPE:{keys}, or --{role}-from none.",
            )
    return typed._replace(account=report)


def _exported(path: Path, folder: Path) -> dict[Any, dict[str, Any]]:
    """DGL reads the file in its own process, as a damaged one can crash it."""
    require("dgl", "dgl", f"reading {path}, a file of DGL's,")
    folder.mkdir()
    script = Path(__file__).with_name("dgl_export.py")
    # -P keeps the working folder and the script's own off the import path.
    command = [sys.executable, "-P", str(script), str(path.resolve()), str(folder)]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"DGLBACKEND": "pytorch"})
    if done.returncode:
        said = [line for line in done.stderr.decode(errors="replace").splitlines() if "Error" in line]
        cause = said[-1][:200] if said else "it crashed"
        raise InputError(f"DGL cannot read {path}, which may be damaged: {cause}")
    facts = json.loads((folder / "facts.json").read_text(encoding="utf-8"))
    if facts["graphs"] != 1:
        raise limits.several_graphs(path, facts["graphs"])
    stores: dict[Any, dict[str, Any]] = {}
    for at, (owner, key) in enumerate(facts["keys"]):
        store = stores.setdefault(tuple(owner) if isinstance(owner, list) else owner, {})
        store[key] = partial(_exported_array, folder / f"{at}.npy", f"{path} ({key})")
    return stores


def read_binary(source: Source) -> Contents | TypedArrays:
    stores, read_as = _exported(source.path, source.scratch / "dgl"), "DGL's binary format"
    beside = stores.pop(None, {})
    if source.options.has_times or len(stores) > 2:
        arrays = {owner: read_whole(store) for owner, store in stores.items()}
        return _with_arrays_beside(from_stores(str(source.path), read_as, arrays), beside, source.options)
    (of_vertices, of_edges), report = stores.values(), LoadReport([read_as])
    ends = {"edge_index": of_edges.pop("edge_index")}
    bundle = beside | of_vertices | {f"edge_{key}": array for key, array in of_edges.items()} | ends
    doubt_times(source.path, [key.removeprefix("edge_") for key in bundle], source.options, report)
    return Contents(report, bundle, edge_columns=("edge_index",))
