"""RelBench's databases and tasks: Parquet files, whose keys and times are named in a manifest.

Before its version 3, RelBench named them in each file's own metadata.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.options import ReadOptions
from labor_cli.data.read.contents import Source
from labor_cli.data.read.documents import file_inside, read_yaml
from labor_cli.data.read.keyed_tables import (
    KeyedTables,
    source_of_tables,
    stem_of,
    table_files,
    unwrapped,
    with_sign,
)
from labor_cli.data.read.sniff import reading
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.tables import Table
from labor_cli.data.vocabulary import PARTS, role_of
from labor_cli.errors import InputError

_MANIFEST = "manifest.yaml"


def locate(path: Path, options: ReadOptions, plain: Source | None) -> Source | None:
    if not path.is_dir():
        return None
    folder = unwrapped(path)
    tasks = [each for task in sorted(folder.glob("tasks/*")) for each in table_files(task)]
    if (folder / _MANIFEST).is_file() and (files := table_files(folder / "db")):
        files += [*tasks, folder / _MANIFEST, *sorted(folder.glob(f"tasks/*/{_MANIFEST}"))]
    elif files := with_sign([*table_files(folder), *table_files(folder / "db")], rb"fkey_col_to_pkey_table"):
        files += with_sign(tasks, rb"fkey_col_to_pkey_table")
    return source_of_tables("relbench", path, folder, files, options) if files else None


def _schema(path: Path) -> Any:
    import pyarrow.parquet as pq

    with reading(path):
        return pq.read_schema(path)


def _table(name: str, files: list[Path], key: Any, foreign_keys: Any, time: Any) -> Table:
    references = tuple((str(column), str(table)) for column, table in dict(foreign_keys or {}).items())
    return Table(name, tuple(files), key=str(key or ""), foreign_keys=references, time=str(time or ""))


def _by_metadata(name: str, files: list[Path]) -> Table:
    metadata = _schema(files[0]).metadata or {}
    with reading(files[0]):
        facts = (
            metadata.get(each, b"null") for each in (b"pkey_col", b"fkey_col_to_pkey_table", b"time_col")
        )
        return _table(name, files, *map(json.loads, facts))


def _column_types(table: Table) -> dict[str, pa.DataType]:
    """Of all its files, as a task's test file may hide the target."""
    return {column.name: column.type for path in table.files for column in _schema(path)}


def _start_of(task: Table, part: str) -> str:
    """The earliest time in one part of a task, or nothing if it has none."""
    import pyarrow.parquet as pq

    paths = [path for path in task.files if role_of(stem_of(path)) == part]
    first = pc.min(pq.read_table(paths[0])[task.time]).as_py() if paths and task.time else None
    return "" if first is None else str(first)


def _recommendation(folder: Path, items: object) -> InputError:
    return InputError(
        f"{folder} is a recommendation task: each row asks for a list of {items}. labor cannot train on "
        "those. To read the database without it, pass --labels-from none."
    )


def _autocomplete(folder: Path, table: object, column: object, times: str) -> InputError:
    return InputError(
        f"{folder} is an autocomplete task: it asks for the column {column!r} of {table}. labor does not read "
        f"those. To predict that column, pass --labels-from {table}:{column} --split-times '{times}'. RelBench "
        "also hides some related columns: choose the others in --features-from."
    )


def _task_by_metadata(folder: Path, files: list[Path], database: dict[str, Table]) -> Table:
    """The other two kinds of task have files of the same form, and mean something else by them."""
    task = _by_metadata(folder.name if folder.parent.name == "tasks" else "task", files)
    types = _column_types(task)
    others = list(types.keys() - set(task.columns))
    task = replace(task, target=others[0] if len(others) == 1 else "")
    for column, name in task.foreign_keys:
        if column in types and pa.types.is_nested(types[column]):
            raise _recommendation(folder, name)
        if (
            (entity := database.get(name))
            and entity.time == task.time
            and task.target in _column_types(entity)
        ):
            raise _autocomplete(
                folder, name, task.target, f"{_start_of(task, 'val')},{_start_of(task, 'test')}"
            )
    return task


