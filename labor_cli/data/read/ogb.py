"""The raw folders of the Open Graph Benchmark, as csv.gz files or in binary."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data import limits
from labor_cli.data.npy import NpyStream, npz_keys
from labor_cli.data.read.arrays.bundles import edge_chunks
from labor_cli.data.read.arrays.torch_files import TorchFile
from labor_cli.data.read.contents import Contents, Edges, OwnRows, Source, present
from labor_cli.data.read.rows import SplitRows, VertexRows, file_rows
from labor_cli.data.read.sheets.cells import numeric_rows, numeric_table, split_line
from labor_cli.data.read.sheets.lines import read_lines
from labor_cli.data.read.sniff import reading
from labor_cli.data.read.splits import from_ids
from labor_cli.data.read.typed_arrays import (
    NamedArrays,
    RelationArrays,
    TypedArrays,
    VertexArrays,
    from_stores,
)
from labor_cli.data.report import LoadReport, some
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array

_UNDIRECTED = {
    "ogbn-products": 2_449_029,
    "ogbn-proteins": 132_534,
    "ogbl-ppa": 576_289,
    "ogbl-collab": 235_868,
    "ogbl-ddi": 4_267,
}
"""The datasets whose files list each edge once, and whose loader adds the reverses; and their vertices."""
_PARTS = {"train": "train", "valid": "val", "test": "test"}
"""OGB's names, and labor's."""
_TYPE_COUNTS, _BINARY_TYPE_COUNTS = "raw/num-node-dict.csv", "raw/num_nodes_dict.npz"
_SPLIT_FILE = "split_dict.pt"
"""`DatasetSaver` puts all parts into this one."""


def _plain_or_packed(path: Path) -> Path:
    return path if path.is_file() else path.with_name(f"{path.name}.gz")


def _by_place(paths: list[Path], folder: Path) -> dict[str, Path]:
    return {path.relative_to(folder).as_posix().removesuffix(".gz"): path for path in sorted(paths)}


def locate(folder: Path) -> list[Source]:
    raw, sheets = folder / "raw", ("edge", "node-feat", "node-label", "num-node-list", "num-edge-list")
    if any(raw.glob("triplet-type-list.csv*")) or _plain_or_packed(folder / _TYPE_COUNTS).is_file():
        paths = _by_place([*raw.rglob("*.csv*")], folder)
    elif (folder / _BINARY_TYPE_COUNTS).is_file():
        paths = _by_place([*raw.glob("*.npz")], folder)
    else:
        paths = {name: _plain_or_packed(raw / f"{name}.csv") for name in sheets}
        paths |= {"data": raw / "data.npz", "binary labels": raw / "node-label.npz"}
    for parent in (raw, folder):  # PyG moves the split into raw.
        patterns = (_SPLIT_FILE, *(f"**/{part}.csv*" for part in _PARTS))
        paths |= _by_place([path for each in patterns for path in parent.glob(f"split/*/{each}")], parent)
    return [Source("ogb", folder, present(paths))]


def _saved_split(path: Path) -> Iterator[tuple[str, str, Callable[[], Array]]]:
    """Each part's name, the type of its vertices if it has one, and their numbers."""
    with reading(path):
        file = TorchFile(path)
        parts = {part: file.content[part] for part in _PARTS}
    for part, saved in parts.items():
        for owner, value in (saved if isinstance(saved, dict) else {"": saved}).items():
            yield part, owner, partial(_saved_ids, file, value)


def _saved_ids(file: TorchFile, value: Any) -> Array:
    with reading(file.path):
        return file.array(value, str(file.path)).read()


def _splits(source: Source, owner: str = "") -> dict[str, NamedArrays]:
    """The vertices of one type in each part, by the folder of each scheme."""
    schemes: dict[str, NamedArrays] = {}
    for place, path in source.files.items():
        match place.removesuffix(".csv").split("/"):
            case ["split", scheme, name] if name == _SPLIT_FILE:
                found = {part: ids for part, of, ids in _saved_split(path) if of == owner}
            case ["split", scheme, *of, part] if "".join(of) == owner:
                found = {part: partial(numeric_table, path, np.int64)}
            case _:
                continue
        schemes[scheme] = schemes.get(scheme, {}) | found
    return {f"split/{scheme}": parts for scheme, parts in schemes.items() if "train" in parts}


