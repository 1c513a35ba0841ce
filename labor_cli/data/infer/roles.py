"""What the user's flags, and the columns' own names, add to what a format says of its tables."""

import shlex
from dataclasses import replace
from pathlib import Path

from labor_cli.data.infer.columns import kind_of_column
from labor_cli.data.infer.edge_times import surely_holds_times
from labor_cli.data.options import NONE, ReadOptions, WrongChoice
from labor_cli.data.read.keyed_tables import KeyedTables
from labor_cli.data.read.sheets.sheet import MemorySheet
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.report import LoadReport, some
from labor_cli.data.tables import EDGES, VERTICES, about_edge_column
from labor_cli.data.vocabulary import GROUPINGS, role_of

_INPUTS = ("features", "categories")


def _is_called(rows: TableRows, name: str) -> bool:
    return name == rows.table.name or any(name in (path.name, str(path)) for path in rows.table.files)


def _is_filled(rows: TableRows, column: str) -> bool:
    """Types that share a file share its columns too, and leave those of the others empty."""
    return not rows.table.type_column or bool(rows.first_cells([column], most=1)[column])


def _holders(tables: list[TableRows], said: str, flag: str) -> tuple[list[TableRows], list[str]]:
    """The tables and the columns that `COLUMNS` or `TABLE:COLUMNS` name. A file may stand for its table."""
    owner, _, words = said.rpartition(":")
    if not (candidates := [rows for rows in tables if _is_called(rows, owner)]):
        candidates, words = tables, said
    columns = [word.strip() for word in words.split(",")]
    for column in columns:
        if not any(rows.has(column) for rows in candidates):
            names = some([rows.table.name for rows in candidates])
            raise WrongChoice(
                f"{flag}: {column!r} is no column of {names}. labor inspect lists what is there."
            )
    holders = [rows for rows in candidates if any(map(rows.has, columns))]
    return [rows for rows in holders if any(_is_filled(rows, each) for each in columns)] or holders, columns


def _of_vertices(tables: list[TableRows], said: str, role: str) -> tuple[list[TableRows], list[str]]:
    holders, columns = _holders(tables, said, f"--{role}-from")
    if all(rows.table.rows == EDGES for rows in holders):
        raise WrongChoice(about_edge_column(role, columns[0], holders[0].table.files[0]))
    return [rows for rows in holders if rows.table.rows == VERTICES], columns


def _name_one(tables: list[TableRows], said: str, role: str) -> None:
    """Give one table the target or the split, and take it from the others."""
    if role == "labels" and any(_is_called(rows, said) and rows.table.target for rows in tables):
        return
    for rows in tables:
        rows.table = rows.table.with_words(role, "")
    if said == NONE:
        return
    holders, columns = _of_vertices(tables, said, role)
    if len(holders) > 1 or len(columns) > 1:
        example = f"{holders[0].table.name}:{columns[0]}"
        raise WrongChoice(f"--{role}-from takes one column of one table, as in --{role}-from {example}")
    table = holders[0].table
    inputs = {name: tuple(each for each in getattr(table, name) if each != columns[0]) for name in _INPUTS}
    holders[0].table = replace(table.with_words(role, columns[0]), **inputs)  # type: ignore[arg-type]


def _by_their_names(tables: list[TableRows], role: str) -> None:
    """A column that is plainly called the label or the split is that, if there is only one."""
    found = [
        (rows, name)
        for rows in tables
        for name in (rows.unused_columns() if rows.table.rows == VERTICES else [])
        if role_of(bare := name.partition(":")[0]) == role
        and bare.lower() not in GROUPINGS
        and _is_filled(rows, name)
    ]
    if len(found) == 1 and not any(rows.table.words(role) for rows in tables):
        rows, name = found[0]
        rows.table = rows.table.with_words(role, name)


def _take_as_features(rows: TableRows, columns: list[str], insist: bool) -> None:
    """A column that only some of a table's files have is left out, as it would tell those files apart."""
    chosen: dict[str | None, list[str]] = {name: [] for name in (*_INPUTS, None)}
    common = [name for name in columns if all(sheet.position(name) is not None for sheet in rows.sheets)]
    for name, cells in rows.first_cells(common if rows.sheets else []).items():
        kind = kind_of_column(rows.sheets[0].names[rows.sheets[0].position(name) or 0], cells)
        chosen[kind or ("categories" if insist and cells else None)].append(name)
    rows.table = replace(
        rows.table, features=tuple(chosen["features"]), categories=tuple(chosen["categories"])
    )


def _name_time(tables: list[TableRows], said: str) -> None:
    """`COLUMN` or `none`, for all tables; or either after `TABLE:`, for one."""
    owner, _, column = said.rpartition(":")
    chosen = [rows for rows in tables if not owner or _is_called(rows, owner)]
    if column == NONE and chosen:
        column = ""
    else:
        chosen, (column,) = _holders(tables, said, "--time-column")
    for rows in chosen:
        rows.table = replace(rows.table, time=column)


def _doubt_times(tables: list[TableRows], report: LoadReport) -> None:
    """In tables that are read without any."""
    for rows in tables:
        for name, cells in rows.first_cells(rows.unused_columns()).items():
            if cells and surely_holds_times(MemorySheet(Path(), [{name: each} for each in cells]), 0):
                column_of = shlex.quote(f"{rows.table.name}:{name.partition(':')[0]}")
                report.refuse_unread_times(
                    f"{name!r} of {rows.table.name}", f"pass --time-column {column_of}"
                )


def assign_roles(read: KeyedTables, options: ReadOptions, report: LoadReport) -> None:
    """It changes the `table` of each."""
    tables, declared = read.tables, read.declared
    if not (declared or options.time_column or any(rows.table.time for rows in tables)):
        _doubt_times(tables, report)
    for time in reversed(options.time_column.split(",") if options.time_column else []):
        _name_time(tables, time.strip())
    for role in ("labels", "split"):
        if not declared:
            _by_their_names(tables, role)
        if said := options.origins.get(role):
            _name_one(tables, said, role)
    holders, named = list[TableRows](), list[str]()
    if options.features_from not in ("", NONE):
        holders, named = _of_vertices(tables, options.features_from, "features")
    for rows in (each for each in tables if each.table.rows == VERTICES):
        rows.features_are_named = bool(options.features_from or rows.table.features or rows.table.categories)
        if options.features_from:
            own = [name for name in named if rows in holders and name != rows.table.target]
            _take_as_features(rows, own, insist=True)
        elif not (declared or rows.features_are_named):
            free = [
                name
                for name in rows.unused_columns()
                if name not in rows.table.hidden
                and (role_of(name) not in ("split", "labels") or name.lower() in GROUPINGS)
            ]
            _take_as_features(rows, free, insist=False)
