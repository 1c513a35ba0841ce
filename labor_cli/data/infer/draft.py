"""A first try at declaring a folder of tables, which the user corrects. Nothing is read by these guesses."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.build.from_tables import from_tables
from labor_cli.data.build.keys import spellings_of
from labor_cli.data.build.leaks import giving_away
from labor_cli.data.infer.columns import kind_of_column
from labor_cli.data.infer.edge_times import holds_times
from labor_cli.data.read.contents import Source
from labor_cli.data.read.keyed_tables import stem_of, table_files
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.sheets.sheet_files import open_table
from labor_cli.data.read.sheets.text_rules import A_DATE, is_number
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.report import LoadReport
from labor_cli.data.tables import EDGES, VERTICES, Table
from labor_cli.data.vocabulary import (
    GROUPINGS,
    is_id_name,
    is_index_name,
    is_time_name,
    noun_of,
    plain,
    role_of,
    without_id,
    words_of,
)
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.units import printable

_OF_ITS_OWN_KIND = {"parent", "manager", "supervisor", "previous", "reply", "referrer"}
_MOST_TABLES = 100


def _distinct_share(sheet: Sheet, column: int) -> float:
    values = sheet.whole_column(column)
    return float(len(values.unique()) / len(values))


def _table_named_in(title: str, names: list[str]) -> str | None:
    """`customer`, `customer_id` and `buying_customer_id` all name the table customers."""
    exact = (name for name in names if noun_of(title) == noun_of(name))
    loose = (name for name in names if is_id_name(title) and noun_of(title).endswith(noun_of(name)))
    return next(chain(exact, loose), None)


def _key(name: str, sheet: Sheet, everyone: list[str]) -> str:
    """The column that is named after its table, or is `id`; or else a first column that never repeats."""
    for column, title in enumerate(sheet.names):
        is_its_own = noun_of(title) == noun_of(name) and (
            is_id_name(title) or _distinct_share(sheet, column) == 1
        )
        if is_its_own or plain(title) in ("id", "key", "pk", "uuid"):
            return title
    first = sheet.names[0]
    is_other = _table_named_in(first, everyone) or is_index_name(first) or A_DATE.match(sheet.sample[0][0])
    return first if not is_other and _distinct_share(sheet, 0) == 1 else ""


def _referred_to(title: str, name: str, keys: dict[str, str]) -> str | None:
    """The table whose key a column seems to hold: it is named after that table, or after its key."""
    if keys[name] and is_id_name(title) and not _OF_ITS_OWN_KIND.isdisjoint(words_of(title)):
        return name
    same_name = (
        other for other, key in keys.items() if key and other != name and title.lower() == key.lower()
    )
    return _table_named_in(title, [other for other, key in keys.items() if key]) or next(same_name, None)


def _share_ids(*columns: tuple[Sheet, str]) -> bool:
    """Whether two columns have a value in common. The names of towns are no keys of the table of towns."""
    values = (spellings_of(sheet.whole_column(sheet.names.index(title)))[0] for sheet, title in columns)
    with suppress(InputError):
        return bool(pc.any(pc.is_in(*ids.alike(*(ids.keys_of(each, "") for each in values)))).as_py())
    return False


def _as_numbers(sheet: Sheet, title: str) -> Array:
    """A column's first rows: as they are if they are numbers, and else numbered."""
    cells = sheet.sample_of(sheet.names.index(title))
    with suppress(ValueError):
        return np.array([float(cell or "nan") for cell in cells])
    return np.unique(cells, return_inverse=True)[1]


def _copies_of_target(sheet: Sheet, target: str, titles: list[str]) -> list[str]:
    """A column that is declared counts as chosen by the user, so no later check would stop these."""
    if not target or not titles:
        return []
    columns = np.nan_to_num(np.column_stack([_as_numbers(sheet, title) for title in titles]))
    return [titles[at] for at in giving_away(columns, _as_numbers(sheet, target))]


def _is_time(sheet: Sheet, column: int) -> bool:
    """Whether it seems to say when each row came to be. A date of birth or a year does not."""
    name, cells = sheet.names[column], sheet.sample_of(column)
    if not all(cells) or re.search(r"birth|born|dob", name, re.I):
        return False
    if A_DATE.match(cells[0]) or (plain(name) in ("time", "timestamp") and all(map(is_number, cells))):
        return True
    return is_time_name(name) and holds_times(sheet, column) and len(cells[0]) > 4


def _names_vertices(sheet: Sheet, column: int) -> bool:
    """Whether it holds ids that repeat."""
    name = sheet.names[column]
    return is_id_name(name) and plain(name) != "name" and _distinct_share(sheet, column) < 0.9


