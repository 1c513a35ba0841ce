"""The raw folders of the Open Graph Benchmark, as csv.gz files or in binary."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data import limits
from labor_cli.data.npy import NpyStream, npz_keys
from labor_cli.data.read.array_edges import listed_edges
from labor_cli.data.read.arrays.torch_files import TorchFile
from labor_cli.data.read.contents import Contents, Edges, OwnRows, Source, present
from labor_cli.data.read.rows import SplitRows, VertexRows, file_rows
from labor_cli.data.read.sheets.cells import numeric_rows, numeric_table, split_line
from labor_cli.data.read.sheets.lines import read_lines
from labor_cli.data.read.sniff import reading
from labor_cli.data.read.splits import from_ids
from labor_cli.data.read.typed_arrays import NamedArrays, TypedArrays, from_stores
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
_EDGES, _BINARY = "raw/edge.csv", "raw/data.npz"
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
        tables = [_plain_or_packed(raw / f"{name}.csv") for name in sheets]
        paths = _by_place([*tables, raw / "data.npz", raw / "node-label.npz"], folder)
    for parent in (raw, folder):  # PyG moves the split into raw.
        patterns = (_SPLIT_FILE, *(f"**/{part}.csv*" for part in _PARTS))
        paths |= _by_place([path for each in patterns for path in parent.glob(f"split/*/{each}")], parent)
    return [Source("ogb", folder, present(paths))]


def _saved_split(path: Path, owner: str) -> NamedArrays:
    """A part has the numbers of its vertices, or in a typed graph a dict of those by type."""

    def read_ids(value: Any) -> Array:
        with reading(path):
            return file.array(value, str(path)).read()

    with reading(path):
        file = TorchFile(path)
        parts = {part: file.content[part] for part in _PARTS}
    by_type = {part: saved if isinstance(saved, dict) else {"": saved} for part, saved in parts.items()}
    return {part: partial(read_ids, saved[owner]) for part, saved in by_type.items() if owner in saved}


def _splits(source: Source, owner: str = "") -> dict[str, NamedArrays]:
    """The vertices of one type in each part, by the folder of each scheme."""
    schemes: dict[str, NamedArrays] = {}
    for place, path in source.files.items():
        match place.removesuffix(".csv").split("/"):
            case ["split", scheme, name] if name == _SPLIT_FILE:
                found = _saved_split(path, owner)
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


def _file(source: Source, name: str) -> Path:
    if name not in source.files:
        raise InputError(f"{source.path} has no {name}.gz.")
    return source.files[name]


def _count_in(path: Path) -> int:
    return _one_count(numeric_table(path, np.int64), path)


def _csv_ends(source: Source, folder: str) -> Iterator[tuple[Array, Array, None, Array]]:
    """Chunks as for `Edges`."""
    edges, listed = _file(source, f"{folder}/edge.csv"), source.files.get(f"{folder}/num-edge-list.csv")
    count = 0
    for pairs, lines in numeric_rows(edges, np.int64, width=2):
        yield pairs[:, 0], pairs[:, 1], None, lines
        count += len(pairs)
    if listed and (expected := _count_in(listed)) != count:
        raise InputError(f"{edges} has {count:,} edges, but {listed} says {expected:,}.")


def _csv_edges(source: Source) -> Edges:
    vertices = Vertices(_count_in(_file(source, "raw/num-node-list.csv")))
    count = _count_in(listed) if (listed := source.files.get("raw/num-edge-list.csv")) else 0
    return Edges(vertices, _csv_ends(source, "raw"), f"{source.files[_EDGES]}, line", count=count)


def _binary_edges(path: Path) -> Edges:
    with reading(path):
        vertices = Vertices(_one_count(NpyStream(path, "num_nodes_list").read(), path))
        edges = NpyStream(path, "edge_index")
        if edges.shape != (2, _one_count(NpyStream(path, "num_edges_list").read(), path)):
            raise InputError(f"{edges.where} has the shape {edges.shape}, which num_edges_list contradicts.")
    return listed_edges([edges], True, None, vertices)


def _vertex_data(source: Source, count: int, report: LoadReport) -> OwnRows:
    files, (scheme, parts) = source.files, _the_split(source, report)

    def from_csv(name: str) -> VertexRows | None:
        """Its rows are counted as they are stored, so that a large file is read once."""

        def chunks() -> Iterator[Array]:
            return (rows for rows, _ in numeric_rows(files[name], np.float32))

        path = files.get(name)
        return VertexRows(str(path), path.name, count, chunks, numbered=True) if path else None

    def features() -> VertexRows | None:
        is_binary = _BINARY in files and "node_feat" in npz_keys(files[_BINARY])
        return from_csv("raw/node-feat.csv") or (
            file_rows(files[_BINARY], "node_feat") if is_binary else None
        )

    def labels() -> VertexRows | None:
        binary = files.get("raw/node-label.npz")
        return from_csv("raw/node-label.csv") or (file_rows(binary, "node_label") if binary else None)

    def split() -> SplitRows:
        return {
            _PARTS[part]: from_ids(f"{source.path / scheme} ({part})", scheme, pa.array(ids().ravel()))
            for part, ids in parts.items()
        }

    return OwnRows(features, labels, split if parts else None)


def _words_in(path: Path) -> list[list[str]]:
    return [split_line(line, ",") for block in read_lines(path) for line in block.text.to_pylist()]


def _csv_arrays(source: Source, *folders: str) -> NamedArrays:
    """The files in those folders, by their stems."""
    arrays: NamedArrays = {}
    for place, path in source.files.items():
        folder, _, stem = place.removesuffix(".csv").rpartition("/")
        if folder in folders and stem not in ("edge", "num-edge-list", "edge_reltype"):
            arrays[stem] = partial(numeric_table, path, np.float32 if stem == "node-feat" else np.float64)
    return arrays


def _relations(source: Source) -> list[list[str]]:
    """PyG keeps no list of them, so there the folders' names tell."""
    if listed := source.files.get("raw/triplet-type-list.csv"):
        return _words_in(listed)
    folders = (place.split("/")[2] for place in source.files if place.startswith("raw/relations/"))
    return [folder.split("___") for folder in dict.fromkeys(folders)]


