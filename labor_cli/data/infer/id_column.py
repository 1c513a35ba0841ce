"""Which column of a table holds the vertices' ids. Its values decide, and its name only settles a tie."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import count_distinct, from_arrow
from labor_cli.data.build.placing import base_shown_by
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.sheets.text_rules import is_number
from labor_cli.data.report import some
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import is_id_name, is_index_name, role_of, words_of
from labor_cli.errors import InputError
from labor_cli.graph import Array

MATCH = 0.9
"""The share of a column's values that must be vertices, or of the vertices that must be in it."""
_MOST_TRIED = 8
_FEW_ROWS = 10
"""In fewer rows than this, any column may match by chance."""


class _Tried(NamedTuple):
    column: int
    keys: Any
    hits: int


def _counts_rows(keys: Any) -> bool:
    steps = np.arange(len(keys))
    return not ids.is_text(keys) and any((from_arrow(keys) == steps + at).all() for at in (0, 1))


def _is_row_numbers(sheet: Sheet, column: int, keys: Any) -> bool:
    """As pandas and R write them."""
    return bool(sheet.header) and is_index_name(sheet.names[column]) and _counts_rows(keys)


def _is_rank(sheet: Sheet, column: int) -> bool:
    return "rank" in words_of(sheet.names[column])


def _could_be_ids(cells: list[str], vertices: Vertices) -> bool:
    """Ids differ from row to row, though a few rows may repeat by mistake, and are no fractions."""
    if len(set(cells)) < MATCH * len(cells):
        return False
    fractions = (is_number(cell) and float(cell.replace(",", ".")) % 1 for cell in cells)
    return vertices.has_text or not any(fractions)


def _trials(sheet: Sheet, vertices: Vertices, taken: Collection[int]) -> list[_Tried]:
    columns = [
        column
        for column, name in enumerate(sheet.names)
        if column not in taken
        and (column == 0 or role_of(name) not in ("features", "labels") or vertices.has_text)
        and _could_be_ids(sheet.sample_of(column), vertices)
    ]
    columns = sorted(columns, key=lambda column: column > 0 and not is_id_name(sheet.names[column]))
    found = []
    for column, spellings in sheet.whole_columns(columns[:_MOST_TRIED]).items():
        with suppress(ids.DoubtfulId):
            keys = ids.canonical(spellings)
            vertex = vertices.find(keys)
            found.append(_Tried(column, keys, count_distinct(vertex[vertex >= 0])))
    return found


def _matches(each: _Tried, sheet: Sheet, vertices: Vertices) -> bool:
    if _is_row_numbers(sheet, each.column, each.keys):
        return each.hits == len(each.keys)  # Row numbers that are not all vertices say nothing.
    is_marked = is_id_name(name := sheet.names[each.column]) or name == "__index_level_0__"
    if len(each.keys) < _FEW_ROWS and each.column and not is_marked:
        return each.hits == len(each.keys) and ids.is_text(each.keys)
    slack = 1 if ids.is_text(each.keys) and each.hits > 1 else 0  # A header, or a row of totals.
    return each.hits >= min(MATCH * vertices.count, MATCH * (len(each.keys) - slack))


def _best(matching: list[_Tried], sheet: Sheet) -> _Tried:
    def is_index(each: _Tried) -> bool:
        """Row numbers, in either direction, say less than any other column."""
        return any(_is_row_numbers(sheet, each.column, keys) for keys in (each.keys, each.keys[::-1]))

    matching = [each for each in matching if not is_index(each)] or matching
    matching = [each for each in matching if is_id_name(sheet.names[each.column])] or matching
    matching = [each for each in matching if not _is_rank(sheet, each.column)] or matching
    most = max(each.hits for each in matching)
    first, *others = [each for each in matching if each.hits == most]
    if any(not pc.all(pc.equal(*ids.alike(first.keys, each.keys))).as_py() for each in others):
        titles = [sheet.title(each.column) for each in (first, *others)]
        raise InputError(f"{sheet.path}: the ids may be in {some(titles)}. Name one in --id-column.")
    return first


