"""Sheets: rows and columns as people save them, in text, in Parquet, or as the attributes of vertices."""

import fnmatch
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data import limits
from labor_cli.data.options import WrongChoice
from labor_cli.data.read.sheets import text_rules as rules
from labor_cli.data.read.sheets.cells import NUMBERS, Cells, Columns, column_as_text
from labor_cli.data.read.sheets.number_marks import with_decimal_points
from labor_cli.data.report import LoadReport, some
from labor_cli.errors import InputError
from labor_cli.graph import Array

SAMPLE_LINES = 300


def select(words: str, names: Sequence[str]) -> list[int] | None:
    """The columns that `a,b`, `2-5` or `word_*` name. None if one is not there."""
    lower, chosen = [name.strip().lower() for name in names], list[int]()
    for word in [words.lower()] if words.lower() in lower else map(str.strip, words.lower().split(",")):
        span = re.fullmatch(r"(\d{1,9})(-(\d{0,9}))?", word)
        if span:
            first, last = int(span[1]), int(span[3] or (len(names) if span[2] else span[1]))
            found = list(range(first - 1, last)) if 1 <= first <= last <= len(names) else []
        else:
            found = [at for at, name in enumerate(lower) if name == word]
            found = found or [at for at, name in enumerate(lower) if name and fnmatch.fnmatchcase(name, word)]
        if not found:
            return None
        chosen += found
    return list(dict.fromkeys(chosen))


