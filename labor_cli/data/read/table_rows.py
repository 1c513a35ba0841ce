"""The rows of one table, which may lie in several files, or be only some of a file's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.read.sheets.cells import INTEGERS, Cells, Columns, column_as_text
from labor_cli.data.read.sheets.sheet import SAMPLE_LINES, NoRows, Sheet
from labor_cli.data.read.sheets.sheet_files import open_table
from labor_cli.data.read.sheets.text_rules import are_missing
from labor_cli.data.tables import Table
from labor_cli.errors import InputError
from labor_cli.graph import Array


def _as_columns(block: Cells | Columns) -> Columns:
    if isinstance(block, Columns):
        arrays = [
            each.dictionary_decode() if pa.types.is_dictionary(each.type) else each for each in block.arrays
        ]
    else:
        arrays = [block.column(at).values for at in range(block.width)]
    return Columns(block.path, arrays, block.lines, block.unit)


def _only(block: Columns, mask: Array) -> Columns:
    return replace(block, arrays=[each.filter(mask) for each in block.arrays], lines=block.lines[mask])


def _joined(parts: Sequence[Any]) -> Any:
    """Arrow arrays as one. Blocks of text may be read as integers in one place, and as text in another."""
    if len({part.type for part in parts}) == 1:
        return pa.concat_arrays(parts)
    if all(part.type in INTEGERS or pa.types.is_null(part.type) for part in parts):
        return pa.concat_arrays([part.cast(pa.int64()) for part in parts])
    return pa.concat_arrays([column_as_text(part).cast(pa.large_string()) for part in parts])


def _open_all(table: Table) -> list[Sheet]:
    """Some of its files may be empty, as the parts that Spark writes are."""
    sheets, faults = [], []
    for path in table.files:
        try:
            sheets.append(open_table(path, table.columns))
        except NoRows as fault:
            faults.append(fault)
    if faults and not sheets:
        raise faults[0]
    return sheets


class TableRows:
    """A `Table` with its opened files. A reader that opens them in a way of its own gives the `sheets`."""

    def __init__(self, table: Table, sheets: Sequence[Sheet] | None = None) -> None:
        self.table = table
        self.sheets = _open_all(table) if sheets is None else list(sheets)
        self.features_are_named = False
        self.kept: Array | None = None
        """Once it is set, only the rows of this mask are there."""

    def check_columns(self) -> None:
        """The target may be absent from some of the files, whose rows are then unlabelled."""
        for name in self.table.columns:
            without = [sheet for sheet in self.sheets if sheet.position(name) is None]
            if without and (name != self.table.target or without == self.sheets):
                raise InputError(f"the table {self.table.name}: {without[0].no_such_column(name)}")

    def has(self, name: str) -> bool:
        return any(sheet.position(name) is not None for sheet in self.sheets)

    def unused_columns(self) -> list[str]:
        names = []
        for sheet in self.sheets:
            used = {sheet.position(name) for name in self.table.columns}
            names += [sheet.names[at] or str(at + 1) for at in sheet.own_columns if at not in used]
        return list(dict.fromkeys(names))

    def first_cells(self, names: Sequence[str], most: int = SAMPLE_LINES) -> dict[str, list[str]]:
        """The first filled cells of each column, however far down they are."""
        found: dict[str, list[str]] = {name: [] for name in names}
        for _, block in self.blocks(list(found)) if names else ():
            for cells, column in zip(found.values(), block.arrays, strict=True):
                texts = column_as_text(column.drop_null()[: most if column.type.num_fields else None])
                cells += texts.filter(~are_missing(texts))[: most - len(cells)].to_pylist()
            if all(len(cells) == most for cells in found.values()):
                break
        return found

    def where(self, block: Columns, row: int) -> str:
        is_just_a_file = self.table.name == block.path.name
        return block.where(row) if is_just_a_file else f"the table {self.table.name} ({block.where(row)})"

    def where_is(self, row: int) -> str:
        """By its number in the whole table. The files are read again to find it."""
        for _, block in self.blocks([self.table.columns[0]]):
            if row < len(block):
                return self.where(block, row)
            row -= len(block)
        raise IndexError(row)

    def blocks(self, names: Sequence[str]) -> Iterator[tuple[Sheet, Columns]]:
        """A column that a file lacks is null."""
        done = 0
        for sheet, block in self._of_its_type(names):
            if self.kept is not None:
                block, done = _only(block, self.kept[done : done + len(block)]), done + len(block)
            if len(block):
                yield sheet, block

    def _of_its_type(self, names: Sequence[str]) -> Iterator[tuple[Sheet, Columns]]:
        type_column = [self.table.type_column] if self.table.type_column else []
        for sheet in self.sheets:
            places = [sheet.position(name) for name in (*names, *type_column)]
            present = list(dict.fromkeys(place for place in places if place is not None)) or [0]
            for block in map(_as_columns, sheet.typed_blocks(present)):
                found = dict(zip(present, block.arrays, strict=True))
                arrays = [pa.nulls(len(block)) if place is None else found[place] for place in places]
                own = replace(block, arrays=arrays[: len(names)])
                if type_column:
                    chosen = pc.is_in(column_as_text(arrays[-1]), pa.array(self.table.type_values))
                    own = _only(own, from_arrow(chosen))
                yield sheet, own

    def column(self, name: str) -> Any:
        return _joined([block.arrays[0] for _, block in self.blocks([name])] or [pa.array([], pa.string())])
