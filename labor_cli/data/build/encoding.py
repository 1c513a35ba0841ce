"""A table's columns as features. What is fitted, such as a mean, comes from the training rows alone."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.read.rows import VertexRows
from labor_cli.data.read.sheets.cells import LIST_GAPS, Columns, column_as_text
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.sheets.text_rules import is_number
from labor_cli.data.read.table_rows import TableRows
from labor_cli.errors import InputError
from labor_cli.graph import Array

MOST_CATEGORIES = 64
"""A column's most common values each get a feature. Any other value has zeros in all of them."""
_ROWS_AT_ONCE = 1 << 14


def is_vector(cell: str) -> bool:
    """`[0.5, 1]`, or Neo4j's `0.5;1`."""
    pieces = re.split(LIST_GAPS, cell.strip("[] "), maxsplit=8)[:8]
    return (cell.startswith("[") or ";" in cell) and all(map(is_number, pieces))


def _pieces(column: Any, gaps: str, around: str) -> tuple[Any, Array]:
    """The values in each cell of lists, and the row that each came from."""
    if not column.type.num_fields:
        column = pc.split_pattern_regex(pc.utf8_trim(column_as_text(column), around), gaps)
    lengths = from_arrow(pc.list_value_length(column).fill_null(0))
    values, owners = column.flatten(), np.repeat(np.arange(len(column)), lengths)
    if not pa.types.is_string(values.type):
        return values, owners
    values = pc.utf8_trim_whitespace(values)
    filled = pc.not_equal(values, "").fill_null(False)
    return values.filter(filled), owners[from_arrow(filled)]


class Numbers:
    """Standardised, and 0 where missing. If any training row is missing, a second feature says which are."""

    def __init__(self, name: str) -> None:
        self.name, self._count, self._mean, self._squares, self._has_gaps = name, 0, 0.0, 0.0, False

    def _read(self, sheet: Sheet, block: Columns) -> Array:
        try:
            values = sheet.values(block).ravel().astype(np.float64)
        except InputError as error:
            way_out = "list it under categories, or choose the other columns in --features-from"
            raise InputError(f"{error} If {self.name!r} holds names, {way_out}.") from error
        if np.isinf(values).any():
            raise InputError(f"{block.where(int(np.isinf(values).argmax()))}: {self.name!r} is not finite.")
        return values

    def fit(self, sheet: Sheet, block: Columns, is_training: Array) -> None:
        values = self._read(sheet, block)[is_training]
        known = values[~np.isnan(values)]
        self._has_gaps |= len(known) < len(values)
        if len(known):
            count, shift = self._count + len(known), known.mean() - self._mean
            self._squares += known.var() * len(known) + shift**2 * self._count * len(known) / count
            self._count, self._mean = count, self._mean + shift * len(known) / count

    @property
    def names(self) -> list[str]:
        return [self.name, f"{self.name} is missing"][: 1 + self._has_gaps] if self._count else []

    def encode(self, sheet: Sheet, block: Columns) -> Array:
        values, deviation = self._read(sheet, block), np.sqrt(self._squares / self._count)
        is_constant = deviation <= 1e-12 * abs(self._mean)
        scaled = np.zeros(len(values)) if is_constant else np.nan_to_num((values - self._mean) / deviation)
        return np.column_stack([scaled.clip(-1e30, 1e30), np.isnan(values)])[:, : len(self.names)]


