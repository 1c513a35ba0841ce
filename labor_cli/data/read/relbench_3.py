"""RelBench's folders since its version 3, in which a manifest names the keys and times of the tables."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from labor_cli.data.options import ReadOptions
from labor_cli.data.read import relbench
from labor_cli.data.read.contents import Source
from labor_cli.data.read.documents import file_inside, read_yaml
from labor_cli.data.read.keyed_tables import KeyedTables, source_of_tables, stem_of, table_files, unwrapped
from labor_cli.data.read.sniff import reading
from labor_cli.data.tables import Table
from labor_cli.data.vocabulary import PARTS, role_of
from labor_cli.errors import InputError

_MANIFEST = "manifest.yaml"


def locate(path: Path, options: ReadOptions, plain: Source | None) -> Source | None:
    folder = unwrapped(path) if path.is_dir() else path
    if not (folder / _MANIFEST).is_file() or not (files := table_files(folder / "db")):
        return None
    for manifest in sorted(folder.glob(f"tasks/*/{_MANIFEST}")):
        files += [manifest, *table_files(manifest.parent)]
    return source_of_tables("relbench-3", path, folder, [folder / _MANIFEST, *files], options)


def _just_after(time: str) -> str:
    return str(datetime.fromisoformat(time) + timedelta(microseconds=1))


def _task(folder: Path, database: dict[str, Table], val: str, test: str) -> relbench.Task:
    """It takes the columns that the task must not see out of the `database`."""
    said = dict(read_yaml(folder / _MANIFEST))
    for name, column in said.get("remove_columns") or ():
        if table := database.get(name):
            others = tuple(each for each in table.foreign_keys if each[0] != column)
            database[name] = replace(table, foreign_keys=others, hidden=(*table.hidden, column))
    target, has_amounts = str(said.get("target_col")), said["task_type"] == "regression"
    if said["kind"] == "autocomplete":  # A row at the very time of a cut belongs to the part before it.
        name = said["entity_table"]
        database[name] = replace(database[name], target=target, has_amounts=has_amounts)
        return relbench.Task(None, split_times=f"{_just_after(val)},{_just_after(test)}")
    if not (files := [path for path in table_files(folder) if role_of(stem_of(path)) in PARTS]):
        raise InputError(f"{folder} has no train.parquet, and labor runs no SQL. Have RelBench save it.")
    ends = ("src_", "dst_") if said["task_type"] == "recommendation" else ("",)
    keys = {said[f"{end}entity_col"]: said[f"{end}entity_table"] for end in ends}
    table = relbench.table_of(folder.name, files, None, keys, said.get("time_col"))
    if len(ends) > 1:
        return relbench.recommendation(table, until=test)
    return relbench.Task(replace(table, target=target, has_amounts=has_amounts), until=test)


def read(source: Source) -> KeyedTables:
    with reading(path := source.files[_MANIFEST]):
        said, database = dict(read_yaml(path)), {}
        for name, facts in dict(said["tables"]).items():
            if not (file := file_inside(path, f"db/{name}.parquet")).is_file():
                raise InputError(f"{path} names the table {name}, but {file} is missing.")
            database[name] = relbench.table_of(
                name, [file], *map(dict(facts).get, ("pkey", "fkeys", "time_col"))
            )
        val, test = (str(said[f"{part}_timestamp"]) for part in ("val", "test"))
    folders = [each.parent for each in source.files.values() if each.name == _MANIFEST and each != path]
    if not (folder := relbench.chosen_task(folders, source.options)):
        return relbench.keyed_tables(database, folders, source.options)
    with reading(folder / _MANIFEST):
        task = _task(folder, database, val, test)
    return relbench.keyed_tables(database, folders, source.options, task)