def _the_split(source: Source, report: LoadReport, owner: str = "") -> tuple[str, NamedArrays]:
    """Its folder and its parts. OGB's catalogue says which of several is meant, and the files do not."""
    try:
        if len(schemes := _splits(source, owner)) > 1:
            raise InputError(
                f"{source.path} has several splits ({some(list(schemes))}). Move all but one out of there."
            )
        return next(iter(schemes.items()), ("", {}))
    except InputError as error:
        if not source.options.split_from:
            report.refuse("split", f"{error} To go without, pass --split-from none.")
        return "", {}


def _one_count(counts: Array, where: object) -> int:
    if counts.size != 1:
        raise limits.several_graphs(where, counts.size)
    return int(counts.item())


def _undirected_one(source: Source, vertices: int) -> str | None:
    """Its name. The files do not say whether OGB adds reverse edges, so it is known by its name or size."""
    folder = source.path.resolve().name.lower().replace("_", "-")
    return next((name for name, size in _UNDIRECTED.items() if name in folder or size == vertices), None)


def _csv_edges(source: Source) -> Edges:
    files = source.files
    if not (sizes := files.get("num-node-list")):
        raise InputError(f"{source.path} has no raw/num-node-list.csv.gz, so the vertex count is unknown.")
    vertices, listed = Vertices(_one_count(numeric_table(sizes, np.int64), sizes)), files.get("num-edge-list")
    expected = _one_count(numeric_table(listed, np.int64), listed) if listed else None

    def chunks() -> Iterator[tuple[Array, Array, None, Array]]:
        count = 0
        for pairs, lines in numeric_rows(files["edge"], np.int64, width=2):
            yield pairs[:, 0], pairs[:, 1], None, lines
            count += len(pairs)
        if expected not in (None, count):
            raise InputError(f"{files['edge']} has {count:,} edges, but {listed} says {expected:,}.")

    return Edges(vertices, chunks(), f"{files['edge']}, line", count=expected or 0)


