"""The declaration of a table: its keys, times, features and target. docs/types-and-times.md explains it.

A user writes it in `datasets.toml`. Formats that say all this themselves, such as RelBench's, are read into
the same form, and so is whatever `infer/` guesses.
"""

import glob
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from labor_cli.data.validation import check_keys, validated
from labor_cli.errors import InputError, unknown

VERTICES, EDGES = "vertices", "edges"
TIME_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "none": 0}
"""By how many of each there are in a second. Under `none`, times are plain numbers."""
DRAFT_HINT = " If they are the tables of a database, run labor inspect on the folder."
_KEYS = """file rows key foreign_keys time time_unit features categories target split weight relation
    skip_unknown_keys describes target_delay""".split()  # noqa: SIM905
"""What a user may write. Only formats set the other fields."""
_ONLY_FOR = {VERTICES: ("features", "categories", "target", "split"), EDGES: ("weight", "relation")}


@dataclass(frozen=True)
class Table:
    """Columns are named by their headers, or by numbers from 1. A table with no `files` is a type of vertex
    that only the foreign keys of others name.
    """

    name: str
    files: tuple[Path, ...] = ()
    rows: str = VERTICES
    key: str = ""
    foreign_keys: tuple[tuple[str, str], ...] = ()
    """Each column, with the table whose key it holds. For edges, the source and then the target."""
    time: str = ""
    time_unit: str = ""
    features: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    target: str = ""
    split: str = ""
    weight: str = ""
    relation: str = ""
    """The column that names each edge's relation. Without it, `relation_name` or the table's name does."""
    relation_name: str = ""
    skip_unknown_keys: bool = False
    type_column: str = ""
    type_values: tuple[str, ...] = ()
    """Where a file holds several types, the rows of this one have one of these in the `type_column`."""
    id_space: str | None = None
    """What foreign keys call this table, if it shares its keys with others."""
    skip_missing_times: bool = field(default=False, repr=False)
    until: str = field(default="", repr=False)
    """Rows later than this time are left out."""
    hidden: tuple[str, ...] = field(default=(), repr=False)
    """Columns that may come from the future, and so do not become features unasked."""
    has_amounts: bool = field(default=False, repr=False)
    """Whether the target is known to be for regression, however few values it has."""
    describes: str = field(default="", repr=False)
    """If its rows are no vertices of their own, the type whose features, target or split they hold.

    Those are then in the words of --features-from and its like, and may name arrays.
    """
    part: str = field(default="", repr=False)
    """The part of the split that all its rows are in, as --split-from gives it."""
    target_delay: str = field(default="", repr=False)
    """How long after a row's time its target is known, as in `30 days`. Later examples may then read it."""
    is_asked: bool = field(default=False, repr=False)
    """Whether its rows are links to predict, and no edges of the graph."""

    @property
    def identity(self) -> str:
        """For the key under which a dataset is stored, which must stay the same from version to version."""
        return repr(self) + self.describes + self.target_delay

    def words(self, role: str) -> str:
        """For the columns of the features, the labels or the split."""
        return {"features": ",".join(self.features), "labels": self.target, "split": self.split}[role]

    def with_words(self, role: str, words: str) -> "Table":
        """Nothing changes for the role of nodes, which the key alone names."""
        if role == "features":
            return replace(self, features=(words,))
        return replace(self, target=words) if role == "labels" else replace(self, split=words)

    @property
    def known_as(self) -> str:
        return self.name if self.id_space is None else self.id_space

    @property
    def columns(self) -> list[str]:
        """All that it names."""
        single = [self.key, self.time, self.target, self.split, self.weight, self.relation, self.type_column]
        keys = [column for column, _ in self.foreign_keys]
        return list(filter(None, [*single, *keys, *self.features, *self.categories]))


class SeveralTables(InputError):
    """A folder holds tables of which no one is clearly the graph. `labor inspect` then drafts their keys."""


def about_edge_column(role: str, column: str, path: Path) -> str:
    return (
        f"--{role}-from: {column!r} is a column of the edge list {path}, so it describes edges, and labor "
        f"takes the {role} of vertices. To learn about the rows, declare them as vertices in datasets.toml: "
        f'give the table rows = "vertices", and a foreign key for each end. See docs/types-and-times.md.'
    )


