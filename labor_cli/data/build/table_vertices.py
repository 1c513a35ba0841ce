"""A table whose rows are vertices: their keys, times, target, split and features."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.data.build.array_rows import ArrayRows
from labor_cli.data.build.descriptions import Description, VertexFile
from labor_cli.data.build.encoding import encode
from labor_cli.data.build.keys import spellings_of
from labor_cli.data.build.parts import VertexSet
from labor_cli.data.build.sheet_rows import SheetRows
from labor_cli.data.build.table_times import TableTimes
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
from labor_cli.data.report import some
from labor_cli.data.tables import Table
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS
from labor_cli.errors import InputError

_ANY_COLUMN = ["1"]


def _keys(rows: TableRows) -> Any:
    spellings, filled = spellings_of(rows.column(rows.table.key))
    if not filled.all():
        raise InputError(f"{rows.where_is(int(filled.argmin()))}: the key {rows.table.key!r} is missing.")
    return ids.keys_of(spellings, f"the table {rows.table.name}")


def vertex_set(rows: TableRows, times: TableTimes, options: ReadOptions) -> VertexSet:
    table = rows.table
    keys = _keys(rows) if table.key else None
    count = sum(len(block) for _, block in rows.blocks(_ANY_COLUMN)) if keys is None else len(keys)
    own = VertexSet(table.name, Vertices(count, keys))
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


def _opened(table: Table, path: Path, numbered: bool) -> VertexFile:
    with reading(path):
        if is_bundle(path):
            return ArrayRows(path.name, open_bundle(path), numbered)
    return SheetRows(path.name, open_table(path, table.columns), numbered=numbered)


def find_rows(rows: TableRows, source: Source, role: str, vertices: Vertices) -> Description | None:
    """In a table that describes the type, or else in its own. Rows without a key follow its own."""
    own, said = rows.table, source.options.origins.get(role)
    if role == "nodes" or said == NONE:
        return None
    for table in source.tables:
        if table.describes == own.name and table.words(role) and not said:
            opened = [
                (table, _opened(table, path, bool(own.files and not table.key))) for path in table.files
            ]
            return Description(role, opened, vertices, is_named=role == "features")
    columns = OwnRows(
        labels=lambda: _column(rows, own.target, True) if own.target else None, split=partial(_split, rows)
    )
    return None if role == "features" else Description(role, [(own, columns)], vertices, bool(said))