def _task_by_manifest(folder: Path, files: list[Path], database: dict[str, Table], times: str) -> Table:
    """It takes the columns that the task must not see out of the `database`."""
    with reading(folder / _MANIFEST):
        said = dict(read_yaml(folder / _MANIFEST))
        if said["task_type"] == "recommendation":
            raise _recommendation(folder, said.get("dst_entity_table"))
        if said["kind"] == "autocomplete":
            raise _autocomplete(folder, said["entity_table"], said["target_col"], times)
        if not files:
            raise InputError(
                f"{folder} has no train.parquet. labor runs no SQL, so have RelBench save the labels."
            )
        for name, column in said.get("remove_columns") or ():
            table = database[name]
            others = tuple(each for each in table.foreign_keys if each[0] != column)
            database[name] = replace(table, foreign_keys=others, hidden=(*table.hidden, column))
        task = _table(
            folder.name, files, None, {said["entity_col"]: said["entity_table"]}, said.get("time_col")
        )
        return replace(task, target=str(said["target_col"]))


def _with_references_checked(table: Table, database: dict[str, Table]) -> Table:
    """As in RelBench, a reference to a row that is left out gives no edge."""
    for column, name in table.foreign_keys:
        if name not in database or not database[name].key:
            raise InputError(
                f"{table.files[0]}: {column!r} refers to the table {name}, and there is no "
                f"{name}.parquet with a key beside it."
            )
    return replace(table, skip_unknown_keys=any(database[name].time for _, name in table.foreign_keys))


def _by_manifest(path: Path) -> tuple[dict[str, Table], list[str]]:
    """The database, and the times at which validation and testing begin."""
    with reading(path):
        said, database = dict(read_yaml(path)), {}
        for name, facts in dict(said["tables"]).items():
            if not (file := file_inside(path, f"db/{name}.parquet")).is_file():
                raise InputError(f"{path} names the table {name}, but {file} is missing.")
            database[name] = _table(name, [file], *map(dict(facts).get, ("pkey", "fkeys", "time_col")))
        return database, [str(said[f"{part}_timestamp"]) for part in ("val", "test")]


def read(source: Source) -> KeyedTables:
    """A task is a folder of train, val and test. Of several, the one that --labels-from names is read.

    RelBench shows a model no row without a time, and none from after testing begins. Without a manifest,
    that is the time of the first examples for testing.
    """
    manifest, folders = source.files.get(_MANIFEST), dict[Path, list[Path]]()
    database, times = _by_manifest(manifest) if manifest else ({}, [])
    for place, path in source.files.items():
        if role_of(name := stem_of(path)) in PARTS and not (manifest and Path(place).parts[0] == "db"):
            folders.setdefault(path.parent, []).append(path)
        elif not manifest:
            database[name] = _by_metadata(name, [path])
        elif Path(place).parts[0] == "tasks":
            folders.setdefault(path.parent, [])
    said, read_as = source.options.labels_from, "RelBench's tables"
    tasks = [
        _task_by_manifest(folder, files, database, ",".join(times))
        if manifest
        else _task_by_metadata(folder, files, database)
        for folder, files in folders.items()
        if folder.name == said.partition(":")[0] or (len(folders) == 1 and not said)
    ]
    if len(folders) > 1 and not tasks:
        read_as += f", without a task: name one in --labels-from ({', '.join(each.name for each in folders)})"
    until = "" if not tasks else times[1] if manifest else _start_of(tasks[0], "test")
    tables = [replace(table, skip_missing_times=True, until=until) for table in database.values()]
    tables += [replace(task, hidden=tuple(_column_types(task))) for task in tasks]
    rows = [TableRows(_with_references_checked(each, database)) for each in tables]
    return KeyedTables(read_as, rows, both_directions=True)
