"""RelBench's databases and tasks. Before its version 3, each file's metadata named its keys and time."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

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
from labor_cli.data.tables import Table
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


def recommendation(folder: Path, items: object) -> InputError:
    return InputError(
        f"{folder} is a recommendation task: each row asks for a list of {items}. labor cannot train on "
        "those. To read the database without it, pass --labels-from none."
    )


def autocomplete(folder: Path, table: object, column: object, times: str) -> InputError:
    return InputError(
        f"{folder} is an autocomplete task: it asks for the column {column!r} of {table}. labor does not "
        f"read those. To predict that column, pass --labels-from {table}:{column} --split-times '{times}'. "
        "RelBench also hides some related columns: choose the others in --features-from."
    )


def _task(folder: Path, files: list[Path], database: dict[str, Table]) -> Table:
    """The other two kinds of task have files of the same form, and mean something else by them."""
    task = _by_metadata(folder.name if folder.parent.name == "tasks" else "task", files)
    types = _column_types(task)
    others = list(types.keys() - set(task.columns))
    task = replace(task, target=others[0] if len(others) == 1 else "")
    for column, name in task.foreign_keys:
        if column in types and pa.types.is_nested(types[column]):
            raise recommendation(folder, name)
        entity = database.get(name)
        if entity and entity.time == task.time and task.target in _column_types(entity):
            times = f"{_start_of(task, 'val')},{_start_of(task, 'test')}"
            raise autocomplete(folder, name, task.target, times)
    return task


def _with_references_checked(table: Table, database: dict[str, Table]) -> Table:
    """As in RelBench, a reference to a row that is left out gives no edge."""
    for column, name in table.foreign_keys:
        if name not in database or not database[name].key:
            raise InputError(
                f"{table.files[0]}: {column!r} refers to the table {name}, and there is no "
                f"{name}.parquet with a key beside it."
            )
    return replace(table, skip_unknown_keys=any(database[name].time for _, name in table.foreign_keys))


def chosen_task(folders: list[Path], options: ReadOptions) -> Path | None:
    """Of several, the one that --labels-from names."""
    if len(folders) == 1 and not options.labels_from:
        return folders[0]
    return next((each for each in folders if each.name == options.labels_from.partition(":")[0]), None)


def keyed_tables(
    database: dict[str, Table], folders: list[Path], task: Table | None = None, until: str = ""
) -> KeyedTables:
    """RelBench shows a model no row without a time, and none from after testing begins, which is `until`."""
    read_as = "RelBench's tables"
    if len(folders) > 1 and not task:
        read_as += f", without a task: name one in --labels-from ({', '.join(each.name for each in folders)})"
    tables = [replace(table, skip_missing_times=True, until=until) for table in database.values()]
    tables += [replace(task, hidden=tuple(_column_types(task)))] if task else []
    rows = [TableRows(_with_references_checked(each, database)) for each in tables]
    return KeyedTables(read_as, rows, both_directions=True)


def read(source: Source) -> KeyedTables:
    """A task is a folder of train, val and test. Testing begins at the time of its first examples."""
    database, by_task = dict[str, Table](), dict[Path, list[Path]]()
    for path in source.files.values():
        if role_of(name := stem_of(path)) in PARTS:
            by_task.setdefault(path.parent, []).append(path)
        else:
            database[name] = _by_metadata(name, [path])
    if not (folder := chosen_task(list(by_task), source.options)):
        return keyed_tables(database, list(by_task))
    task = _task(folder, by_task[folder], database)
    return keyed_tables(database, list(by_task), task, until=_start_of(task, "test"))
