"""Neo4j's tables of nodes and relationships, as its import takes them and Graph Data Science exports them."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from labor_cli.data.options import ReadOptions
from labor_cli.data.read.contents import Source
from labor_cli.data.read.keyed_tables import (
    KeyedTables,
    source_of_tables,
    stem_of,
    table_files,
    unwrapped,
    with_sign,
)
from labor_cli.data.read.sheets.cells import split_line
from labor_cli.data.read.sheets.lines import read_lines
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.sheets.sheet_files import open_table
from labor_cli.data.read.sheets.text_sheet import TextSheet
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.tables import EDGES, Table
from labor_cli.data.vocabulary import weight_columns
from labor_cli.errors import InputError

_RELATIONSHIPS, _NODES = rb":START_ID\b|\bsourceNodeId|~from\b", rb":ID\b|\bnodeId|~id\b"
_HEADER_FILE = re.compile(r"(nodes|relationships)(_.+)?_header\.csv")
"""An export has the rows below such a header in other files, with a number in place of `header`."""
_COLUMNS = {
    "key": r".*:ID(\((?P<space>.*)\))?(\{.*\})?|nodeId|~id",
    "label": r".*:LABEL|labels|~label",
    "source": r".*:START_ID(\((?P<space>.*)\))?|sourceNodeId|~from",
    "target": r".*:END_ID(\((?P<space>.*)\))?|targetNodeId|~to",
    "relation": r".*:TYPE|relationshipType|~label",
}
"""The headers of neo4j-admin, of its Graph Data Science library, and of Gremlin."""


def _rows_below(path: Path) -> list[Path]:
    pattern = re.escape(path.name.removesuffix("header.csv")) + r"\d+\.csv"
    beside = table_files(path.parent) if _HEADER_FILE.fullmatch(path.name) else []
    return [each for each in beside if re.fullmatch(pattern, each.name)]


def locate(path: Path, options: ReadOptions, plain: Source | None) -> Source | None:
    """`plain` is what the path holds if it is read without types. Its tables of nodes go before others."""
    folder = unwrapped(path) if path.is_dir() else path.parent
    if not (relationships := with_sign(table_files(folder) if path.is_dir() else [path], _RELATIONSHIPS)):
        return None
    beside = [each.path for each in plain.side_files] if plain and path.is_file() else []
    nodes = with_sign(beside, _NODES) or with_sign(table_files(folder), _NODES)
    files = [each for each in nodes if each not in relationships] + relationships
    below = [each for header in files for each in _rows_below(header)]
    return source_of_tables("neo4j", path, folder, files + below, options, None if below else plain)


def _open(path: Path) -> tuple[str, list[Sheet]]:
    """The name of its type or relation, and the sheets with its rows."""
    if not (parts := _rows_below(path)):
        return stem_of(path), [open_table(path)]
    header = split_line(next(read_lines(path)).text[0].as_py(), ",")
    opened = partial(
        TextSheet, is_header=bool, least=1, separator=",", full_rows_count=True, given_header=header
    )
    name = stem_of(path).removesuffix("_header").split("_", 1)[-1]
    return name, [opened(part) for part in parts if part.stat().st_size]


def _column(sheet: Sheet, role: str) -> tuple[str, str]:
    """The column with that role, or nothing; and the space that its ids belong to."""
    found = next(filter(None, (re.fullmatch(_COLUMNS[role], name) for name in sheet.names)), None)
    return (found[0], found.groupdict().get("space") or "") if found else ("", "")


def values_in(sheet: Sheet, column: str) -> list[str]:
    """Those that occur, in their order."""
    blocks = sheet.blocks([sheet.position(column) or 0])
    return list(dict.fromkeys(value for cells in blocks for value in cells.values.unique().to_pylist()))


def node_tables(table: Table, sheets: list[Sheet]) -> list[TableRows]:
    """Each set of labels in its `type_column` is a type, in whatever order they are listed."""
    if not table.type_column:
        return [TableRows(table, sheets)]
    spellings: dict[str, list[str]] = {}
    for value in dict.fromkeys(value for sheet in sheets for value in values_in(sheet, table.type_column)):
        labels = re.split("[;,:]" if value.startswith(":") else "[;,]", value.strip("[]:"))
        spellings.setdefault(";".join(sorted(labels)) or table.name, []).append(value)
    return [
        TableRows(replace(table, name=name, type_values=tuple(own)), sheets)
        for name, own in spellings.items()
    ]


def _joined(earlier: TableRows, later: TableRows) -> TableRows:
    one, other = earlier.table, later.table
    if replace(other, files=one.files, type_values=one.type_values) != one:
        raise InputError(
            f"{one.files[0]} and {other.files[0]} both hold nodes of the type {other.name}, so their ids and "
            "labels must have the same headers."
        )
    table = replace(one, files=one.files + other.files, type_values=one.type_values + other.type_values)
    return TableRows(table, earlier.sheets + later.sheets)


def _relationships(table: Table, sheet: Sheet) -> Table:
    ends = (_column(sheet, "source"), _column(sheet, "target"))
    if not ends[1][0]:
        raise InputError(f"{sheet.path} has the column {ends[0][0]!r}, but none for the relationships' ends.")
    weights = weight_columns([name.partition(":")[0] for name in sheet.names])
    weight = sheet.names[weights[0]] if weights else ""
    return replace(
        table, rows=EDGES, foreign_keys=ends, weight=weight, relation=_column(sheet, "relation")[0]
    )


def read(source: Source) -> KeyedTables:
    """A node's label is its type. Without a file of nodes, the relationships' ends say what there is."""
    nodes, edges, relations = dict[str, TableRows](), list[TableRows](), set[str]()
    below = {each for header in source.files.values() for each in _rows_below(header)}
    for name, sheets in (_open(path) for path in source.files.values() if path not in below):
        table = Table(name, tuple(sheet.path for sheet in sheets))
        if sheets and _column(sheets[0], "source")[0]:
            edges.append(TableRows(table := _relationships(table, sheets[0]), sheets))
            relations.update(values_in(sheets[0], table.relation) if table.relation else [name])
        elif sheets and _column(sheets[0], "key")[0]:
            (key, space), (label, _) = _column(sheets[0], "key"), _column(sheets[0], "label")
            table = replace(table, name=space or name, key=key, id_space=space, type_column=label)
            for rows in node_tables(table, sheets):
                earlier = nodes.get(rows.table.name)
                nodes[rows.table.name] = _joined(earlier, rows) if earlier else rows
    spaces = dict.fromkeys(space for rows in edges for _, space in rows.table.foreign_keys)
    listed = {rows.table.id_space for rows in nodes.values()}
    unlisted = [TableRows(Table(space or "node", id_space=space)) for space in spaces if space not in listed]
    tables, is_plain = [*nodes.values(), *unlisted, *edges], len(nodes) + len(unlisted) == len(relations) == 1
    return KeyedTables("Neo4j's tables of nodes and relationships", tables, is_plain=is_plain)
