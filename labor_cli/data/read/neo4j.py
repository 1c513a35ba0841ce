"""Neo4j's tables of nodes and relationships, as its import takes them and as its two exports write them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from labor_cli.data.arrays import from_arrow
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
from labor_cli.data.read.sheets.cells import column_as_text, split_line
from labor_cli.data.read.sheets.lines import read_lines
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.sheets.sheet_files import open_table
from labor_cli.data.read.sheets.text_sheet import TextSheet
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.tables import EDGES, Table
from labor_cli.data.vocabulary import weight_columns
from labor_cli.errors import InputError

_RELATIONSHIPS, _NODES = rb":START_ID\b|\bsourceNodeId|~from\b", rb":ID\b|\bnodeId|~id\b"
_APOC = rb'\b_labels"?,.*\b_start"?,"?_end"?,"?_type\b'
_HEADER_FILE = re.compile(r"(?P<start>(nodes|relationships)(_(?P<name>.+))?)_header\.csv")
"""Graph Data Science writes a header to such a file, and the rows below it to START_0.csv and so on."""
_COLUMNS = {
    "key": r".*:ID(\((?P<space>.*)\))?(\{.*\})?|nodeId|~id|_id",
    "label": r".*:LABEL|_?labels|~label",
    "source": r".*:START_ID(\((?P<space>.*)\))?|sourceNodeId|~from|_start",
    "target": r".*:END_ID(\((?P<space>.*)\))?|targetNodeId|~to|_end",
    "relation": r".*:TYPE|relationshipType|~label|_type",
}
"""The headers of neo4j-admin, of its Graph Data Science library, of Gremlin and of APOC."""


def _rows_below(header: Path) -> list[Path]:
    if not (found := _HEADER_FILE.fullmatch(header.name)):
        return []
    return [
        path
        for path in table_files(header.parent)
        if re.fullmatch(rf"{re.escape(found['start'])}_\d+\.csv", path.name)
    ]


def locate(path: Path, options: ReadOptions, plain: Source | None) -> Source | None:
    """`plain` is what the path holds if it is read without types. Its tables of nodes go before others."""
    folder = unwrapped(path) if path.is_dir() else path.parent
    given = table_files(folder) if path.is_dir() else [path]
    if len(files := with_sign(given, _APOC)) == 1:
        return source_of_tables("neo4j", path, folder, files, options)
    if not (relationships := with_sign(given, _RELATIONSHIPS)):
        return None
    beside = with_sign([each.path for each in plain.side_files] if plain and path.is_file() else [], _NODES)
    files = [
        each for each in beside or with_sign(table_files(folder), _NODES) if each not in relationships
    ] + relationships
    below = [each for header in files for each in _rows_below(header)]
    return source_of_tables("neo4j", path, folder, files + below, options, None if below else plain)


def _is_apoc(sheet: Sheet) -> bool:
    """Whether it holds both the nodes and the relationships."""
    return {"_id", "_labels", "_start"} <= set(sheet.names)


def _column(sheet: Sheet, role: str) -> tuple[str, str]:
    """The column with that role, or nothing; and the space that its ids belong to."""
    matches = (re.fullmatch(_COLUMNS[role], name) for name in sheet.names)
    found = next((each for each in matches if each and each[0].startswith("_") == _is_apoc(sheet)), None)
    return (found[0], found.groupdict().get("space") or "") if found else ("", "")


def _values(sheet: Sheet, column: str) -> list[str]:
    """Those that occur, in their order."""
    blocks = sheet.blocks([sheet.names.index(column)])
    return list(dict.fromkeys(value for cells in blocks for value in cells.values.unique().to_pylist()))


def _sheets(path: Path) -> list[Sheet]:
    if not (parts := _rows_below(path)):
        return [open_table(path)]
    header = split_line(next(read_lines(path)).text[0].as_py(), ",")
    return [
        TextSheet(part, lambda row: False, 1, ",", full_rows_count=True, given_header=header)
        for part in parts
        if part.stat().st_size
    ]


def _node_tables(name: str, sheets: list[Sheet]) -> Iterator[TableRows]:
    """Each set of labels is a type, in whatever order they are listed."""
    (key, space), (label, _) = _column(sheets[0], "key"), _column(sheets[0], "label")
    table = Table(space or name, tuple(sheet.path for sheet in sheets), key=key, id_space=space)
    if key and not label:
        yield TableRows(table, sheets)
    for value in _values(sheets[0], label) if key and label else []:
        labels = ";".join(sorted(re.split("[;,:]" if _is_apoc(sheets[0]) else "[;,]", value.strip("[]:"))))
        rows = TableRows(
            replace(table, name=labels or table.name, type_column=label, type_values=(value,)), sheets
        )
        if not value and _is_apoc(sheets[0]):  # Relationships have no labels either.
            rows.kept = from_arrow(column_as_text(rows.column(key))) != ""
        if rows.kept is None or rows.kept.any():
            yield rows


def _joined(earlier: TableRows, later: TableRows) -> TableRows:
    one, other = earlier.table, later.table
    if replace(other, files=one.files, type_values=one.type_values) != one:
        raise InputError(
            f"{one.files[0]} and {other.files[0]} both hold nodes of the type {other.name}, so their ids and "
            "labels must have the same headers."
        )
    sheets = list(dict.fromkeys(earlier.sheets + later.sheets))
    files = tuple(sheet.path for sheet in sheets)
    return TableRows(replace(one, files=files, type_values=one.type_values + other.type_values), sheets)


def _relationship_table(name: str, sheets: list[Sheet]) -> TableRows:
    sheet = sheets[0]
    ends, (relation, _) = (_column(sheet, "source"), _column(sheet, "target")), _column(sheet, "relation")
    if not ends[1][0]:
        raise InputError(f"{sheet.path} has the column {ends[0][0]!r}, but none for the relationships' ends.")
    table = Table(name, tuple(each.path for each in sheets), EDGES, foreign_keys=ends, relation=relation)
    weights = weight_columns([title.partition(":")[0] for title in sheet.names])
    if not _is_apoc(sheet):
        return TableRows(replace(table, weight=sheet.names[weights[0]] if weights else ""), sheets)
    weight = next(
        (str(at + 1) for at in weights if at > sheet.names.index(relation)), ""
    )  # The others are the nodes'.
    types = tuple(filter(None, _values(sheet, relation)))
    return TableRows(replace(table, weight=weight, type_column=relation, type_values=types), sheets)


def read(source: Source) -> KeyedTables:
    """A node's label is its type. Without a file of nodes, the relationships' ends say what there is."""
    nodes, edges, relations = dict[str, TableRows](), list[TableRows](), set[str]()
    below = {each for header in source.files.values() for each in _rows_below(header)}
    for path in (each for each in source.files.values() if each not in below):
        if not (sheets := _sheets(path)):
            continue
        name = (found["name"] if (found := _HEADER_FILE.fullmatch(path.name)) else None) or stem_of(
            path
        ).removesuffix("_header")
        if are_edges := bool(with_sign([path], _RELATIONSHIPS + b"|" + _APOC)):
            edges.append(rows := _relationship_table(name, sheets))
            relations.update(_values(sheets[0], rows.table.relation) if rows.table.relation else [name])
        for rows in _node_tables(name, sheets) if _is_apoc(sheets[0]) or not are_edges else ():
            nodes[rows.table.name] = (
                _joined(nodes[rows.table.name], rows) if rows.table.name in nodes else rows
            )
    spaces = dict.fromkeys(space for rows in edges for _, space in rows.table.foreign_keys)
    listed = {rows.table.id_space for rows in nodes.values()}
    unlisted = [TableRows(Table(space or "node", id_space=space)) for space in spaces if space not in listed]
    is_plain = len(nodes) + len(unlisted) == len(relations) == 1
    return KeyedTables(
        "Neo4j's tables of nodes and relationships", [*nodes.values(), *unlisted, *edges], is_plain=is_plain
    )
