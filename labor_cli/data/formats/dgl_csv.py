"""The folders of DGL's CSVDataset: meta.yaml names a table of vertices and one of edges."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from labor_cli.data import limits
from labor_cli.data.formats.contents import Contents, Source, VertexTable
from labor_cli.data.formats.documents import file_inside, read_yaml, records
from labor_cli.data.formats.tables.lines import read_text
from labor_cli.data.formats.tables.text_sheet import TextSheet
from labor_cli.data.report import LoadReport
from labor_cli.data.vocabulary import weight_columns
from labor_cli.errors import InputError


def _described(path: Path) -> tuple[dict[str, Any], dict[str, Any], str]:
    """What is said of the vertices and of the edges, and the separator if it is given."""
    if not isinstance(meta := read_yaml(path), dict):
        raise InputError(f"{path} must hold node_data and edge_data.")
    nodes, edges = (records(meta.get(key), path, key) for key in ("node_data", "edge_data"))
    if len(nodes) != 1 or len(edges) != 1:
        raise limits.heterogeneous(path, [str(each.get("file_name")) for each in nodes + edges])
    if not isinstance(separator := meta.get("separator") or "", str) or len(separator) > 1:
        raise InputError(f"{path}: the separator must be one character.")
    return nodes[0], edges[0], separator


def locate(folder: Path) -> list[Source]:
    path, text = folder / "meta.yaml", ""
    with suppress(InputError):  # Other programs use that name too.
        text = read_text(path, "YAML")
    if "edge_data" not in text:
        return []
    nodes, edges, _ = _described(path)
    files = {"vertex table": nodes, "edge table": edges}
    paths = {role: file_inside(folder, each.get("file_name"), path) for role, each in files.items()}
    if absent := [each for each in paths.values() if not each.is_file()]:
        raise InputError(f"{path} names {absent[0]}, which is missing.")
    return [Source("dgl-csv", folder, {"meta": path} | paths)]


def read(source: Source) -> Contents:
    nodes, edges, separator = _described(source.files["meta"])
    ends = [str(edges.get("src_id_field", "src_id")), str(edges.get("dst_id_field", "dst_id"))]
    key, path = str(nodes.get("node_id_field", "node_id")), source.files["vertex table"]
    sheet = TextSheet(source.files["edge table"], lambda row: ends[0] in row, 2, separator)
    graph_key = edges.get("graph_id_field", "graph_id")
    graphs = len(sheet.whole_column(sheet.names.index(graph_key)).unique()) if graph_key in sheet.names else 1
    if graphs > 1:
        raise limits.several_graphs(sheet.path, graphs)
    vertices = partial(TextSheet, path, lambda row: key in row, 1, separator)
    weights = [str(column + 1) for column in weight_columns(sheet.names)[:1]]
    table = VertexTable(path.name, vertices, id_column=key)
    return Contents(LoadReport(["DGL's CSV format"]), sheet, [table], (*ends, *weights))
