"""The folders of GraphBolt's OnDiskDataset, which metadata.yaml describes."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from labor_cli.data import limits
from labor_cli.data.join.bundle_holder import rows_of
from labor_cli.data.join.holder import BuiltIn, Split, VertexRows
from labor_cli.data.join.join import Join
from labor_cli.data.join.splits import from_ids
from labor_cli.data.readers.bundles import add_chunks, edge_chunks
from labor_cli.data.readers.cells import numeric_rows
from labor_cli.data.readers.documents import file_inside, read_yaml, records
from labor_cli.data.readers.lines import read_text
from labor_cli.data.readers.sparse import Sparse
from labor_cli.data.readers.stored import Dense, is_bundle, open_bundle
from labor_cli.data.sniff import reading
from labor_cli.data.sources import Source, present
from labor_cli.data.vocabulary import is_weight_name, role_of
from labor_cli.data.writer import DatasetWriter, whole_numbers
from labor_cli.errors import InputError

_SETS = {"train": "train_set", "val": "validation_set", "test": "test_set"}


class _Layout(NamedTuple):
    """The keys of `files` are `graph`, `features`, `labels`, `weights`, and such as `train seeds`."""

    vertices: int
    files: dict[str, Path]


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


def _layout(path: Path) -> _Layout:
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
    return _Layout(
        count, {role: file_inside(path.parent, item.get("path"), path) for role, item in items.items()}
    )


def locate(folder: Path) -> list[Source]:
    path, text = folder / "metadata.yaml", ""
    with suppress(InputError):  # Other programs use that name too.
        text = read_text(path, "YAML")
    is_ours = "graph" in text and ("dataset_name" in text or ("nodes:" in text and "edges:" in text))
    return [Source("graphbolt", folder, {"meta": path} | present(_layout(path).files))] if is_ours else []


def _array(path: Path) -> Dense:
    if not path.is_file():
        raise InputError(f"{path} is missing.")
    with reading(path):
        arrays = [array() for array in open_bundle(path).values()]
    if len(arrays) != 1 or isinstance(arrays[0], Sparse):
        raise InputError(f"{path} must hold one array.")
    return arrays[0]


def _add_edges(files: dict[str, Path], writer: DatasetWriter) -> None:
    path, weights = files["graph"], _array(files["weights"]) if "weights" in files else None
    if path.is_file() and not is_bundle(path):
        values, done = weights.read().ravel() if weights else None, 0
        for pairs, lines in numeric_rows(path, np.int64, width=2):
            part = None if values is None else values[done : done + len(pairs)]
            writer.add_edges(pairs[:, 0], pairs[:, 1], part, f"{path}, line", lines)
            done += len(pairs)
        if values is not None and len(values) > done:
            raise InputError(f"{files['weights']} has {len(values):,} weights for {done:,} edges.")
        return
    edges = _array(path)
    if len(edges.shape) != 2 or 2 not in edges.shape or (weights and 2 * weights.size != edges.size):
        raise InputError(f"{path} has the shape {edges.shape}; edges must be (2, edges), with a weight each.")
    add_chunks(writer, edge_chunks(edges, edges.shape[0] == 2), edges.where, edges.size // 2, weights)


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


def _split(files: dict[str, Path], parts: list[str]) -> Split:
    about = ", ".join(files[f"{part} seeds"].name for part in parts)
    return {part: from_ids(str(files[f"{part} seeds"]), about, _seeds(files, part)) for part in parts}


def read(source: Source, writer: DatasetWriter, join: Join) -> None:
    count, files = _layout(source.files["meta"])
    writer.set_vertices(count, source.files["meta"])
    _add_edges(files, writer)
    parts = [part for part in _SETS if f"{part} seeds" in files]
    if any(_array(files[f"{part} seeds"]).shape[1:] not in ((), (1,)) for part in parts):
        writer.account.unused.append("the task, whose seeds are edges")
        parts = []
    features = (
        (lambda: rows_of(_array(files["features"]), files["features"].name)) if "features" in files else None
    )
    join.offer(
        BuiltIn(features, partial(_labels, files, parts), partial(_split, files, parts) if parts else None)
    )
    writer.account.read_as.append("GraphBolt's format")
    writer.account.used["edges"] = files["graph"].name
    if "weights" in files:
        writer.account.used["weights"] = files["weights"].name
