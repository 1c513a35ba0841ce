"""RelBench's databases and tasks. Before its version 3, each file's metadata named its keys and time."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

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
from labor_cli.data.read.sheets.sheet import NoRows
from labor_cli.data.read.sniff import reading
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.tables import EDGES, Table
from labor_cli.data.vocabulary import PARTS, role_of
from labor_cli.errors import InputError

_SIGN = b"fkey_col_to_pkey_table"


def locate(path: Path, options: ReadOptions, plain: Source | None) -> Source | None:
    folder = unwrapped(path) if path.is_dir() else path
    if not (files := with_sign([*table_files(folder), *table_files(folder / "db")], _SIGN)):
        return None
    tasks = [each for task in sorted(folder.glob("tasks/*")) for each in table_files(task)]
    return source_of_tables("relbench", path, folder, files + with_sign(tasks, _SIGN), options)


def _schema(path: Path) -> Any:
    import pyarrow.parquet as pq

    with reading(path):
        return pq.read_schema(path)


def table_of(name: str, files: list[Path], key: Any, foreign_keys: Any, time: Any) -> Table:
    references = tuple((str(column), str(table)) for column, table in dict(foreign_keys or {}).items())
    return Table(name, tuple(files), key=str(key or ""), foreign_keys=references, time=str(time or ""))


def _by_metadata(name: str, files: list[Path]) -> Table:
    metadata = _schema(files[0]).metadata or {}
    with reading(files[0]):
        facts = [json.loads(metadata.get(each, b"null")) for each in (b"pkey_col", _SIGN, b"time_col")]
        return table_of(name, files, *facts)


def _column_types(table: Table) -> dict[str, pa.DataType]:
    """Of all its files, as a task's test file may hide the target."""
    return {column.name: column.type for path in table.files for column in _schema(path)}


def _start_of(task: Table, part: str) -> str:
    """The earliest time in one part of a task, or nothing if it has none."""
    files = tuple(path for path in task.files if role_of(stem_of(path)) == part)
    with suppress(NoRows):
        if files and task.time:
            return str(pc.min(TableRows(replace(task, files=files)).column(task.time)).as_py() or "")
    return ""


class Task(NamedTuple):
    """A forecast has a `table` of examples, and a recommendation one of links, whose second key is a list.

    An autocomplete task has none, as its target is a column of the database.
    """

    table: Table | None
    until: str = ""
    """The database is cut after this time."""
    split_times: str = ""
    """As in that option, unless the files of the `table` are the split."""


def recommendation(table: Table, until: str = "") -> Task:
    val, test = (_start_of(table, part) for part in ("val", "test"))
    if not (val and test):
        raise InputError(f"the task {table.name} needs rows with a time in val.parquet and in test.parquet.")
    return Task(replace(table, rows=EDGES, target="", is_asked=True), until or test, f"{val},{test}")


def _task(folder: Path, files: list[Path], database: dict[str, Table]) -> Task:
    """All kinds of task have files of the same form, and mean different things by them."""
    task = _by_metadata(folder.name if folder.parent.name == "tasks" else "task", files)
    types = _column_types(task)
    others = list(types.keys() - set(task.columns))
    task = replace(task, target=others[0] if len(others) == 1 else "")
    are_lists = {key: key[0] in types and pa.types.is_nested(types[key[0]]) for key in task.foreign_keys}
    if sorted(are_lists.values()) == [False, True]:
        return recommendation(replace(task, foreign_keys=tuple(sorted(are_lists, key=are_lists.__getitem__))))
    for _, name in task.foreign_keys:
        entity = database.get(name)
        if entity and entity.time == task.time and task.target in _column_types(entity):
            database[name] = replace(entity, target=task.target)
            return Task(None, split_times=f"{_start_of(task, 'val')},{_start_of(task, 'test')}")
    return Task(task, until=_start_of(task, "test"))


def _with_references_checked(table: Table, database: dict[str, Table]) -> Table:
    """As in RelBench, a reference to a row that is left out gives no edge."""
    for column, name in table.foreign_keys:
        if name not in database or not database[name].key:
            raise InputError(
                f"{table.files[0]}: {column!r} refers to the table {name}, and there is no "
                f"{name}.parquet with a key beside it."
            )
    may_dangle = table.is_asked or any(database[name].time for _, name in table.foreign_keys)
    return replace(table, skip_unknown_keys=may_dangle)


def chosen_task(folders: list[Path], options: ReadOptions) -> Path | None:
    """Of several, the one that --labels-from names."""
    if len(folders) == 1 and not options.labels_from:
        return folders[0]
    return next((each for each in folders if each.name == options.labels_from.partition(":")[0]), None)


def _rows(table: Table) -> TableRows:
    from labor_cli.data.read.sheets.parquet import ListsSheet

    if not table.is_asked:
        return TableRows(table)
    return TableRows(table, [ListsSheet(path, table.foreign_keys[1][0]) for path in table.files])


def keyed_tables(
    database: dict[str, Table], folders: list[Path], options: ReadOptions, task: Task | None = None
) -> KeyedTables:
    """RelBench shows a model no row without a time, and a forecast none from after testing begins."""
    read_as = "RelBench's tables"
    if len(folders) > 1 and not task:
        read_as += f", without a task: name one in --labels-from ({', '.join(each.name for each in folders)})"
    own, until, split_times = task or Task(None)
    tables = [replace(table, skip_missing_times=True, until=until) for table in database.values()]
    tables += [replace(own, hidden=tuple(_column_types(own)))] if own else []
    if split_times:  # No table of the task's name has a target, so that name has done its work.
        is_just_the_task = ":" not in options.labels_from
        labels_from = "" if is_just_the_task else options.labels_from
        options = replace(options, labels_from=labels_from, split_times=options.split_times or split_times)
    rows = [_rows(_with_references_checked(each, database)) for each in tables]
    return KeyedTables(read_as, rows, both_directions=True, options=options)


def read(source: Source) -> KeyedTables:
    """A task is a folder of train, val and test. Testing begins at the time of its first examples."""
    database, by_task = dict[str, Table](), dict[Path, list[Path]]()
    for path in source.files.values():
        if role_of(name := stem_of(path)) in PARTS:
            by_task.setdefault(path.parent, []).append(path)
        else:
            database[name] = _by_metadata(name, [path])
    folder = chosen_task(list(by_task), source.options)
    task = _task(folder, by_task[folder], database) if folder else None
    return keyed_tables(database, list(by_task), source.options, task)
