"""GraphSAGE's files: NAME-G.json, with NAME-feats.npy in the order that NAME-id_map.json gives."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa

from labor_cli.data.formats.contents import Contents, Declared, Source, present
from labor_cli.data.formats.documents import read_json_object
from labor_cli.data.formats.json_graphs import node_link_graph
from labor_cli.data.formats.rows import VertexRows, file_rows
from labor_cli.data.formats.tables.sheets import as_cell
from labor_cli.data.ids import keys_of
from labor_cli.data.report import LoadReport
from labor_cli.errors import InputError


def locate(folder: Path) -> list[Source]:
    found = []
    for graph in sorted(folder.glob("*-G.json")):
        name = graph.name.removesuffix("G.json")
        pair = present({"features": folder / f"{name}feats.npy", "rows": folder / f"{name}id_map.json"})
        found.append(Source("graphsage", graph, {"edges": graph} | (pair if len(pair) == 2 else {})))
    return found


def _features(path: Path, map_path: Path) -> VertexRows:
    rows, row_of = file_rows(path), read_json_object(map_path)
    if not all(type(row) is int for row in row_of.values()) or sorted(row_of.values()) != list(
        range(rows.count)
    ):
        raise InputError(f"{map_path} must give each of the {rows.count:,} rows of {path.name} to one id.")
    keys = keys_of(
        pa.array(map(as_cell, sorted(row_of, key=row_of.__getitem__)), pa.large_string()), map_path
    )
    return replace(rows, keys=keys, numbered=False, about=f"{path.name}, by the ids in {map_path.name}")


def read(source: Source) -> Contents:
    files, report = source.files, LoadReport(["GraphSAGE's format"])
    graph = node_link_graph(source.path, read_json_object(source.path), report)
    if "features" not in files:
        return graph.contents()
    return graph.contents(Declared(partial(_features, files["features"], files["rows"])))