class Vectors:
    """Lists of numbers, such as embeddings, stay as they are. An empty cell gives zeros."""

    def __init__(self, name: str) -> None:
        self.name, self._width = name, 0

    def fit(self, sheet: Sheet, block: Columns, is_training: Array) -> None:
        if not self._width and len(owners := _pieces(block.arrays[0], LIST_GAPS, "[] ")[1]):
            self._width = int(np.count_nonzero(owners == owners[0]))

    @property
    def names(self) -> list[str]:
        return [f"{self.name} {at + 1}" for at in range(self._width)]

    def encode(self, sheet: Sheet, block: Columns) -> Array:
        pieces, owners = _pieces(block.arrays[0], LIST_GAPS, "[] ")
        lengths = np.bincount(owners, minlength=len(block))
        table = np.zeros((len(block), self._width), np.float32)
        if len(odd := np.flatnonzero((lengths != 0) & (lengths != self._width))):
            raise InputError(
                f"{block.where(odd[0])}: {self.name!r} has {lengths[odd[0]]} numbers, and {self._width} in "
                "the first row."
            )
        one_by_one = replace(block, arrays=[pieces], lines=block.lines[owners])
        with np.errstate(over="ignore"):
            values = sheet.values(one_by_one).astype(np.float32)
        if not (finite := np.isfinite(values).ravel()).all():
            raise InputError(f"{block.where(owners[finite.argmin()])}: {self.name!r} has a missing number.")
        table[lengths > 0] = values.reshape(-1, self._width)
        return table


class Categories:
    """A feature of 0 or 1 for each common value. A cell may hold several, as in `Comedy|Drama`."""

    def __init__(self, name: str) -> None:
        self.name, self._counts, self._common = name, Counter[str](), list[str]()

    def _read(self, block: Columns) -> tuple[Any, Array]:
        values, owners = _pieces(block.arrays[0], r"\|", " ")
        return column_as_text(values), owners

    def fit(self, sheet: Sheet, block: Columns, is_training: Array) -> None:
        values, owners = self._read(block)
        counts = values.filter(is_training[owners]).value_counts()
        self._counts.update(dict(zip(*(counts.field(at).to_pylist() for at in (0, 1)), strict=True)))

    @property
    def names(self) -> list[str]:
        by_count = sorted(self._counts, key=lambda value: (-self._counts[value], value))
        self._common = by_count[:MOST_CATEGORIES]
        return [f"{self.name} = {value}" for value in self._common]

    def encode(self, sheet: Sheet, block: Columns) -> Array:
        values, owners = self._read(block)
        found = from_arrow(pc.index_in(values, pa.array(self._common, pa.string())).fill_null(-1))
        table = np.zeros((len(block), len(self._common)), np.float32)
        table[owners[found >= 0], found[found >= 0]] = 1
        return table


Encoder = Numbers | Vectors | Categories


def _encoded(rows: TableRows, encoders: list[Encoder]) -> Iterator[Array]:
    for sheet, block in rows.blocks([each.name for each in encoders]):
        for at in range(0, len(block), _ROWS_AT_ONCE):
            part = slice(at, at + _ROWS_AT_ONCE)
            columns = [replace(block, arrays=[each[part]], lines=block.lines[part]) for each in block.arrays]
            yield np.hstack([each.encode(sheet, own) for each, own in zip(encoders, columns, strict=True)])


def encode(rows: TableRows, count: int, is_training: Array) -> VertexRows | None:
    """The table is read twice: to fit, and to encode. A column that no training row fills gives nothing."""
    first = rows.first_cells(rows.table.features, most=1)
    encoders: list[Encoder] = [
        Vectors(name) if any(map(is_vector, first[name])) else Numbers(name) for name in rows.table.features
    ]
    encoders += map(Categories, rows.table.categories)
    done = 0
    for sheet, block in rows.blocks([each.name for each in encoders]):
        for at, each in enumerate(encoders):
            each.fit(sheet, block.columns([at]), is_training[done : done + len(block)])
        done += len(block)
    for doubt in filter(None, (sheet.doubts.get("points") for sheet in rows.sheets)):
        raise InputError(doubt)
    used = [each for each in encoders if each.names]
    name, names = rows.table.name, [each.name for each in used for _ in each.names]
    found = VertexRows(name, name, count, partial(_encoded, rows, used), names=names)
    return (found if rows.features_are_named else replace(found, named=())) if used else None
