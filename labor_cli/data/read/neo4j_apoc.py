"""The export of Neo4j's APOC: one table, with a row for each node and then one for each relationship."""

from copy import copy
from dataclasses import replace
from pathlib import Path

from labor_cli.data.arrays import from_arrow
from labor_cli.data.options import ReadOptions
from labor_cli.data.read.contents import Source
from labor_cli.data.read.keyed_tables import KeyedTables, source_of_tables, with_sign
from labor_cli.data.read.neo4j import node_tables, values_in
from labor_cli.data.read.sheets.cells import column_as_text
from labor_cli.data.read.sheets.sheet_files import open_table
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.tables import EDGES, Table
from labor_cli.data.vocabulary import weight_columns

_SIGN = rb"\b_labels\b.*\b_start(:\w+)?\W+_end(:\w+)?\W+_type\b"


def locate(path: Path, options: ReadOptions, plain: Source | None) -> Source | None:
    files = with_sign([plain.path], _SIGN) if plain else []
    return source_of_tables("neo4j-apoc", path, files[0].parent, files, options) if files else None


def read(source: Source) -> KeyedTables:
    """The columns before `_start` are those of the nodes, and the others those of the relationships."""
    (path,) = source.files.values()
    of_edges = copy(of_nodes := open_table(path))
    start = of_nodes.position("_start") or 0
    of_nodes.own_columns, of_edges.own_columns = range(start), range(start, of_nodes.width)
    nodes = node_tables(Table("node", (path,), key="_id", id_space="", type_column="_labels"), [of_nodes])
    for rows in nodes:
        if "" in rows.table.type_values:  # Relationships have no label either.
            rows.kept = from_arrow(column_as_text(rows.column("_id"))) != ""
    nodes = [rows for rows in nodes if rows.kept is None or rows.kept.any()]
    names = [name.partition(":")[0] for name in of_edges.names[start:]]
    weight = next((names[at] for at in weight_columns(names)), "")
    common = Table("", (path,), EDGES, foreign_keys=(("_start", ""), ("_end", "")), type_column="_type")
    edges = [
        TableRows(replace(common, name=name, weight=weight, type_values=(name,)), [of_edges])
        for name in filter(None, values_in(of_edges, "_type"))
    ]
    return KeyedTables("the export of Neo4j's APOC", nodes + edges, is_plain=len(nodes) == len(edges) == 1)
