"""What the formats share whose tables say what their keys are, and the tables that a user declares."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from labor_cli.data.options import ReadOptions
from labor_cli.data.read import COMPRESSION, TABLE_SUFFIXES
from labor_cli.data.read.contents import Source
from labor_cli.data.read.sheets.sheet_files import has_own_sheet
from labor_cli.data.read.sniff import head_of
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.tables import Table
from labor_cli.errors import InputError
from labor_cli.graph_types import PLAIN

TABLE_FILE = re.compile(rf"(?P<stem>[^.].*?)\.({'|'.join(TABLE_SUFFIXES)})({COMPRESSION})?", re.I)
_MOST_FILES, _FOOTER_BYTES = 1000, 1 << 22


class KeyedTables(NamedTuple):
    """Unless they are `declared`, a table that names no features gets those that its other columns give."""

    read_as: str
    tables: list[TableRows]
    declared: bool = False
    both_directions: bool = False
    """Foreign keys have no direction, so their edges get reverses unless the user says otherwise."""
    unused: tuple[str, ...] = ()
    is_plain: bool = False
    """Whether there is one type, which comes first, and one relation."""
    options: ReadOptions | None = None
    """The user's, with what the format adds to them."""

    def name_as_plain(self) -> None:
        nodes, *edges = self.tables
        nodes.table = replace(nodes.table, name=PLAIN.source)
        for rows in edges:
            rows.table = replace(rows.table, relation="", relation_name=PLAIN.name)


def stem_of(path: Path) -> str:
    return found["stem"] if (found := TABLE_FILE.fullmatch(path.name)) else path.stem


def _is_table(path: Path) -> bool:
    """JSON Lines is often just called .json."""
    with suppress(InputError):
        return bool(TABLE_FILE.fullmatch(path.name)) or (path.suffix == ".json" and has_own_sheet(path))
    return False


def table_files(folder: Path) -> list[Path]:
    names = sorted(os.listdir(folder))[:_MOST_FILES] if folder.is_dir() else []
    return [path for name in names if (path := folder / name).is_file() and _is_table(path)]


def unwrapped(folder: Path) -> Path:
    """The one folder that it holds, as when an archive is unpacked; or else itself."""
    inside = list(folder.iterdir())
    return inside[0] if len(inside) == 1 and inside[0].is_dir() else folder


def _first_line_or_footer(path: Path) -> bytes:
    head = head_of(path)
    if not head.content.startswith(b"PAR1"):
        return head.text.lstrip().partition(b"\n")[0]
    with path.open("rb") as file:
        end = file.seek(-8, os.SEEK_END)
        length = min(int.from_bytes(file.read(4), "little"), _FOOTER_BYTES, end)
        file.seek(end - length)
        return re.sub(rb"[^ -~]", b" ", file.read(length))


def with_sign(paths: Iterable[Path], sign: bytes) -> list[Path]:
    """Those that have a pattern among their columns' names. This runs at every load, so it parses nothing."""
    found = []
    for path in paths:
        with suppress(InputError, OSError):
            found += [path] if re.search(sign, _first_line_or_footer(path)) else []
    return found


def source_of_tables(
    name: str, path: Path, root: Path, files: list[Path], options: ReadOptions, plain: Source | None = None
) -> Source:
    read = {*files, *(plain.all_files.values() if plain else ())}
    unused = [each.name for each in table_files(root) if each not in read] if path.is_dir() else []
    by_name = {os.path.relpath(each, root): each for each in files}
    return Source(name, path, by_name, options, unused=unused, plain=plain)


def declared_source(path: Path, tables: tuple[Table, ...], options: ReadOptions) -> Source:
    if not path.is_dir():
        raise InputError(
            f"{path} is not a folder. With tables, path names the folder that holds their files."
        )
    for table in tables:
        for file in table.files:
            if not file.is_file():
                raise InputError(f"the table {table.name}: {file} does not exist.")
    files = [file for table in tables for file in table.files]
    return replace(source_of_tables("tables", path, path.resolve(), files, options), tables=tables)


def read_declared(source: Source) -> KeyedTables:
    tables = [TableRows(each) for each in source.tables if not each.describes]
    return KeyedTables("the declared tables", tables, declared=True, both_directions=True)
