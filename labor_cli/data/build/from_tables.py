"""From tables with keys to vertices and edges."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.data.build.array_rows import ArrayRows
from labor_cli.data.build.delays import target_delay
from labor_cli.data.build.descriptions import Description, VertexFile, describe
from labor_cli.data.build.edge_spill import EdgeSpill
from labor_cli.data.build.encoding import encode
from labor_cli.data.build.keys import IdCheck, IdSpace, spellings_of
from labor_cli.data.build.parts import EdgeChunk, EdgeList, Parts, VertexSet
from labor_cli.data.build.referred_times import inherit_times
from labor_cli.data.build.sheet_rows import SheetRows
from labor_cli.data.build.table_times import TableTimes
from labor_cli.data.build.vertex_data import VertexData, require_sound_split
from labor_cli.data.options import NONE, ReadOptions
from labor_cli.data.read import splits
from labor_cli.data.read.arrays.bundles import is_bundle, open_bundle
from labor_cli.data.read.contents import OwnRows, Source
from labor_cli.data.read.keyed_tables import stem_of
from labor_cli.data.read.rows import SplitRows, VertexRows
from labor_cli.data.read.sheets.cells import NUMBERS, column_as_text
from labor_cli.data.read.sheets.sheet_files import open_table
from labor_cli.data.read.sniff import reading
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.report import LoadReport, some
from labor_cli.data.tables import EDGES, VERTICES, Table
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS, is_id_name
from labor_cli.errors import InputError
from labor_cli.graph import offsets

_ANY_COLUMN = ["1"]
_COLUMNS_OF: dict[str, Callable[[Table], Sequence[str]]] = {
    "edges": lambda table: [*(column for column, _ in table.foreign_keys), table.relation],
    "weights": lambda table: [table.weight],
    "times": lambda table: [table.time],
    "vertices": lambda table: [table.key],
    "features": lambda table: table.features + table.categories,
}
"""By their roles in the account."""
_LIST_THE_IDS = "If it is a vertex, list the ids in a file, and declare that as a table with a key."


def _keys(rows: TableRows) -> Any:
    spellings, filled = spellings_of(rows.column(rows.table.key))
    if not filled.all():
        raise InputError(f"{rows.where_is(int(filled.argmin()))}: the key {rows.table.key!r} is missing.")
    return ids.keys_of(spellings, f"the table {rows.table.name}")


def _vertex_set(rows: TableRows, times: TableTimes, options: ReadOptions) -> VertexSet:
    table = rows.table
    keys = _keys(rows) if table.key else None
    count = sum(len(block) for _, block in rows.blocks(_ANY_COLUMN)) if keys is None else len(keys)
    own = VertexSet(table.name, Vertices(count, keys), has_amounts=table.has_amounts)
    if table.time:
        own.times = times.of_all(rows)
        if f"{table.name}:{table.time}" not in map(str.strip, options.time_column.split(",")):
            own.time_columns = {table.name: table.time}
    if table.features or table.categories:
        own.features, own.is_encoded = partial(encode, rows, count), True
    return own


def _column(rows: TableRows, name: str, keeps_numbers: bool) -> VertexRows:
    column, about = rows.column(name), f"{name!r} of {rows.table.name}"
    if column.type.num_fields:
        raise InputError(f"{about} holds lists, and each row must have one class or number there.")
    values = from_arrow(column if keeps_numbers and column.type in NUMBERS else column_as_text(column))
    return VertexRows.of(about, about, values, numbered=True)


def _split(rows: TableRows) -> SplitRows | None:
    """From a column, or from files that are called train, val and test."""
    if rows.table.split:
        return splits.from_words(_column(rows, rows.table.split, keeps_numbers=False))
    part_of = {sheet: splits.part_named(stem_of(sheet.path)) for sheet in rows.sheets}
    if len(part_of) < 2 or not all(part_of.values()):
        return None
    about = some([sheet.path.name for sheet in rows.sheets])
    parts = np.concatenate([np.full(len(block), part_of[sheet]) for sheet, block in rows.blocks(_ANY_COLUMN)])
    return {part: VertexRows.of(about, about, parts == part, numbered=True) for part in PARTS}


def _opened(table: Table, path: Path, own: Table) -> VertexFile:
    """The file of a table that describes another."""
    numbered = bool(own.files and not table.key)
    with reading(path):
        if is_bundle(path):
            return ArrayRows(path.name, open_bundle(path), numbered)
    sheet = open_table(path, table.columns)
    if numbered and (name := next((each for each in sheet.names if each == own.key or is_id_name(each)), "")):
        raise InputError(
            f"the table {table.name} has no key, so its rows would be taken in turn, whatever {name!r} says. "
            f'Give it key = "{name}", or remove that column.'
        )
    return SheetRows(path.name, sheet, numbered=numbered)


def _find_rows(rows: TableRows, source: Source, role: str, vertices: Vertices) -> Description | None:
    """In a table that describes the type, or else in its own. Rows without a key follow its own."""
    own, said = rows.table, source.options.origins.get(role)
    if role == "nodes" or said == NONE:
        return None
    for table in source.tables:
        if table.describes == own.name and table.words(role) and not said:
            opened = [(table, _opened(table, path, own)) for path in table.files]
            return describe(role, opened, vertices, is_named=role == "features")
    columns = OwnRows(
        labels=lambda: _column(rows, own.target, True) if own.target else None, split=partial(_split, rows)
    )
    return None if role == "features" else describe(role, [(own, columns)], vertices, bool(said))


def _titles(columns: Sequence[str]) -> str:
    return some([f"column {name}" if name.isdecimal() else repr(name) for name in columns if name], 12)


def _write_account(tables: list[TableRows], report: LoadReport) -> None:
    for role, columns_of in _COLUMNS_OF.items():
        titles = {rows.table.name: _titles(columns_of(rows.table)) for rows in tables}
        if any(titles.values()):
            report.add_use(role, "; ".join(f"{name} ({own})" for name, own in titles.items() if own))
    for rows in tables:
        of_one_file = [each for each in tables if each.sheets == rows.sheets]
        left_by_all = set.intersection(*(set(each.unused_columns()) for each in of_one_file))
        if unused := [name for name in rows.unused_columns() if name in left_by_all]:
            report.unused.append(f"{_titles(unused)} in {rows.table.name}")
        for sheet in rows.sheets:
            sheet.review(report, "a row")


def _id_space(members: list[TableRows], sets: dict[str, VertexSet]) -> IdSpace:
    """Of the tables that share their keys. Most often that is one."""
    title = some([rows.table.name for rows in members])
    if not (keys := [sets[rows.table.name].vertices.ids for rows in members if rows.table.key]):
        return IdSpace(title)
    starts = offsets(np.array(list(map(len, keys))))

    def where(row: int) -> str:
        member = int(np.searchsorted(starts, row, "right")) - 1
        return members[member].where_is(row - starts[member])

    return IdSpace(title, pa.concat_arrays(ids.alike(*keys)), where)


def _met_in_edges(name: str, space: IdSpace, spills: list[EdgeSpill]) -> VertexSet:
    """A type that has no table."""

    def first_use(spelling: str) -> str:
        return next(filter(None, (each.first_use(space, spelling) for each in spills)))

    filled = np.flatnonzero(space.meanings >= 0)
    return IdCheck(first_use, _LIST_THE_IDS).vertex_set(name, space.spellings, filled)


def _known_edges(spill: EdgeSpill) -> Iterator[EdgeChunk]:
    of_sources, of_targets = (space.meanings for space in spill.spaces)
    for chunk in spill.chunks():
        chunk = chunk._replace(sources=of_sources.take(chunk.sources), targets=of_targets.take(chunk.targets))
        yield chunk.only((chunk.sources >= 0) & (chunk.targets >= 0))


def _edge_lists(spill: EdgeSpill, types: dict[str, list[str]]) -> Iterator[EdgeList]:
    """Each foreign key of a table of vertices is a relation, from a row to the one that it refers to."""
    table = spill.rows.table
    if table.rows == EDGES:
        source, target = (types[space] for _, space in table.foreign_keys)
        yield EdgeList(source, spill.relations, target, _known_edges(spill), length=spill.length)
        return
    for at, (column, space) in enumerate(table.foreign_keys):
        chunks = (EdgeChunk(rows, codes).only(codes >= 0) for rows, codes in spill.references(at))
        yield EdgeList([table.name], [column], types[space], chunks, are_keys=True, length=spill.length)


def from_tables(tables: list[TableRows], source: Source, report: LoadReport) -> Parts:
    options, scratch = source.options, source.scratch
    for rows in tables:
        rows.check_columns()
    times = TableTimes(tables, options.time_unit, report)
    types = {rows.table.name: rows for rows in tables if rows.table.rows == VERTICES}
    sets = {name: _vertex_set(rows, times, options) for name, rows in types.items() if rows.sheets}
    members: dict[str, list[str]] = {}
    for name, rows in types.items():
        members.setdefault(rows.table.known_as, []).append(name)
    spaces = {space: _id_space([types[name] for name in own], sets) for space, own in members.items()}

    spills = [
        EdgeSpill(rows, [spaces[space] for _, space in rows.table.foreign_keys], times, report, scratch)
        for rows in tables
        if rows.table.foreign_keys
    ]
    for spill in spills:
        spill.check_keys()
    _write_account(tables, report)
    if times.clock and (heirs := inherit_times(sets, spills)):
        report.used["times"] += f"; {some(heirs)} (from the rows referred to)"

    for name, rows in types.items():
        if not rows.sheets:
            sets[name] = _met_in_edges(name, spaces[rows.table.known_as], spills)
        VertexData(sets[name], partial(_find_rows, rows, source), options, own := LoadReport(), scratch).add()
        require_sound_split(own)
        report.take(own)
    edges, asked = list[EdgeList](), list[EdgeList]()
    for spill in spills:
        (asked if spill.rows.table.is_asked else edges).extend(_edge_lists(spill, members))
    # A delay is declared for one column, and says nothing of any other that the options name.
    are_declared = options.time_column != NONE and not options.labels_from
    delay = target_delay(source.tables if are_declared else (), sets, times.clock, report)
    return Parts(str(source.path), report, [sets[name] for name in types], edges, times.clock, asked, delay)