def as_ranges(columns: Sequence[int]) -> str:
    """Counted from 1, as `select` takes them."""
    runs = np.split(np.add(columns, 1), np.flatnonzero(np.diff(columns) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


class NoRows(InputError):
    """A table is empty. That is no fault in one of several files that make up a table."""


class Sheet:
    """`header` is None where there is none. `sample` holds the first rows, as text."""

    width: int
    header: list[str] | None
    sample: list[list[str]]
    description: str
    comments: Sequence[str] = ()
    titles: Sequence[list[str]] = ()
    """The rows above the header, or above the first row."""
    separator = ""
    first_line = 0
    is_ragged = False
    marked_ids = False
    hidden: tuple[int, str] | None = None
    """The first line that was skipped as a comment but has the look of a row."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.remarks: dict[str, str] = {}
        """Plain facts for the account: the first of each sort, from the rows that have been read so far."""
        self.doubts: dict[str, str] = {}
        """Likewise, what can be read in two ways. Whatever is taken from these rows cannot be used."""
        self._whole: dict[int, Any] = {}

    def typed_blocks(self, columns: list[int]) -> Iterator[Cells | Columns]:
        """Numbers stay numbers where the file leaves no doubt about them."""
        raise NotImplementedError

    def blocks(self, columns: list[int]) -> Iterator[Cells]:
        return (block.as_cells() for block in self.typed_blocks(columns))

    @cached_property
    def names(self) -> list[str]:
        """Of the columns; empty where there is no header."""
        return self.header or [""] * self.width

    @cached_property
    def own_columns(self) -> range:
        """Those that are found by name. A reader narrows them where two tables lie side by side."""
        return range(self.width)

    def about_hidden(self, what: str) -> str:
        assert self.hidden
        return (
            f"{self.path}, line {self.hidden[0]}: {self.hidden[1][:60]!r} may be a comment or {what}. "
            "Remove it if it is a comment; otherwise put the ids that begin with #, % or // in quotes."
        )

    def check_doubts(self, has_numbers: bool) -> None:
        """One about decimal points concerns only those who have read its numbers."""
        for kind, doubt in self.doubts.items():
            if has_numbers or kind != "points":
                raise InputError(doubt)

    def review(self, report: LoadReport, what: str) -> None:
        """Once its rows are read: stop if a line that was left out may be one, or a row may be none."""
        if self.hidden:
            raise InputError(self.about_hidden(what))
        self.check_doubts(has_numbers=False)
        for remark in self.remarks.values():
            report.remark(remark)

    def title(self, column: int) -> str:
        return repr(self.names[column]) if self.names[column] else f"column {column + 1}"

    def position(self, name: str) -> int | None:
        """By its header, in any case, with or without a type like Neo4j's `:int`; or by number from 1."""
        own = self.own_columns
        for spelled in (str, str.lower, lambda header: header.lower().partition(":")[0]):
            for wanted in (name, name.lower()):
                if wanted in (names := list(map(spelled, self.names[own.start : own.stop]))):
                    return own[names.index(wanted)]
        return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= self.width else None

    def no_such_column(self, words: str) -> str:
        have = some(self.header, 20) if self.header else f"1 to {self.width}"
        return f"{self.path} has no column {words!r}. Its columns are {have}."

    def chosen_columns(self, words: str) -> list[int]:
        if (found := select(words, self.names)) is None:
            raise WrongChoice(self.no_such_column(words))
        return found

    def sample_of(self, column: int) -> list[str]:
        return [row[column] for row in self.sample]

    def filled_cells(self, column: int) -> list[str]:
        """Of the sample."""
        return [cell for cell in self.sample_of(column) if not rules.is_missing(cell)]

    def whole_columns(self, columns: list[int]) -> dict[int, Any]:
        """Each as an Arrow array of text. The file is read once for them all."""
        if wanted := [column for column in columns if column not in self._whole]:
            blocks = list(self.blocks(wanted))
            for at, column in enumerate(wanted):
                parts = [pa.array([], pa.large_string())]
                parts += [cells.column(at).values.cast(pa.large_string()) for cells in blocks]
                self._whole[column] = pa.concat_arrays(parts)
        return {column: self._whole[column] for column in columns}

    def distinct(self, column: int) -> set[str]:
        return {cell for cells in self.blocks([column]) for cell in cells.values.unique().to_pylist()}

    def count_rows(self) -> int:
        return len(self.whole_column(0))

    def whole_column(self, column: int) -> Any:
        return self.whole_columns([column])[column]

    def values(self, block: Cells | Columns) -> Array:
        """`reals`, with true and false as 1 and 0, and NaN for what is missing. A float32 stays one."""
        if (numbers := block.as_matrix(NUMBERS)) is not None:
            return numbers if numbers.dtype.kind == "f" else numbers.astype(np.float64)
        cells = block.as_cells()
        with suppress(InputError):
            return self.reals(cells)
        cells = cells.replacing(["true"], "1").replacing(["false"], "0")
        return self.reals(cells.replacing(rules.MISSING, "nan"))

    def reals(self, cells: Cells) -> Array:
        """The cells as float64. The decimal mark may be a comma."""
        return with_decimal_points(cells).numbers(np.float64)


class ArrowSheet(Sheet):
    """One whose columns have names and types of their own. A subclass gives their `_batches`."""

    def __init__(self, path: Path, description: str, header: list[str]) -> None:
        super().__init__(path)
        self.description, self.header, self.width = description, header, len(header)
        limits.check_columns(path, self.width)
        if not header or (first := next(self._batches(header), None)) is None:
            raise NoRows(f"{path} has no rows.")
        texts = (column_as_text(column[:SAMPLE_LINES]).to_pylist() for column in first)
        self.sample = list(map(list, zip(*texts, strict=True)))

    def _batches(self, names: list[str]) -> Iterator[list[Any]]:
        """An Arrow array for each of the columns, for some rows at a time."""
        raise NotImplementedError

    def typed_blocks(self, columns: list[int]) -> Iterator[Columns]:
        done = 0
        for arrays in self._batches([self.names[column] for column in columns]):
            yield Columns(self.path, arrays, np.arange(len(arrays[0])) + done + 1, "row")
            done += len(arrays[0])


def as_cell(value: Any) -> str:
    """A value from JSON, GML or SQLite, as a spreadsheet would hold it."""
    if isinstance(value, list):
        return f"[{','.join(map(as_cell, value))}]"
    if isinstance(value, bool | bytes):
        return value.hex() if isinstance(value, bytes) else str(value).lower()
    return "" if value is None or isinstance(value, dict) else str(value).encode(errors="replace").decode()


class MemorySheet(Sheet):
    """A row for each of the `records`, and a column for each key that any of them has."""

    def __init__(self, path: Path, records: list[dict[str, Any]]) -> None:
        super().__init__(path)
        self.description, self._records = "attributes", records
        self._keys = list(dict.fromkeys(key for record in records for key in record))
        if len(self._keys) * len(records) > max(10**7, 100 * sum(map(len, records))):
            raise InputError(
                f"{path}: its vertices have {len(self._keys):,} attributes, and share few of them."
            )
        self.header, self.width = [as_cell(key) for key in self._keys], len(self._keys)
        spread = records[:: max(1, len(records) // SAMPLE_LINES)]
        self.sample = [[as_cell(record.get(key)) for key in self._keys] for record in spread]

    def typed_blocks(self, columns: list[int]) -> Iterator[Columns]:
        step = max(1, 2**14 // len(columns))
        for at in range(0, len(self._records), step):
            part = self._records[at : at + step]
            texts = [pa.array([as_cell(record.get(self._keys[c])) for record in part]) for c in columns]
            yield Columns(self.path, texts, np.arange(len(part)) + at + 1, "vertex")


def as_texts(values: Iterable[Any]) -> Any:
    return pa.array([as_cell(value) for value in values], pa.large_string())
