"""The rows that a `Table` names among a file's arrays, as `KEY` or `KEY:COLUMNS`."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from labor_cli.data import ids
from labor_cli.data.arrays import whole_numbers
from labor_cli.data.options import WrongChoice
from labor_cli.data.read import splits
from labor_cli.data.read.arrays.bundles import Bundle
from labor_cli.data.read.rows import SplitRows, VertexRows, rows_of
from labor_cli.data.read.sheets.sheet import as_ranges, select
from labor_cli.data.report import some
from labor_cli.data.store.writer import feature_rows
from labor_cli.data.tables import Table
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS, role_of
from labor_cli.errors import InputError


def _keys_and_columns(words: str) -> list[tuple[str, str]]:
    """In `x:1,3,age`, the first comma is between columns."""
    return [each.partition(":")[::2] for each in re.split(r",(?!\d)" if ":" in words else ",", words)]


def pick_columns(columns: str, width: int, where: str) -> list[int]:
    if (picked := select(columns, [""] * width)) is None:
        raise WrongChoice(f"{where} has no column {columns!r}. Its columns are 1 to {width}.")
    return picked


@dataclass(frozen=True)
class ArrayRows:
    """If they are `numbered`, as those of the graph's own file are, row `i` is that of vertex `i`."""

    name: str
    bundle: Bundle
    numbered: bool = False

    def has(self, words: str) -> bool:
        return words in self.bundle or all(key in self.bundle for key, _ in _keys_and_columns(words))

    def choices(self, words: str) -> list[tuple[str, str]]:
        """Each key with its columns. The only array of a file needs no name."""
        if words in self.bundle:
            return [(words, "")]
        if self.has(words):
            return _keys_and_columns(words)
        if len(self.bundle) > 1:
            raise WrongChoice(f"{self.name} has no array named {words!r}. It has {some([*self.bundle], 20)}.")
        return [(key, words) for key in self.bundle]

    def _about(self, *keys: str) -> str:
        return f"{self.name} ({', '.join(keys)})" if any(keys) else self.name

    def whole_array(self, key: str, vertices: Vertices) -> tuple[VertexRows, int]:
        """Its rows and their width. It may have a column for each vertex."""
        array = self.bundle[key]()
        shape, rows = array.shape, rows_of(array, self._about(key), self.numbered)
        if len(shape) != 2:
            return rows, 1
        if shape[0] != vertices.count and (shape[0] == 1 or (self.numbered and shape[1] == vertices.count)):
            about = f"{rows.about}, transposed"
            return replace(rows, count=shape[1], chunks=lambda: [array.read().T], about=about), shape[0]
        return rows, shape[1]

    def _values(self, key: str, words: str, has_ids: bool, vertices: Vertices) -> tuple[VertexRows, int]:
        rows, width = self.whole_array(key, vertices)
        columns = pick_columns(words, width, rows.where) if words else []
        name = key if self.numbered else ":".join(filter(None, [self.name, key]))
        is_named = bool(words or (key and width == 1))  # A whole matrix is no choice of columns.
        rows = replace(rows, naming=f"{name}:{1 + has_ids}-", named=rows.named if is_named else ())
        if has_ids:
            keys = whole_numbers(rows.only([0]).whole().ravel(), rows.where).astype(np.int64)
            rows = replace(rows, keys=pa.array(keys), about=f"{rows.about}, by the ids in its first column")
            columns = columns or list(range(1, width))
        elif columns:
            rows = replace(rows, about=f"{rows.about}, column {as_ranges(columns)}")
        return rows.only(columns), len(columns) or width

    def labels(self, table: Table, vertices: Vertices) -> VertexRows:
        return self._values(*self.choices(table.target)[0], bool(table.key), vertices)[0]

    def features(self, table: Table, vertices: Vertices) -> VertexRows:
        """Several arrays stand side by side."""
        choices = self.choices(",".join(table.features))
        pieces = [self._values(*each, bool(table.key), vertices) for each in choices]
        found, widths = zip(*pieces, strict=True)
        if len(found) == 1:
            return found[0]
        if len({rows.count for rows in found}) > 1:
            raise InputError(f"{some([rows.where for rows in found])} differ in their numbers of rows.")
        return replace(
            found[0],
            about=self._about(*(key for key, _ in choices)),
            chunks=lambda: [np.hstack([feature_rows(rows.whole(), rows.where) for rows in found])],
            naming=",".join(rows.naming for rows in found),
            named=set(np.flatnonzero(np.repeat([bool(rows.named) for rows in found], widths)).tolist()),
        )

    def split(self, table: Table, vertices: Vertices) -> SplitRows:
        keys = table.split.split(",")
        if len(keys) == 1 and role_of(keys[0]) != "train":
            return splits.from_words(self.whole_array(self.choices(table.split)[0][0], vertices)[0])
        parts = {part: self.choices(key)[0][0] for part, key in zip(PARTS, keys, strict=False) if key}
        arrays = {part: self.bundle[key]() for part, key in parts.items()}
        about = self._about(*parts.values())
        return {
            part: splits.from_array(array.where, about, array.read(), vertices.count, self.numbered)
            for part, array in arrays.items()
        }

    def nodes(self, table: Table, vertices: Vertices) -> VertexRows | None:
        array = self.bundle[table.key]()
        if len(array.shape) != 1 or (values := array.read()).dtype.kind not in "iuUSO":
            return None
        rows = splits.from_ids(array.where, self._about(table.key), ids.from_array(values))
        return replace(rows, only_ids=True)