def _files(names: tuple[Path, ...], folder: Path) -> tuple[Path, ...]:
    """A name may be a pattern, such as `orders/*.parquet`. One that matches nothing is refused on loading.

    A folder stands for the files in it.
    """
    found: list[Path] = []
    for name in map(str, names):
        pattern = os.path.join(glob.escape(name), "[!_]*.*") if (folder / name).is_dir() else name
        matches = [] if (folder / name).is_file() else sorted(glob.glob(pattern, root_dir=folder))
        found += [folder / each for each in matches or [name]]
    return tuple(found)


def _parse(name: str, keys: Any, folder: Path) -> Table:
    if not isinstance(keys, dict):
        raise InputError("it must be a table of keys.")
    check_keys(keys, _KEYS)
    values = {"name": name, **keys, "target_delay": str(keys.get("target_delay", ""))}
    for key in ("file", "features", "categories"):
        values[key] = [one] if isinstance(one := keys.get(key, []), str) else one
    if not isinstance(references := keys.get("foreign_keys", {}), dict):
        raise InputError('foreign_keys must name a table for each column, as in { buyer = "customers" }.')
    table = validated(Table, values | {"files": values["file"], "foreign_keys": [*references.items()]})
    return replace(table, files=_files(table.files, folder))


def _check_description(table: Table, everyone: dict[str, Table]) -> None:
    own = everyone.get(table.describes)
    if not own or own.rows == EDGES or own.describes:
        raise InputError(f"it describes {table.describes!r}, which is not among the tables of vertices.")
    if not table.files or set(table.columns) - {table.key, table.target, table.split, *table.features}:
        raise InputError("with describes, it takes a file, and only a key, features, a target and a split.")
    if not (table.features or table.target or table.split):
        raise InputError('it names no features, target or split. For a whole array, write features = "1-".')
    if table.key and own.files and not own.key:
        raise InputError(f"it has a key, so {own.name} needs one too.")
    others = [each for each in everyone.values() if own.name in (each.name, each.describes) and each != table]
    for role in filter(table.words, ("features", "labels", "split")):
        if any(each.words(role) or (role == "features" and each.categories) for each in others):
            raise InputError(f"another table gives the {role} of {own.name} too.")


def _check(table: Table, everyone: dict[str, Table]) -> None:
    if table.describes:
        _check_description(table, everyone)
    if table.rows not in _ONLY_FOR:
        raise unknown("kind of rows", table.rows, _ONLY_FOR)
    if table.time_unit and table.time_unit not in TIME_UNITS:
        raise unknown("time_unit", table.time_unit, TIME_UNITS)
    for rows, keys in _ONLY_FOR.items():
        if rows != table.rows and (key := next((key for key in keys if getattr(table, key)), None)):
            raise InputError(f'{key} is for a table with rows = "{rows}", and its rows are {table.rows}.')
    if table.target_delay and not table.target:
        raise InputError("target_delay says when its target is known, and it has no target.")
    if table.columns and not table.files:
        raise InputError("it names columns, but no file.")
    if table.rows == EDGES and len(table.foreign_keys) != 2:
        raise InputError("a table of edges needs two foreign_keys: the source, and then the target.")
    if table.target in (*table.features, *table.categories):
        raise InputError(
            f"its target, {table.target!r}, is also given to the model. Take it out of the list."
        )
    for column, name in table.foreign_keys:
        if column == table.target:
            raise InputError(
                f"its target, {column!r}, is a foreign key too, and the edge would give it away."
            )
        if name not in everyone:
            raise InputError(
                f"{column!r} refers to {name!r}, which is not among the tables ({', '.join(everyone)}). If "
                "those vertices have no file, declare an empty table of that name."
            )
        other = everyone[name]
        if other.rows == EDGES or other.describes or (other.files and not other.key):
            raise InputError(f"{column!r} refers to {name!r}, whose rows must then be vertices with a key.")
    is_referred_to = any(name == table.name for each in everyone.values() for _, name in each.foreign_keys)
    if not table.files and not is_referred_to:
        raise InputError("it has no file, and no foreign key refers to it.")


def parse_tables(declared: Any, folder: Path) -> tuple[Table, ...]:
    """From the key `tables` of an entry. Files are looked for in `folder`."""
    if not isinstance(declared, dict):
        raise InputError("each table needs a heading of its own, as in [shop.tables.orders].")
    tables: dict[str, Table] = {}
    try:
        for name, keys in declared.items():
            tables[name] = _parse(name, keys, folder)
        for name in tables:
            _check(tables[name], tables)
    except InputError as error:
        raise InputError(f"the table {name}: {error}") from error
    if len(labelled := [each.name for each in tables.values() if each.target]) > 1:
        raise InputError(f"only one table may have a target, and {' and '.join(labelled)} do.")
    return tuple(tables.values())