def _unmatched(sheet: Sheet, tried: list[_Tried], taken: Collection[int]) -> int | None:
    """A column that is meant as ids, though the graph has others. Joining by it then names the mismatch."""
    for column in sorted({0, *(each.column for each in tried)}):
        if column not in taken and is_id_name(sheet.names[column]):
            return column
    first = next((each for each in tried if each.column == 0), None)
    if not first or role_of(sheet.names[0]) or _is_row_numbers(sheet, 0, first.keys) or _is_rank(sheet, 0):
        return None
    is_text = not all(map(is_number, sheet.sample_of(0)))
    are_enough = len(first.keys) >= (4 * _FEW_ROWS if sheet.header else 3)
    return 0 if is_text or are_enough else None


def _repeats_ids(sheet: Sheet, vertices: Vertices) -> bool:
    """Whether the first column names most vertices, and nothing else, in more or fewer rows than that."""
    if not vertices.has_text and not all(map(str.isdecimal, sheet.sample_of(0))):
        return False
    with suppress(ids.DoubtfulId):
        found = vertices.find(ids.canonical(sheet.whole_column(0)))
        are_most = count_distinct(found) >= max(_FEW_ROWS, vertices.count / 2)
        return len(found) != vertices.count and are_most and bool((found >= 0).all())
    return False


def find_id_column(sheet: Sheet, vertices: Vertices, taken: Collection[int]) -> int | None:
    """None if the rows have no ids. The columns `taken` are known to hold something else."""
    tried = _trials(sheet, vertices, taken)
    if matching := [each for each in tried if _matches(each, sheet, vertices)]:
        return _best(matching, sheet).column
    found = _unmatched(sheet, tried, taken)
    return 0 if found is None and 0 not in taken and _repeats_ids(sheet, vertices) else found


def is_doubtful(sheet: Sheet, column: int, keys: Any, vertices: Vertices) -> bool:
    """Ids that count up have the values of a rank. They come first, or the header declares them."""
    is_first = all(map(is_index_name, sheet.names[:column])) if sheet.header else not column
    is_marked = is_id_name(name := sheet.names[column]) or name == "__index_level_0__"
    is_whole = len(keys) >= vertices.count and not vertices.has_text and not ids.is_text(keys)
    is_order = is_whole and base_shown_by(from_arrow(keys), len(keys)) is not None and not _counts_rows(keys)
    return is_order and (_is_rank(sheet, column) or not (is_first or is_marked))


def by_alias(sheet: Sheet, key: int | None, vertices: Vertices) -> int | None:
    """A column that has the name and the values of an attribute of the vertices goes before the `key`."""
    names = [name.lower() for name in sheet.names]
    trials = [(at, name) for at, name in enumerate(names) if name in vertices.aliases and name != "id"]
    trials += [(0, alias) for alias in vertices.aliases] if key is None else []
    fitting = (at for at, alias in trials if vertices.by_alias(alias, sheet.whole_column(at)) is not None)
    return next(fitting, key)


def may_be_the_other_id(sheet: Sheet, key: int, keys: Any, vertices: Vertices) -> bool:
    """Whether a column called id fits both the vertices' labels, which name them, and their own ids."""
    if sheet.names[key].lower() != "id" or "id" not in vertices.aliases:
        return False
    other = vertices.by_alias("id", sheet.whole_column(key))
    return other is not None and other.to_pylist() != keys.to_pylist()


def are_shuffled_ids(column: Array, vertices: Vertices) -> bool:
    """Whether an array's first column holds every vertex's id once."""
    if len(column) < _FEW_ROWS or not (np.abs(column) < 2**53).all() or (column != np.floor(column)).any():
        return False
    keys = pa.array(column.astype(np.int64))
    found = vertices.find(keys)
    return count_distinct(found[found >= 0]) == vertices.count and len(pc.unique(keys)) == len(keys)
