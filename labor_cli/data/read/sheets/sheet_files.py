"""Opening a file as a sheet: by the code of its format, or else as text."""

from collections.abc import Callable, Sequence
from pathlib import Path

from labor_cli.data.read import ARCHIVES, load
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.sheets.text_sheet import TextSheet
from labor_cli.data.read.sniff import format_of, kind_of, reading
from labor_cli.errors import InputError


def has_own_sheet(path: Path) -> bool:
    return bool((found := format_of(path)) and found.sheet)


def open_sheet(
    path: Path,
    is_header: Callable[[list[str]], bool],
    least: int,
    marked_ids: bool = False,
    full_rows_count: bool = False,
) -> Sheet:
    if (found := format_of(path)) and found.sheet:
        return load(found.sheet)(path)
    if (kind := kind_of(path)) != "text":
        way_out = "" if kind in ARCHIVES else " Arrays can be declared as a table that describes another."
        raise InputError(f"{path} is no table, but a file of the kind {kind}.{way_out}")
    return TextSheet(path, is_header, least, marked_ids=marked_ids, full_rows_count=full_rows_count)


def open_table(path: Path, columns: Sequence[str] = ()) -> Sheet:
    """Its header is the first row that has any of the `columns`, or else its very first.

    A row may begin as a comment does, as with the order `#1001`.
    """
    wanted = {name.lower() for name in columns if not name.isdecimal()}

    def opened(is_header: Callable[[list[str]], bool]) -> Sheet:
        with reading(path):
            return open_sheet(path, is_header, 1, marked_ids=True, full_rows_count=True)

    if wanted and (sheet := opened(lambda row: not wanted.isdisjoint(map(str.lower, row)))).header:
        return sheet
    return opened(lambda row: True)
