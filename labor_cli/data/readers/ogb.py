"""The raw folders of the Open Graph Benchmark, as csv.gz files or in binary."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from labor_cli.data import limits
from labor_cli.data.join.bundle_holder import file_rows
from labor_cli.data.join.holder import BuiltIn, Split, VertexRows
from labor_cli.data.join.join import Join
from labor_cli.data.join.splits import from_ids
from labor_cli.data.npy import NpyStream, npz_keys
from labor_cli.data.readers.bundles import add_chunks, edge_chunks
from labor_cli.data.readers.cells import numeric_rows
from labor_cli.data.readers.lines import read_lines
from labor_cli.data.sniff import reading
from labor_cli.data.sources import Source, present
from labor_cli.data.writer import SPLITS, DatasetWriter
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
    return [Source("ogb", folder, present(paths))]


def _whole(path: Path, dtype: type) -> Array:
    return np.concatenate([rows for rows, _ in numeric_rows(path, dtype)])


def _one_count(counts: Array, where: object) -> int:
    if counts.size != 1:
        raise limits.several_graphs(where, counts.size)
    return int(counts.item())


def _set_vertices(source: Source, writer: DatasetWriter, count: int, where: Path) -> None:
    """The files do not say whether OGB adds reverse edges, so the dataset is known by its name or size."""
    writer.set_vertices(count, where)
    folder = source.path.resolve().name.lower().replace("_", "-")
    scheme = source.files["train"].parent.name if "train" in source.files else ""
    for known in _UNDIRECTED:
        if known.name in folder or known.vertices == count or {folder, scheme} & set(known.aliases):
            writer.add_reverse_edges()
            writer.account.read_as.append(f"{known.name}, so with each edge's reverse, as OGB loads it")
            return


def _read_csv(source: Source, writer: DatasetWriter) -> None:
    files, count = source.files, 0
    if "num-node-list" not in files:
        raise InputError(f"{source.path} has no raw/num-node-list.csv.gz, so the vertex count is unknown.")
    path = files["num-node-list"]
    _set_vertices(source, writer, _one_count(_whole(path, np.int64), path), path)
    listed = files.get("num-edge-list")
    expected = _one_count(_whole(listed, np.int64), listed) if listed else None
    writer.expect_edges(expected or 0)
    for pairs, lines in numeric_rows(files["edge"], np.int64, width=2):
        writer.add_edges(pairs[:, 0], pairs[:, 1], None, f"{files['edge']}, line", lines)
        count += len(pairs)
    if expected not in (None, count):
        raise InputError(f"{files['edge']} has {count:,} edges, but {listed} says {expected:,}.")
    writer.account.used["edges"] = files["edge"].name


def _read_binary(source: Source, writer: DatasetWriter) -> None:
    path = source.files["data"]
    with reading(path):
        _set_vertices(source, writer, _one_count(NpyStream(path, "num_nodes_list").read(), path), path)
        edges = NpyStream(path, "edge_index")
        if edges.shape != (2, _one_count(NpyStream(path, "num_edges_list").read(), path)):
            raise InputError(f"{edges.where} has the shape {edges.shape}, which num_edges_list contradicts.")
        add_chunks(writer, edge_chunks(edges, pairs_in_columns=True), edges.where, edges.size // 2)
    writer.account.used["edges"] = f"{path.name} (edge_index)"


def _check_is_homogeneous(source: Source) -> None:
    if listed := next((source.path / "raw").glob("triplet-type-list.csv*"), None):
        raise limits.heterogeneous(source.path, next(read_lines(listed)).text.to_pylist())


def _from_csv(path: Path, count: int) -> VertexRows:
    """Its rows are counted as they are stored, so that a large file is read once."""
    return VertexRows(
        str(path),
        path.name,
        count,
        lambda: (rows for rows, _ in numeric_rows(path, np.float32)),
        numbered=True,
    )


def _vertex_data(files: dict[str, Path], count: int) -> BuiltIn:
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
        lists = {name: pa.array(_whole(files[name], np.int64).ravel()) for name in SPLITS if name in files}
        return {name: from_ids(str(files[name]), about, ids) for name, ids in lists.items()}

    return BuiltIn(features, labels, split if "train" in files else None)


def read(source: Source, writer: DatasetWriter, join: Join) -> None:
    _check_is_homogeneous(source)
    (_read_csv if "edge" in source.files else _read_binary)(source, writer)
    join.offer(_vertex_data(source.files, writer.num_vertices))
    writer.account.read_as.insert(0, "OGB's raw format")
    is_proteins = any(
        "proteins" in text.lower() for text in (source.path.resolve().name, *writer.account.read_as)
    )
    writer.account.metric = "roc-auc" if is_proteins else "accuracy"
