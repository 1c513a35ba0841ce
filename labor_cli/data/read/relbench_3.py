"""RelBench's folders since its version 3, in which a manifest names the keys and times of the tables."""

from dataclasses import replace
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


def _task(folder: Path, database: dict[str, Table], times: str) -> Table:
    """It takes the columns that the task must not see out of the `database`."""
    said = dict(read_yaml(folder / _MANIFEST))
    if said["task_type"] == "recommendation":
        raise relbench.recommendation(folder, said.get("dst_entity_table"))
    if said["kind"] == "autocomplete":
        raise relbench.autocomplete(folder, said["entity_table"], said["target_col"], times)
    if not (files := [path for path in table_files(folder) if role_of(stem_of(path)) in PARTS]):
        raise InputError(f"{folder} has no train.parquet, and labor runs no SQL. Have RelBench save it.")
    for name, column in said.get("remove_columns") or ():
        if table := database.get(name):
            others = tuple(each for each in table.foreign_keys if each[0] != column)
            database[name] = replace(table, foreign_keys=others, hidden=(*table.hidden, column))
    entity = {said["entity_col"]: said["entity_table"]}
    task = relbench.table_of(folder.name, files, None, entity, said.get("time_col"))
    return replace(task, target=str(said["target_col"]), has_amounts=said["task_type"] == "regression")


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
        return relbench.keyed_tables(database, folders)
    with reading(folder / _MANIFEST):
        task = _task(folder, database, f"{val},{test}")
    return relbench.keyed_tables(database, folders, task, until=test)
