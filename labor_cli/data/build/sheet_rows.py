"""The rows that a `Table` names in a table of vertices, and their ids."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.data.build import memberships, vectors
from labor_cli.data.npy import read_ahead
from labor_cli.data.read import splits
from labor_cli.data.read.rows import SplitRows, VertexRows
from labor_cli.data.read.sheets.cells import LIST_GAPS, Cells, Columns, filled_items
from labor_cli.data.read.sheets.lines import BLANKS, read_lines
from labor_cli.data.read.sheets.number_marks import GROUPED, doubt_about_points
from labor_cli.data.read.sheets.sheet import Sheet, as_ranges
from labor_cli.data.read.sheets.text_rules import is_number
from labor_cli.data.read.sheets.text_sheet import TextSheet
from labor_cli.data.report import some
from labor_cli.data.tables import Table
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS, role_of, words_of
from labor_cli.errors import InputError
from labor_cli.graph import Array

_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average|count|min|max|median)?\W*", re.I)
_MOST_SUMMARIES = 5


def _sums_the_rest(sheet: Sheet, key: int) -> bool:
    """Whether the last row sums up the first columns of numbers, as a total in any language does."""
    numeric = [c for c in range(sheet.width) if c != key and all(map(is_number, sheet.sample_of(c)))][:5]
    if not numeric or len(sheet.sample) < 5:
        return False
    try:
        values = np.concatenate([sheet.values(block) for block in sheet.typed_blocks(numeric)], dtype=float)
    except InputError:
        return False
    are_many = (np.count_nonzero(values[:-1], axis=0) > 2).any()
    return bool(are_many and np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-4, atol=0))


def _without_totals(sheet: Sheet, key: int, spellings: Any, vertices: Vertices) -> Any:
    """The spellings, without those of the rows at the end that sum up the others."""
    count = len(spellings)
    while count > max(1, len(spellings) - _MOST_SUMMARIES):
        name = spellings[count - 1].as_py()
        if vertices.has(name):
            break
        is_sum = count == len(spellings) and not is_number(name) and _sums_the_rest(sheet, key)
        if not (is_sum or _SUMMARY.fullmatch(name)):
            break
        if vertices.has_text and not is_sum and name.isalpha() and "total" not in name.lower():
            raise InputError(
                f"{sheet.path} ends in a row {name!r}, which may be a vertex or sum up the others. If it is "
                "a vertex, move it above another row; if not, remove it."
            )
        count -= 1
    if names := ", ".join(map(repr, spellings[count:].to_pylist())):
        sheet.remarks["totals"] = (
            f"{sheet.path} ends in {names}, which sums up the other rows and is left out."
        )
    return spellings[:count]


def _aliases_for(sheet: Sheet, column: int, key: str, vertices: Vertices) -> Iterator[str]:
    """The attributes of the vertices that the column may hold in place of their ids, the likeliest first."""
    name = sheet.names[column].lower()
    if name in vertices.aliases and (name != "id" or key.lower() == "id"):
        yield name
    with suppress(ids.DoubtfulId):
        if vertices.aliases and (vertices.find(ids.canonical(sheet.whole_column(column))) < 0).any():
            yield from vertices.aliases


def _row_ids(sheet: Sheet, key: str, vertices: Vertices) -> tuple[Any, str]:
    """Those in the column that `key` names, and words for the account."""
    column = sheet.chosen_columns(key)[0]
    spellings, about = sheet.whole_column(column), f", by the ids in {sheet.title(column)}"
    for alias in _aliases_for(sheet, column, key, vertices) if sheet.width > 1 else ():
        if (keys := vertices.by_alias(alias, spellings)) is not None:
            return keys, f"{about}, which are the vertices' {alias!r}"
    keys = ids.keys_of(_without_totals(sheet, column, spellings, vertices), sheet.path)
    if sheet.hidden and column == 0 and vertices.has_text:
        raise InputError(sheet.about_hidden("a row"))
    return keys, about


def holds_lists(sheet: Sheet, column: int) -> bool:
    """As `[0.5, 1]` or `1,0,0`. In `0,5` and `1,234.5` the comma is a number's own."""
    cells = sheet.filled_cells(column)
    pieces = [re.split(LIST_GAPS, cell.strip("[]() ")) for cell in cells[:30]]
    if not cells or not all(is_number(piece) or not piece for each in pieces for piece in each):
        return False
    if any(cell.startswith("[") for cell in cells):
        return True
    if words_of(sheet.names[column])[:1] in (["feat"], ["feature"], ["features"]) and sheet.separator == ",":
        return any("," in cell for cell in cells)
    negative = r"\([\d.]+\)"
    if any(map(is_number, cells)):  # Beside plain numbers, brackets are an accountant's minus sign.
        negative = r"\(.*\)"
    return not all(
        is_number(cell) or GROUPED.fullmatch(cell) or re.fullmatch(negative, cell) for cell in cells
    )