def _binary_edges(path: Path) -> Edges:
    with reading(path):
        vertices = Vertices(_one_count(NpyStream(path, "num_nodes_list").read(), path))
        edges = NpyStream(path, "edge_index")
        if edges.shape != (2, _one_count(NpyStream(path, "num_edges_list").read(), path)):
            raise InputError(f"{edges.where} has the shape {edges.shape}, which num_edges_list contradicts.")
    chunks = edge_chunks([edges], pairs_in_columns=True)
    return Edges(vertices, chunks, f"{edges.where}, edge", count=edges.size // 2)


def _from_csv(path: Path, count: int) -> VertexRows:
    """Its rows are counted as they are stored, so that a large file is read once."""

    def chunks() -> Iterator[Array]:
        return (rows for rows, _ in numeric_rows(path, np.float32))

    return VertexRows(str(path), path.name, count, chunks, numbered=True)


def _vertex_data(source: Source, count: int, report: LoadReport) -> OwnRows:
    files, (scheme, parts) = source.files, _the_split(source, report)

    def features() -> VertexRows | None:
        if "node-feat" in files:
            return _from_csv(files["node-feat"], count)
        if "data" in files and "node_feat" in npz_keys(files["data"]):
            return file_rows(files["data"], "node_feat")
        return None

    def labels() -> VertexRows | None:
        if "node-label" in files:
            return _from_csv(files["node-label"], count)
        return file_rows(files["binary labels"], "node_label") if "binary labels" in files else None

    def split() -> SplitRows:
        return {
            _PARTS[part]: from_ids(f"{source.path / scheme} ({part})", scheme, pa.array(ids().ravel()))
            for part, ids in parts.items()
        }

    return OwnRows(features, labels, split if parts else None)


def _words_in(path: Path) -> list[list[str]]:
    return [split_line(line, ",") for block in read_lines(path) for line in block.text.to_pylist()]


def _typed_file(source: Source, name: str) -> Path:
    if name not in source.files:
        raise InputError(f"{source.path} has no {name}.gz.")
    return source.files[name]


def _csv_arrays(source: Source, *folders: str) -> NamedArrays:
    """The files in those folders, by their stems."""
    arrays: NamedArrays = {}
    for place, path in source.files.items():
        folder, _, stem = place.removesuffix(".csv").rpartition("/")
        if folder in folders and stem not in ("edge", "num-edge-list", "edge_reltype"):
            arrays[stem] = partial(numeric_table, path, np.float32 if stem == "node-feat" else np.float64)
    return arrays


def _typed_ends(source: Source, folder: str) -> Iterator[tuple[Array, Array]]:
    count = 0
    edges, listed = _typed_file(source, f"{folder}/edge.csv"), source.files.get(f"{folder}/num-edge-list.csv")
    for pairs, _ in numeric_rows(edges, np.int64, width=2):
        yield pairs[:, 0], pairs[:, 1]
        count += len(pairs)
    if listed and (expected := _one_count(numeric_table(listed, np.int64), listed)) != count:
        raise InputError(f"{edges} has {count:,} edges, but {listed} says {expected:,}.")


def _relations(source: Source) -> list[list[str]]:
    """PyG keeps no list of them, so there the folders' names tell."""
    if listed := source.files.get("raw/triplet-type-list.csv"):
        return _words_in(listed)
    folders = (place.split("/")[2] for place in source.files if place.startswith("raw/relations/"))
    return [folder.split("___") for folder in dict.fromkeys(folders)]


def _typed_csv(source: Source) -> TypedArrays:
    names, *counts = _words_in(_typed_file(source, _TYPE_COUNTS))
    if len(counts) != 1:
        raise limits.several_graphs(source.path, len(counts))
    vertices = {
        name: VertexArrays(int(count), _csv_arrays(source, f"raw/node-feat/{name}", f"raw/node-label/{name}"))
        for name, count in zip(names, counts[0], strict=True)
    }
    relations = {}
    for head, relation, tail in _relations(source):
        folder = f"raw/relations/{head}___{relation}___{tail}"
        ends = partial(_typed_ends, source, folder)
        relations[head, relation, tail] = RelationArrays(ends, _csv_arrays(source, folder))
    return TypedArrays(str(source.path), "OGB's raw format", vertices, relations)


def _typed_binary(source: Source) -> TypedArrays:
    """As `DatasetSaver` writes it: a file such as node_feat_dict.npz has an array for each type."""
    stores: dict[Any, NamedArrays] = {}
    for name in npz_keys(counts := source.files[_BINARY_TYPE_COUNTS]):
        _one_count(NpyStream(counts, name).read(), counts)
        stores[name] = {}
    for path in source.files.values():
        for key in npz_keys(path) if path.suffix == ".npz" and path.stem != "num_edges_dict" else ():
            owner = tuple(key.split("___")) if "___" in key else key
            stores.setdefault(owner, {})[path.stem.removesuffix("_dict")] = NpyStream(path, key).read
    return from_stores(str(source.path), "OGB's raw format", stores)


def _with_split(typed: TypedArrays, source: Source) -> TypedArrays:
    report = LoadReport(metric="accuracy")
    for name, vertices in typed.vertices.items():
        _, parts = _the_split(source, report, name)
        vertices.arrays.update({f"{part}_idx": ids for part, ids in parts.items()})
    return typed._replace(account=report)


def read(source: Source) -> Contents | TypedArrays:
    if _BINARY_TYPE_COUNTS in source.files:
        return _with_split(_typed_binary(source), source)
    if not {"edge", "data"} & source.files.keys():
        return _with_split(_typed_csv(source), source)
    if "edge" in source.files:
        edges, used = _csv_edges(source), source.files["edge"].name
    else:
        edges, used = _binary_edges(source.files["data"]), "data.npz (edge_index)"
    report = LoadReport(["OGB's raw format"], {"edges": used})
    if name := _undirected_one(source, edges.vertices.count):
        report.read_as.append(f"{name}, so with each edge's reverse, as OGB loads it")
        edges = replace(edges, add_reverse=True)
    report.metric = "roc-auc" if "proteins" in (name or source.path.resolve().name.lower()) else "accuracy"
    return Contents(report, edges, [_vertex_data(source, edges.vertices.count, report)])
