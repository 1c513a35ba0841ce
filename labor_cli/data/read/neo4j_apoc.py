"""The export of Neo4j's APOC: one table, with a row for each node and then one for each relationship."""

from dataclasses import replace
from pathlib import Path

from labor_cli.data.arrays import from_arrow
from labor_cli.data.options import ReadOptions
from labor_cli.data.read.contents import Source
from labor_cli.data.read.keyed_tables import KeyedTables, source_of_tables, stem_of, with_sign
from labor_cli.data.read.neo4j import as_plain, node_tables, values_in
from labor_cli.data.read.sheets.cells import column_as_text
from labor_cli.data.read.sheets.sheet_files import open_table
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.tables import EDGES, Table
from labor_cli.data.vocabulary import weight_columns

_SIGN = rb'\b_labels"?,.*\b_start"?,"?_end"?,"?_type\b'


def locate(path: Path, options: ReadOptions, plain: Source | None) -> Source | None:
    files = with_sign([plain.path], _SIGN) if plain else []
    return source_of_tables("neo4j-apoc", path, files[0].parent, files, options) if files else None


def read(source: Source) -> KeyedTables:
    """The columns before `_start` are those of the nodes, and the others those of the relationships."""
    (path,) = source.files.values()
    sheet = open_table(path)
    nodes = node_tables(Table("node", (path,), key="_id", id_space="", type_column="_labels"), [sheet])
    for rows in (
        each for each in nodes if "" in each.table.type_values
    ):  # Relationships have no label either.
        rows.kept = from_arrow(column_as_text(rows.column("_id"))) != ""
    types = tuple(filter(None, values_in(sheet, "_type")))
    weights = [str(at + 1) for at in weight_columns(sheet.names) if at > sheet.names.index("_type")]
    edges = Table(
        stem_of(path), (path,), EDGES, foreign_keys=(("_start", ""), ("_end", "")), relation="_type"
    )
    edges = replace(edges, weight="".join(weights[:1]), type_column="_type", type_values=types)
    tables = [rows for rows in nodes if rows.kept is None or rows.kept.any()]
    tables.append(TableRows(edges, [sheet]))
    if len(tables) == 2 and len(types) == 1:
        as_plain(tables[0], tables[1:])
    return KeyedTables("the export of Neo4j's APOC", tables)