def _typed_csv(source: Source) -> TypedArrays:
    names, *counts = _words_in(_file(source, _TYPE_COUNTS))
    if len(counts) != 1:
        raise limits.several_graphs(source.path, len(counts))
    typed = TypedArrays(str(source.path), "OGB's raw format", {}, {}, {})
    for name, count in zip(names, counts[0], strict=True):
        typed.sizes[name] = int(count)
        typed.stores[name] = _csv_arrays(source, f"raw/node-feat/{name}", f"raw/node-label/{name}")
    for head, relation, tail in _relations(source):
        folder = f"raw/relations/{head}___{relation}___{tail}"
        typed.ends[head, relation, tail] = partial(_csv_ends, source, folder)
        typed.stores[head, relation, tail] = _csv_arrays(source, folder)
    return typed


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
    for name in typed.sizes:
        _, parts = _the_split(source, report, name)
        typed.stores[name].update({f"{part}_idx": ids for part, ids in parts.items()})
    return typed._replace(account=report)


def read(source: Source) -> Contents | TypedArrays:
    if _BINARY_TYPE_COUNTS in source.files:
        return _with_split(_typed_binary(source), source)
    if _EDGES in source.files:
        edges, used = _csv_edges(source), source.files[_EDGES].name
    elif _BINARY in source.files:
        edges, used = _binary_edges(source.files[_BINARY]), "data.npz (edge_index)"
    else:
        return _with_split(_typed_csv(source), source)
    report = LoadReport(["OGB's raw format"], {"edges": used})
    if name := _undirected_one(source, edges.vertices.count):
        report.read_as.append(f"{name}, so with each edge's reverse, as OGB loads it")
        edges = replace(edges, add_reverse=True)
    report.metric = "roc-auc" if "proteins" in (name or source.path.resolve().name.lower()) else "accuracy"
    return Contents(report, edges, [_vertex_data(source, edges.vertices.count, report)])
