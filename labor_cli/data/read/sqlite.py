"""An SQLite database, by the keys that it declares. Its views, triggers and virtual tables are never run."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from labor_cli.data.read import LOGS_OF_CHANGES
from labor_cli.data.read.contents import Source
from labor_cli.data.read.keyed_tables import KeyedTables
from labor_cli.data.read.sheets.sheet import ArrowSheet, NoRows, as_texts
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.tables import EDGES, VERTICES, Table
from labor_cli.errors import InputError


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _query(path: Path, statement: str, *arguments: str) -> Iterator[list[Any]]:
    """The rows, in blocks. Without a log of changes beside the file, none is made."""
    has_log = any(path.with_name(path.name + suffix).exists() for suffix in LOGS_OF_CHANGES)
    try:
        with closing(
            sqlite3.connect(
                f"{path.resolve().as_uri()}?mode=ro&immutable={not has_log:d}",
                uri=True,
                check_same_thread=False,
            )
        ) as database:
            yield from iter(partial(database.execute(statement, arguments).fetchmany, 1 << 15), [])
    except sqlite3.Error as error:
        raise InputError(f"SQLite cannot read {path}: {error}") from error


def _rows(path: Path, statement: str, *arguments: str) -> list[Any]:
    return list(chain.from_iterable(_query(path, statement, *arguments)))


def _as_arrow(values: Sequence[Any]) -> Any:
    """Any column may hold values of any type."""
    kinds = set(map(type, values)) - {type(None)}
    return pa.array(values) if len(kinds) <= 1 else as_texts(values)


class _Sheet(ArrowSheet):
    """A key of several columns is one more column, which is named `a+b`."""

    def __init__(self, path: Path, table: str, columns: Iterable[Sequence[str]]) -> None:
        self._table, self._values = (
            _quoted(table),
            {"+".join(each): " || char(31) || ".join(map(_quoted, each)) for each in columns},
        )
        super().__init__(path, "SQLite", list(self._values))

    def _batches(self, names: list[str]) -> Iterator[list[Any]]:
        for rows in _query(
            self.path, f"select {', '.join(map(self._values.__getitem__, names))} from {self._table}"
        ):
            yield [_as_arrow(values) for values in zip(*rows, strict=True)]


class _Declared(NamedTuple):
    """`references` has the table that some columns refer to, and its columns."""

    columns: list[str]
    key: list[str]
    required: set[str]
    references: dict[tuple[str, ...], tuple[str, list[str]]]


def _declared(path: Path, name: str) -> _Declared:
    facts = _rows(path, 'select name, pk, "notnull" from pragma_table_info(?)', name)
    links = _rows(
        path, 'select id, "table", "from", "to" from pragma_foreign_key_list(?) order by id desc, seq', name
    )
    by_key = ([*zip(*own, strict=True)] for _, own in groupby(links, key=lambda link: link[0]))
    return _Declared(
        [column for column, _, _ in facts],
        [column for column, place, _ in sorted(facts, key=lambda each: each[1]) if place],
        {column for column, place, required in facts if place or required},
        {columns: (tables[0].lower(), list(filter(None, theirs))) for _, tables, columns, theirs in by_key},
    )


def read(source: Source) -> KeyedTables:
    """Each row is a vertex, except in a table that does nothing but join two others."""
    path, tables = source.path, list[TableRows]()
    listed = _rows(
        path,
        "select name from sqlite_master where type = 'table' and rootpage and name not like 'sqlite!_%' escape '!'",
    )
    names = {name.lower(): name for (name,) in listed}
    everyone = {lower: _declared(path, name) for lower, name in names.items()}
    if not (references := [each for own in everyone.values() for each in own.references.values()]):
        raise InputError(
            f"{path} declares no foreign keys. Save its tables as CSV files in one folder: labor inspect then drafts how they are joined."
        )
    for lower, own in everyone.items():
        keys = {tuple(map(str.lower, theirs or own.key)) for table, theirs in references if table == lower}
        if len(keys) > 1:
            raise InputError(
                f"{path}: foreign keys refer to {names[lower]} by different columns, and labor takes one key for a table."
            )
        key = next(iter(keys), own.key if len(own.key) == 1 else [])
        foreign_keys = tuple(
            ("+".join(columns), names.get(table, table)) for columns, (table, _) in own.references.items()
        )
        only_joins = (
            len(foreign_keys) == 2
            and not key
            and set(own.columns) == set().union(*own.references) == own.required
        )
        table = Table(
            names[lower],
            (path,),
            EDGES if only_joins else VERTICES,
            "+".join(key),
            foreign_keys,
            hidden=tuple(chain(key, *own.references)),
        )
        columns = [
            *([each] for each in own.columns),
            *(each for each in (key, *own.references) if len(each) > 1),
        ]
        with suppress(NoRows):
            tables.append(TableRows(table, [_Sheet(path, names[lower], columns)]))
    known = {rows.table.name for rows in tables}
    for rows in tables:  # A table that is empty or absent can have no key that is referred to.
        for column, name in rows.table.foreign_keys:
            if name not in known and any(
                block.arrays[0].null_count < len(block) for _, block in rows.blocks([column])
            ):
                raise InputError(
                    f"{path}: {column!r} of {rows.table.name} refers to {name}, which has no rows."
                )
        rows.table = replace(
            rows.table, foreign_keys=tuple(each for each in rows.table.foreign_keys if each[1] in known)
        )
    return KeyedTables("SQLite's tables, by the keys that they declare", tables, both_directions=True)
