"""An SQLite database, by the keys that it declares. Its views, triggers and virtual tables are never run."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from labor_cli.data.read.contents import Source
from labor_cli.data.read.keyed_tables import KeyedTables
from labor_cli.data.read.sheets.sheet import ArrowSheet, as_texts
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.report import some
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
            database.text_factory = partial(str, encoding="utf-8", errors="backslashreplace")
            yield from iter(partial(database.execute(statement, arguments).fetchmany, 1 << 15), [])
    except sqlite3.Error as error:
        raise InputError(f"SQLite cannot read {path}: {error}") from error


def _rows(path: Path, statement: str, *arguments: str) -> list[Any]:
    return list(chain.from_iterable(_query(path, statement, *arguments)))


def _as_one(alias: str, columns: Sequence[str]) -> str:
    return f"||'{_AND}'||".join(f"{alias}.{_quoted(each)}" for each in columns)


def _as_array(values: Sequence[Any]) -> Any:
    """Any column may hold values of several types. Those are read as text, and so are bytes."""
    types = {*map(type, values)} - {type(None)}
    return as_texts(values) if len(types) > 1 or bytes in types else pa.array(values)


class _ForeignKey(NamedTuple):
    columns: tuple[str, ...]
    table: str
    theirs: tuple[str, ...]

    def looked_up(self, key: tuple[str, ...], alias: str) -> tuple[str, str]:
        """An expression for the `key` of the row that it refers to, and the join that this needs.

        So SQLite's own rules say which values are equal, as under COLLATE NOCASE.
        """
        pairs = list(zip(map(_quoted, self.theirs), map(_quoted, self.columns), strict=True))
        theirs, found = ", ".join(each for each, _ in pairs), _quoted(_AND)
        rows = (
            f"select {theirs}, {_as_one('t', key)} as {found} from {_quoted(self.table)} t group by {theirs}"
        )
        equal = " and ".join(f"{alias}.{one} = own.{other}" for one, other in pairs)
        is_filled = f"length({_as_one('own', self.columns)}) > 0"
        expression = f"coalesce({alias}.{found}, case when {is_filled} then '(no such row)' end)"
        return expression, f"left join ({rows}) {alias} on {equal}"


class _Sheet(ArrowSheet):
    """Each of the `columns` has an expression and a join. Every query lists the rows in one order."""

    def __init__(self, path: Path, table: str, columns: dict[str, tuple[str, str]]) -> None:
        primary = ", ".join(f"own.{_quoted(each)}" for each in _primary_key(path, table))
        self._from = f"{_quoted(table)} own" + ("" if primary else " not indexed")
        self._columns, self._order = columns, primary and f"order by {primary}"
        super().__init__(path, "SQLite", list(columns))

    def _batches(self, names: list[str]) -> Iterator[list[Any]]:
        selected, joins = zip(*(self._columns[name] for name in names), strict=True)
        statement = f"select {', '.join(selected)} from {self._from} {' '.join(joins)} {self._order}"
        for rows in _query(self.path, statement):
            yield list(map(_as_array, zip(*rows, strict=True)))


def _primary_key(path: Path, table: str) -> tuple[str, ...]:
    facts = sorted(_rows(path, _COLUMNS, table), key=lambda row: row[1])
    return tuple(column for column, place, _ in facts if place)


def _foreign_keys(path: Path, table: str, names: list[str]) -> Iterator[_ForeignKey]:
    """SQL takes a table's name in any case."""
    for _, rows in groupby(_rows(path, _FOREIGN_KEYS, table), key=lambda row: row[0]):
        _, (other, *_), columns, theirs = zip(*rows, strict=True)
        other = next((name for name in names if name.lower() == other.lower()), other)
        theirs = tuple(filter(None, theirs)) or _primary_key(path, other)
        if other in names and len(theirs) != len(columns):
            raise InputError(f"{path}: {some(columns)} of {table} refers to {other}, which has no such key.")
        yield _ForeignKey(columns, other, theirs)


def _table(source: Source, name: str, own: list[_ForeignKey], keys: dict[str, tuple[str, ...]]) -> TableRows:
    """Each row is a vertex, unless the table does nothing but join two others, perhaps at some time.

    `keys` are those of the tables that are referred to. One of several columns is named `a+b`.
    """
    path, times = source.path, [each.strip().lower() for each in source.options.time_column.split(",")]
    facts, primary = _rows(path, _COLUMNS, name), _primary_key(path, name)
    referring = [column for each in own for column in each.columns]
    only_joins = all(
        place
        or (is_required if column in referring else {column.lower(), f"{name}:{column}".lower()} & {*times})
        for column, place, is_required in facts
    )
    rows = EDGES if only_joins and len(own) == 2 and name not in keys else VERTICES
    columns = {column: (_as_one("own", [column]), "") for column, _, _ in facts}
    references = {"+".join(each.columns): each for each in own}
    for at, (title, each) in enumerate(references.items()):
        as_written = _as_one("own", each.columns), ""
        columns[title] = each.looked_up(keys[each.table], f"j{at}") if each.table in keys else as_written
    key = keys.get(name, primary if len(primary) == 1 and rows == VERTICES else ())
    if key_title := "+".join(key) + (" (key)" if "+".join(key) in references else ""):
        columns[key_title] = _as_one("own", key), ""
    foreign_keys = tuple((title, each.table) for title, each in references.items())
    hidden = (*primary, *referring)
    table = Table(name, (path,), rows, key_title, foreign_keys, skip_unknown_keys=True, hidden=hidden)
    return TableRows(table, [_Sheet(path, name, columns)])


def read(source: Source) -> KeyedTables:
    """A table that is referred to, but is empty or absent, has the vertices that the others name."""
    path = source.path
    names = [
        name for (name,) in _rows(path, _TABLES) if _rows(path, f"select 1 from {_quoted(name)} limit 1")
    ]
    by_table = {name: list(_foreign_keys(path, name, names)) for name in names}
    if not (references := list(chain.from_iterable(by_table.values()))):
        raise InputError(
            f"{path} declares no foreign keys. Save its tables as CSV files in one folder, and labor inspect "
            "will draft how they are joined."
        )
    keys = {each.table: each.theirs for each in references if each.table in names}
    joined = [name for name in names if by_table[name] or name in keys]
    tables = [_table(source, name, by_table[name], keys) for name in joined]
    unlisted = dict.fromkeys(each.table for each in references if each.table not in names)
    tables += [TableRows(Table(name)) for name in unlisted]
    apart = tuple(f"the table {name}, which no key joins to another" for name in names if name not in joined)
    read_as = "SQLite's tables, by the keys that they declare"
    return KeyedTables(read_as, tables, both_directions=True, unused=apart)