def are_triplets(sheet: Sheet) -> bool:
    """Rows of a vertex, a feature's number and perhaps its value."""
    if sheet.width not in (2, 3) or not sheet.header or not all(map(str.isdecimal, sheet.sample_of(1))):
        return False
    vertex, feature = sheet.names[0], words_of(sheet.names[1])
    if (vertex.lower(), feature) in (("row", ["col"]), ("row", ["column"]), ("i", ["j"])):
        return True
    about_a_feature = feature[:1] in (["feature"], ["feat"], ["attribute"], ["attr"], ["word"], ["term"])
    repeats = len(set(sheet.sample_of(0))) < len(sheet.sample)
    numbers_features = about_a_feature and (repeats or feature[-1] in ("id", "idx", "index"))
    return numbers_features and role_of(vertex) != "features"


class SheetRows:
    """A graph's own attributes come with their `keys`. Rows that are `numbered` need none."""

    def __init__(self, name: str, sheet: Sheet, keys: Any = None, numbered: bool = False) -> None:
        self.name, self.sheet, self._own_keys, self._numbered = name, sheet, keys, numbered
        self._keys: dict[str, tuple[Any, str]] = {}

    def keys(self, key: str, vertices: Vertices) -> tuple[Any, str]:
        """The rows' ids or None, and words that say where those are. `key` names their column."""
        if key and key not in self._keys:
            self._keys[key] = _row_ids(self.sheet, key, vertices)
        return self._keys.get(key, (self._own_keys, ""))

    def _described(self, table: Table, columns: list[int], vertices: Vertices) -> VertexRows:
        """The rows, as yet without their values."""
        sheet, (keys, by_ids) = self.sheet, self.keys(table.key, vertices)
        if len(columns) > (8 if sheet.header else 3):
            titles = f"{len(columns):,} columns, {sheet.title(columns[0])} to {sheet.title(columns[-1])}"
        else:
            titles = some([*map(sheet.title, columns)], 8)
        count = sheet.count_rows() if keys is None else len(keys)
        about = f"{self.name} ({titles}){by_ids}"
        return VertexRows(str(sheet.path), about, count, list, keys, self._numbered)

    def _blocks(self, columns: list[int], count: int) -> Iterator[Cells | Columns]:
        for cells in self.sheet.typed_blocks(columns):
            if count > 0:
                yield cells.head(count)
            count -= len(cells)
        self.sheet.check_doubts(has_numbers=True)

    def _numbers(self, rows: VertexRows, columns: list[int], finite: bool = True) -> VertexRows:
        def chunks() -> Iterator[Array]:
            for cells in self._blocks(columns, rows.count):
                values = self.sheet.values(cells)
                if finite and not (sound := np.abs(values) <= np.finfo(np.float32).max).all():
                    row, at = np.argwhere(~sound)[0]
                    title = self.sheet.title(columns[at])
                    fault = f"{cells.where(row)}: a feature is missing or not finite, in {title}."
                    way_out = " Fill it in, or name other columns in --features-from."
                    raise InputError(fault + way_out if len(columns) > 1 else fault)
                yield values

        names = [self.sheet.names[column] or str(column + 1) for column in columns]
        return replace(rows, chunks=lambda: read_ahead(chunks()), names=names)

    def _lists(self, rows: VertexRows, column: int) -> VertexRows:
        values, lengths = [], []
        for block in self._blocks([column], rows.count):
            cells = block.as_cells()
            texts = pc.utf8_trim(cells.values, "[]() \t")
            items, owners = filled_items(pc.split_pattern_regex(texts, LIST_GAPS))
            values.append(replace(cells, values=items, lines=cells.lines[owners]).numbers(np.float64).ravel())
            lengths.append(np.bincount(owners, minlength=len(cells)))
        return vectors.from_lists(rows, np.concatenate(values), np.concatenate(lengths))

    def _texts(self, rows: VertexRows, column: int, vertices: Vertices) -> VertexRows:
        words = self.sheet.whole_column(column)[: rows.count]
        self.sheet.check_doubts(has_numbers=False)
        if self.sheet.width == 1 and rows.keys is None:
            words = _with_empty_rows(self.sheet, words, vertices.count)
        return rows.with_values(from_arrow(words))

    def labels(self, table: Table, vertices: Vertices) -> VertexRows:
        rows = self._described(table, columns := self.sheet.chosen_columns(table.target), vertices)
        if len(columns) > 1:
            return self._numbers(rows, columns, finite=False)
        if holds_lists(self.sheet, columns[0]):
            return self._lists(rows, columns[0])
        rows = self._texts(rows, columns[0], vertices)
        for cells in self.sheet.blocks(columns) if self.sheet.separator == ";" else ():
            if doubt := doubt_about_points(cells, False, ";"):
                raise InputError(doubt)
        if listed := memberships.from_lists(rows):
            return listed
        return (self.sheet.width == 2 and memberships.from_rows(rows)) or rows

    def features(self, table: Table, vertices: Vertices) -> VertexRows:
        columns = self.sheet.chosen_columns(",".join(table.features))
        rows, naming = self._described(table, columns, vertices), self._naming(columns)
        if table.key and columns == list(range(1, self.sheet.width)) and are_triplets(self.sheet):
            return replace(vectors.from_triplets(self._numbers(rows, columns)), naming=naming)
        lists = [column for column in columns if holds_lists(self.sheet, column)]
        scalars = [column for column in columns if column not in lists]
        pieces = [self._numbers(rows, scalars)] if scalars else []
        pieces += [self._lists(rows, column) for column in lists]
        if len(pieces) > 1:
            pieces = [rows.with_values(np.hstack([piece.whole() for piece in pieces]))]
        return replace(pieces[0], naming=naming)

    def _naming(self, columns: list[int]) -> str:
        words = [self.sheet.names[column] or str(column + 1) for column in columns]
        said = ",".join(words) if self.sheet.header and len(words) <= 8 else as_ranges(columns)
        return said if self._own_keys is not None else f"{self.name}:{said}"

    def split(self, table: Table, vertices: Vertices) -> SplitRows:
        if table.part:
            return {table.part: replace(self.nodes(table, vertices), about=self.name)}
        words = [table.split] if table.split in self.sheet.names else table.split.split(",")
        places = [
            column for word in words for column in (self.sheet.chosen_columns(word) if word else [None])
        ]
        by_part = {part: column for part, column in zip(PARTS, places, strict=False) if column is not None}
        described = self._described(table, list(by_part.values()), vertices)
        columns = [self._texts(described, column, vertices) for column in by_part.values()]
        if len(places) == 1 and role_of(self.sheet.names[by_part["train"]]) != "train":
            return splits.from_words(columns[0])
        masks = [splits.truths(rows.whole(), rows.where) for rows in columns]
        flags = dict(zip(by_part, masks, strict=True))
        if "train" not in flags:  # GraphSAGE marks the other two.
            flags["train"] = ~(flags["val"] | flags["test"])
        return {part: columns[0].with_values(flag) for part, flag in flags.items()}

    def nodes(self, table: Table, vertices: Vertices) -> VertexRows:
        """The vertices that the table lists."""
        sheet, (keys, _) = self.sheet, self.keys(table.key, vertices)
        about = f"{self.name} ({sheet.title(sheet.chosen_columns(table.key)[0])})"
        return VertexRows.of(sheet.path, about, np.ones(len(keys), bool), keys, only_ids=sheet.width == 1)


def _with_empty_rows(sheet: Sheet, words: Any, count: int) -> Any:
    """A single column with its empty lines put back, if that gives each of `count` vertices a row."""
    if len(words) >= count or not isinstance(sheet, TextSheet):
        return words
    blocks = [block.without_comments() for block in read_lines(sheet.path, keep_empty=True)]
    lines = pc.utf8_trim(pa.concat_arrays([block.text for block in blocks]), BLANKS + '"').to_pylist()
    if sheet.header:
        lines = lines[lines.index(sheet.header[0]) + 1 :] if sheet.header[0] in lines else []
    while len(lines) > count and not lines[-1]:
        lines.pop()
    return pa.array(lines) if len(lines) == count else words