def _table(name: str, sheets: dict[str, Sheet], keys: dict[str, str], unlisted: dict[str, str]) -> Table:
    """`unlisted` gets the types that ids name, and that have no table."""
    sheet, references, free = sheets[name], [], []
    for column, title in enumerate(sheet.names):
        if title == keys[name] or is_index_name(title):
            continue
        other = _referred_to(title, name, keys)
        if other and not _share_ids((sheet, title), (sheets[other], keys[other])):
            other = None
        if not other and _names_vertices(sheet, column):
            other = unlisted.setdefault(noun_of(title), f"{without_id(title)}s")
        if other:
            references.append((title, other))
        else:
            free.append(column)
    times = [(sheet.sample[0][column], sheet.names[column]) for column in free if _is_time(sheet, column)]
    time = min(times)[1] if times else ""  # An order is placed before it is shipped.
    titles = [sheet.names[at] for at in free if sheet.names[at] != time]
    first_cells = TableRows(Table(name), [sheet]).first_cells(titles)
    rest = {title: kind_of_column(title, cells) for title, cells in first_cells.items()}
    roles = {role_of(title): title for title in rest if title.lower() not in GROUPINGS}
    target, split = roles.get("labels", ""), roles.get("split", "")
    table = Table(name, (sheet.path,), key=keys[name], foreign_keys=tuple(references), time=time)
    if len(references) == 2 and not keys[name] and not target:
        return replace(table, rows=EDGES)
    barred = [target, split, *_copies_of_target(sheet, target, [title for title in rest if rest[title]])]
    features, categories = (
        tuple(title for title, kind in rest.items() if kind == wanted and title not in barred)
        for wanted in ("features", "categories")
    )
    return replace(table, features=features, categories=categories, target=target, split=split)


def _quoted(text: str | Sequence[str]) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _bare(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _quoted(key)


def _lines(entry: str, table: Table, unused: list[str]) -> list[str]:
    lines = ["", f"[{entry}.tables.{_bare(table.name)}]"]
    if not table.files:
        return [*lines, "# It has no file: its vertices are the ids that the other tables name."]
    lines.append(f"file = {_quoted(table.files[0].name)}")
    if len(table.foreign_keys) > 1:
        lines.append(f"rows = {_quoted(table.rows)}")
    pairs = ", ".join(f"{_bare(column)} = {_quoted(other)}" for column, other in table.foreign_keys)
    for key in ("key", "foreign_keys", "time", "features", "categories", "target", "split"):
        if value := getattr(table, key):
            lines.append(f"{key} = {{ {pairs} }}" if key == "foreign_keys" else f"{key} = {_quoted(value)}")
    if unused:
        way_out = "" if table.rows == VERTICES else '. Features and a target need rows = "vertices"'
        lines.append(f"# Not used: {', '.join(map(_quoted, unused))}{way_out}.")
    return lines


def _sheets_by_name(folder: Path) -> dict[str, Sheet]:
    """A prefix that all files share, such as `raw_`, is no part of a table's name."""
    sheets = {}
    for path in table_files(folder)[:_MOST_TABLES]:
        with suppress(InputError):
            if not path.name.lower().startswith(("readme", "licen")):
                sheets[stem_of(path).removeprefix("dbo.").removeprefix("public.")] = open_table(path)
    prefix = "".join(re.findall(r"^(?:[^._-]+[._-])+", min(sheets, key=len, default="")))
    if all(name.startswith(prefix) and name != prefix for name in sheets):
        return {name.removeprefix(prefix): sheet for name, sheet in sheets.items()}
    return sheets


def _why_it_fails(tables: list[TableRows], folder: Path) -> list[str]:
    """A comment, if the tables cannot be joined as they are drafted."""
    try:
        with TemporaryDirectory() as scratch:
            from_tables(tables, Source("tables", folder, scratch=Path(scratch)), LoadReport())
    except InputError as error:
        return [f"# It does not load as it is: {printable(str(error))}"]
    return []


def draft(folder: Path) -> str | None:
    """An entry for datasets.toml. None unless some table seems to refer to another."""
    sheets = _sheets_by_name(folder)
    keys = {name: _key(name, sheet, list(sheets)) for name, sheet in sheets.items()}
    unlisted: dict[str, str] = {}
    tables = [_table(name, sheets, keys, unlisted) for name in sheets]
    if not any(other in sheets for table in tables for _, other in table.foreign_keys):
        return None
    for labelled in [each for each in tables if each.target][1:]:
        tables[tables.index(labelled)] = replace(labelled, target="")
    drafted = [TableRows(table, [sheets[table.name]]) for table in tables]
    drafted += [TableRows(Table(name)) for name in unlisted.values() if name not in sheets]
    entry = re.sub(r"[^A-Za-z0-9_-]+", "-", folder.resolve().name).strip("-_") or "tables"
    lines = [
        "# A draft, from the names and first rows of the tables. Check every line of it.",
        '# To predict a column, add it to its table as target = "COLUMN", and take it out of the lists,',
        "# with any column that gives it away.",
        *_why_it_fails(drafted, folder),
        f"[{entry}]",
        f"path = {_quoted(str(folder.resolve()))}",
    ]
    read = {sheet.path for sheet in sheets.values()}
    if others := [_quoted(path.name) for path in table_files(folder) if path not in read]:
        lines.append(f"# Not read as tables: {', '.join(others)}.")
    for rows in drafted:
        lines += _lines(entry, rows.table, rows.unused_columns())
    return "\n".join(lines) + "\n"
