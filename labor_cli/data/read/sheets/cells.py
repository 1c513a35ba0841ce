"""Lines split into cells, and cells turned into numbers, with errors that name the line."""

import csv
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.read.sheets.lines import BLANKS, Lines, read_lines
from labor_cli.errors import InputError
from labor_cli.graph import Array

SPACE = " "
"""As a separator, any run of spaces and tabs."""
LIST_GAPS = r"[,;\s]+"
"""Between the numbers of a list in one cell."""
INTEGERS = {pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.uint8(), pa.uint16(), pa.uint32()}
"""Arrow's types that fit an int64."""
NUMBERS = INTEGERS | {pa.float32(), pa.float64()}


def split_line(line: str, separator: str) -> list[str]:
    if '"' not in line or len(separator) > 1:
        cells = line.split() if separator == SPACE else line.split(separator)
    else:
        line = line.strip(BLANKS).replace("\t", SPACE) if separator == SPACE else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip(BLANKS) for cell in cells]


def first_to_fail(values: Any, convert: Callable[[Any], Any]) -> int:
    """Arrow does not say where a cast failed, so halve until one value is left."""
    low, high = 0, len(values)
    while high - low > 1:
        middle = (low + high) // 2
        try:
            convert(values[low:middle])
            low = middle
        except pa.ArrowInvalid:
            high = middle
    return low


def filled_items(lists: Any) -> tuple[Any, Array]:
    """The texts in some Arrow lists that are not empty, and the list that each came from."""
    items, owners = lists.flatten(), from_arrow(pc.list_parent_indices(lists))
    filled = from_arrow(pc.binary_length(items)) > 0
    return items.filter(filled), owners[filled]


class _NumberedRows:
    """`lines` has each row's number in the file, which counts in a `unit` such as lines."""

    path: Path
    lines: Array
    unit: str

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.lines[row]}"


@dataclass(frozen=True)
class Cells(_NumberedRows):
    """`values` is an Arrow array that holds row after row."""

    path: Path
    values: Any
    width: int
    lines: Array
    unit: str = "line"

    def column(self, index: int) -> "Cells":
        return self.columns([index])

    def columns(self, indices: list[int]) -> "Cells":
        if indices == list(range(self.width)):
            return self
        positions = np.arange(len(self))[:, None] * self.width + np.array(indices)
        return replace(self, values=self.values.take(positions.ravel()), width=len(indices))

    def head(self, rows: int) -> "Cells":
        return replace(self, values=self.values[: rows * self.width], lines=self.lines[:rows])

    def as_matrix(self, types: Collection[Any]) -> None:
        """Unlike `Columns`, these are always text."""

    def as_cells(self) -> "Cells":
        return self

    def replacing(self, words: Sequence[str], by: str) -> "Cells":
        """With `by` in place of the `words`, in any case."""
        found = pc.is_in(pc.ascii_lower(self.values), pa.array(words, self.values.type))
        return replace(self, values=pc.if_else(found, by, self.values)) if pc.any(found).as_py() else self

    def numbers(self, dtype: type) -> Array:
        kind = pa.from_numpy_dtype(dtype)
        if self.values.null_count:
            row = pc.index(self.values.is_null(), True).as_py() // self.width
            raise InputError(f"{self.where(row)}: a value is missing.")
        try:
            return from_arrow(self.values.cast(kind)).reshape(len(self), self.width)
        except pa.ArrowInvalid:
            at = first_to_fail(self.values, lambda part: part.cast(kind))
        bad, what = self.values[at].as_py(), "a whole number" if pa.types.is_integer(kind) else "a number"
        where = self.where(at // self.width)
        raise InputError(f"{where}: {repr(bad[:40]) if bad else 'an empty cell'} is not {what}.")


def column_as_text(column: Any) -> Any:
    """As a spreadsheet would hold it, so that one set of rules covers every kind of sheet."""
    try:
        if column.type.num_fields == 1 and not pa.types.is_struct(column.type):
            joined = pc.binary_join(column.cast(pa.list_(pa.string())), ",")
            column = pc.binary_join_element_wise("[", joined, "]", "")
        return column.cast(pa.string()).fill_null("")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return pa.array([""] * len(column))


@dataclass(frozen=True)
class Columns(_NumberedRows):
    """Rows as an Arrow array per column, each of its own type."""

    path: Path
    arrays: list[Any]
    lines: Array
    unit: str = "line"

    def columns(self, indices: list[int]) -> "Columns":
        return replace(self, arrays=[self.arrays[index] for index in indices])

    def head(self, rows: int) -> "Columns":
        return replace(self, arrays=[array[:rows] for array in self.arrays], lines=self.lines[:rows])

    def as_matrix(self, types: Collection[Any]) -> Array | None:
        """None unless every column has one of these Arrow `types`, and no value is missing."""
        if any(array.type not in types or array.null_count for array in self.arrays):
            return None
        return np.column_stack([from_arrow(array) for array in self.arrays])

    def as_cells(self) -> Cells:
        texts = pa.concat_arrays([column_as_text(array) for array in self.arrays])
        row_by_row = np.arange(len(texts)).reshape(len(self.arrays), -1).T.ravel()
        return Cells(self.path, texts.take(row_by_row), len(self.arrays), self.lines, self.unit)


def split_cells(lines: Lines, separator: str, width: int, least: int | None = None) -> Cells:
    """Rows of `width` cells. Empty cells past that are dropped, and rows of `least` or more are padded."""
    least = width if least is None else least
    if not pc.any(pc.match_substring(lines.text, '"')).as_py():
        if separator == SPACE:
            rows = pc.utf8_split_whitespace(pc.utf8_trim(lines.text, BLANKS))
        else:
            rows = pc.split_pattern(lines.text, separator)
        if (from_arrow(pc.list_value_length(rows)) == width).all():
            return Cells(lines.path, pc.utf8_trim(rows.flatten(), BLANKS), width, lines.numbers)
    values = []
    for row, line in enumerate(lines.text.to_pylist()):
        cells = split_line(line, separator)
        if line.count('"') % 2 and any('"' not in cell and separator in cell for cell in cells[-1:]):
            raise InputError(f"{lines.where(row)}: a quote is not closed.")
        if len(cells) < least or any(cells[width:]):
            raise InputError(
                f"{lines.where(row)}: expected {width} columns, found {len(cells)}: {line[:60]!r}."
            )
        values += (cells + [""] * width)[:width]
    return Cells(lines.path, pa.array(values, pa.string()), width, lines.numbers)


def numeric_rows(path: Path, dtype: type, width: int | None = None) -> Iterator[tuple[Array, Array]]:
    """Blocks of a file of comma-separated numbers with no header, each with its line numbers."""
    lines = None
    for lines in read_lines(path):
        width = width or lines.text[0].as_py().count(",") + 1
        yield split_cells(lines, ",", width).numbers(dtype), lines.numbers
    if lines is None:
        raise InputError(f"{path} is empty.")


def numeric_table(path: Path, dtype: type, width: int | None = None) -> Array:
    """All the `numeric_rows` at once."""
    return np.concatenate([rows for rows, _ in numeric_rows(path, dtype, width)])
