"""The raw folders of the Open Graph Benchmark, as csv.gz files or in binary."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from labor_cli.data import limits
from labor_cli.data.formats.arrays.bundles import edge_chunks
from labor_cli.data.formats.contents import Contents, Declared, Edges, Source, present
from labor_cli.data.formats.rows import Split, VertexRows, file_rows
from labor_cli.data.formats.sniff import reading
from labor_cli.data.formats.splits import from_ids
from labor_cli.data.formats.tables.cells import numeric_rows, numeric_table, split_line
from labor_cli.data.formats.tables.lines import read_lines
from labor_cli.data.formats.typed_arrays import NamedArrays, RelationArrays, TypedArrays, VertexArrays
from labor_cli.data.npy import NpyStream, npz_keys
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS
from labor_cli.errors import InputError
from labor_cli.graph import Array


class _Undirected(NamedTuple):
    """A dataset whose files list each edge once, and whose loader adds the reverses."""

    name: str
    vertices: int
    aliases: tuple[str, ...]
    """The folder in its archive, and the scheme of its split if no other dataset has that."""


_UNDIRECTED = (
    _Undirected("ogbn-products", 2_449_029, ("products", "sales_ranking")),
    _Undirected("ogbn-proteins", 132_534, ("proteins", "species")),
    _Undirected("ogbl-ppa", 576_289, ("ppassoc",)),
    _Undirected("ogbl-collab", 235_868, ("collab",)),
    _Undirected("ogbl-ddi", 4_267, ("ddi",)),
)


def _plain_or_packed(path: Path) -> Path:
    return path if path.is_file() else path.with_name(f"{path.name}.gz")


def locate(folder: Path) -> list[Source]:
    raw, sheets = folder / "raw", ("edge", "node-feat", "node-label", "num-node-list", "num-edge-list")
    paths = {name: _plain_or_packed(raw / f"{name}.csv") for name in sheets}
    paths |= {"data": raw / "data.npz", "binary labels": raw / "node-label.npz"}
    if scheme := min((path.parent for path in folder.glob("split/*/train.csv*")), default=None):
        names = {"train": "train", "val": "valid", "test": "test"}
        paths |= {role: _plain_or_packed(scheme / f"{name}.csv") for role, name in names.items()}
    if _plain_or_packed(raw / "triplet-type-list.csv").is_file():
        typed = [*raw.rglob("*.csv*"), *folder.glob("split/*/*/*.csv*")]
        paths = {path.relative_to(folder).as_posix().removesuffix(".gz"): path for path in sorted(typed)}
    return [Source("ogb", folder, present(paths))]


def _one_count(counts: Array, where: object) -> int:
    if counts.size != 1:
        raise limits.several_graphs(where, counts.size)
    return int(counts.item())


def _undirected_one(source: Source, vertices: int) -> str | None:
    """Its name. The files do not say whether OGB adds reverse edges, so it is known by its name or size."""
    folder = source.path.resolve().name.lower().replace("_", "-")
    scheme = source.files["train"].parent.name if "train" in source.files else ""
    for known in _UNDIRECTED:
        if known.name in folder or known.vertices == vertices or {folder, scheme} & set(known.aliases):
            return known.name
    return None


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


def _vertex_data(files: dict[str, Path], count: int) -> Declared:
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

    def split() -> Split:
        about = f"split/{files['train'].parent.name}"
        lists = {name: numeric_table(files[name], np.int64).ravel() for name in PARTS if name in files}
        return {name: from_ids(str(files[name]), about, pa.array(ids)) for name, ids in lists.items()}

    return Declared(features, labels, split if "train" in files else None)


def _words_in(path: Path) -> list[list[str]]:
    return [split_line(line, ",") for block in read_lines(path) for line in block.text.to_pylist()]


def _typed_file(source: Source, name: str) -> Path:
    if name not in source.files:
        raise InputError(f"{source.path} has no {name}.gz.")
    return source.files[name]


def _arrays_of_type(source: Source, name: str) -> NamedArrays:
    """Under the names that `vocabulary.py` knows. Of several schemes of splits, the first is taken."""
    arrays: NamedArrays = {}
    for role, path in reversed(source.files.items()):
        *folders, stem = role.removesuffix(".csv").split("/")
        if folders in (["raw", "node-feat", name], ["raw", "node-label", name]):
            arrays[stem] = partial(numeric_table, path, np.float32 if stem == "node-feat" else np.float64)
        elif folders[0] == "split" and folders[-1] == name:
            arrays[f"{stem}_idx"] = partial(numeric_table, path, np.int64)
    return arrays


def _typed_ends(source: Source, relation: list[str]) -> Iterator[tuple[Array, Array]]:
    folder, count = f"raw/relations/{'___'.join(relation)}", 0
    edges, listed = _typed_file(source, f"{folder}/edge.csv"), source.files.get(f"{folder}/num-edge-list.csv")
    for pairs, _ in numeric_rows(edges, np.int64, width=2):
        yield pairs[:, 0], pairs[:, 1]
        count += len(pairs)
    if listed and (expected := _one_count(numeric_table(listed, np.int64), listed)) != count:
        raise InputError(f"{edges} has {count:,} edges, but {listed} says {expected:,}.")


def _read_typed(source: Source) -> TypedArrays:
    names, *counts = _words_in(_typed_file(source, "raw/num-node-dict.csv"))
    if len(counts) != 1:
        raise limits.several_graphs(source.path, len(counts))
    vertices = {
        name: VertexArrays(int(count), _arrays_of_type(source, name))
        for name, count in zip(names, counts[0], strict=True)
    }
    relations = {}
    for head, relation, tail in _words_in(source.files["raw/triplet-type-list.csv"]):
        words, folder = [head, relation, tail], f"raw/relations/{head}___{relation}___{tail}/"
        beside = {
            role[len(folder) : -4]: path for role, path in source.files.items() if role.startswith(folder)
        }
        arrays: NamedArrays = {
            key: partial(numeric_table, path, np.float64)
            for key, path in beside.items()
            if key not in ("edge", "num-edge-list", "edge_reltype")
        }
        relations[head, relation, tail] = RelationArrays(partial(_typed_ends, source, words), arrays)
    return TypedArrays(str(source.path), "OGB's raw format", vertices, relations, "accuracy")


def read(source: Source) -> Contents | TypedArrays:
    if "raw/triplet-type-list.csv" in source.files:
        return _read_typed(source)
    if "edge" in source.files:
        edges, used = _csv_edges(source), source.files["edge"].name
    else:
        edges, used = _binary_edges(source.files["data"]), "data.npz (edge_index)"
    report = LoadReport(["OGB's raw format"], {"edges": used})
    if name := _undirected_one(source, edges.vertices.count):
        report.read_as.append(f"{name}, so with each edge's reverse, as OGB loads it")
        edges = replace(edges, add_reverse=True)
        if edges.vertices.count not in (known.vertices for known in _UNDIRECTED):
            report.warn(
                f"{source.path} is taken for {name} by the name of its folder or split, and so gets each "
                "edge's reverse, though it has another size. If it is another graph, rename those."
            )
    report.metric = "roc-auc" if "proteins" in (name or source.path.resolve().name.lower()) else "accuracy"
    return Contents(report, edges, [_vertex_data(source.files, edges.vertices.count)])
