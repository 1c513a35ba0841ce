"""An SQLite database, by the keys that it declares. Its views, triggers and virtual tables are never run."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from labor_cli.data.read.contents import Source
from labor_cli.data.read.keyed_tables import KeyedTables
from labor_cli.data.read.sheets.sheet import ArrowSheet, NoRows, as_texts
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.tables import EDGES, VERTICES, Table
from labor_cli.errors import InputError

_TABLES = "select name from sqlite_master where type = 'table' and rootpage and not name glob 'sqlite_*'"
_COLUMNS = 'select name, pk, "notnull" from pragma_table_info(?)'
_FOREIGN_KEYS = 'select id, "table", "from", "to" from pragma_foreign_key_list(?) order by id desc, seq'
_AND = "\x1f"
"""Between the values of a key that has several columns."""


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _query(path: Path, statement: str, *arguments: str) -> Iterator[list[Any]]:
    """The rows, in blocks. Where there is no log of changes beside the file, none is left there."""
    has_log = any(path.with_name(path.name + suffix).exists() for suffix in ("-wal", "-journal"))
    address = f"{path.resolve().as_uri()}?mode=ro&immutable={not has_log:d}"
    try:
        with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
            yield from iter(partial(database.execute(statement, arguments).fetchmany, 1 << 15), [])
    except sqlite3.Error as error:
        raise InputError(f"SQLite cannot read {path}: {error}") from error


def _rows(path: Path, statement: str, *arguments: str) -> list[Any]:
    return list(chain.from_iterable(_query(path, statement, *arguments)))


class _Sheet(ArrowSheet):
    """A key of several columns is one more column, which is named `a+b`."""

    def __init__(self, path: Path, table: str, columns: Iterable[Sequence[str]]) -> None:
        self._table = _quoted(table)
        self._expressions = {"+".join(each): f"||'{_AND}'||".join(map(_quoted, each)) for each in columns}
        super().__init__(path, "SQLite", list(self._expressions))

    def _batches(self, names: list[str]) -> Iterator[list[Any]]:
        """Any column may hold values of several types, which are then read as text."""
        selected = ", ".join(self._expressions[name] for name in names)
        for rows in _query(self.path, f"select {selected} from {self._table}"):
            columns = zip(*rows, strict=True)
            yield [
                as_texts(own) if len({*map(type, own)} - {type(None)}) > 1 else pa.array(own)
                for own in columns
            ]


class _ForeignKey(NamedTuple):
    """It has no `theirs` if it refers to the primary key."""

    columns: tuple[str, ...]
    table: str
    theirs: tuple[str, ...]


def _foreign_keys(path: Path, table: str, names: list[str]) -> Iterator[_ForeignKey]:
    """SQL takes a table's name in any case."""
    for _, rows in groupby(_rows(path, _FOREIGN_KEYS, table), key=lambda row: row[0]):
        _, (other, *_), columns, theirs = zip(*rows, strict=True)
        other = next((name for name in names if name.lower() == other.lower()), other)
        yield _ForeignKey(columns, other, tuple(filter(None, theirs)))


def _table(path: Path, name: str, own: list[_ForeignKey], to_it: list[_ForeignKey]) -> TableRows:
    """Each row is a vertex, unless the table does nothing but join two others."""
    facts = _rows(path, _COLUMNS, name)
    primary = tuple(column for column, place, _ in sorted(facts, key=lambda row: row[1]) if place)
    keys = {tuple(map(str.lower, each.theirs or primary)) for each in to_it}
    if len(keys) > 1:
        raise InputError(
            f"{path}: foreign keys refer to {name} by different columns, and it can have one key."
        )
    key = keys.pop() if keys else primary if len(primary) == 1 else ()
    referring = [column for each in own for column in each.columns]
    only_joins = all(column in referring and (place or is_required) for column, place, is_required in facts)
    rows = EDGES if only_joins and len(own) == 2 and not key else VERTICES
    references = tuple(("+".join(each.columns), each.table) for each in own)
    table = Table(name, (path,), rows, "+".join(key), references, hidden=(*primary, *referring))
    joined = [columns for columns in (key, *(each.columns for each in own)) if len(columns) > 1]
    try:
        return TableRows(table, [_Sheet(path, name, [[column] for column, _, _ in facts] + joined)])
    except NoRows:
        return TableRows(Table(name))


def read(source: Source) -> KeyedTables:
    path = source.path
    names = [name for (name,) in _rows(path, _TABLES)]
    by_table = {name: list(_foreign_keys(path, name, names)) for name in names}
    if not (references := list(chain.from_iterable(by_table.values()))):
        raise InputError(
            f"{path} declares no foreign keys. Save its tables as CSV files in one folder, and labor inspect "
            "will draft how they are joined."
        )
    tables = []
    for name in dict.fromkeys([*names, *(each.table for each in references)]):
        to_it = [each for each in references if each.table == name]
        if (rows := _table(path, name, by_table.get(name, []), to_it)).sheets or to_it:
            tables.append(rows)
    return KeyedTables("SQLite's tables, by the keys that they declare", tables, both_directions=True)
