"""Labels that are written as a row, or an item of a list, for each class that a vertex belongs to."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids, limits
from labor_cli.data.arrays import from_arrow
from labor_cli.data.read.rows import VertexRows
from labor_cli.data.read.sheets.lines import read_lines
from labor_cli.data.read.sheets.text_rules import is_missing
from labor_cli.errors import InputError

_FEW = 3
"""Fewer vertices with several classes than this, or than one in a hundred, are taken for a mistake."""
NO_CLASS = "\0"
"""Says that a vertex belongs to none of the classes. An empty cell says that its classes are not known."""
_MOST_CELLS = 2 * 10**9


def from_pairs(keys: Any, classes: Any, where: str, about: str) -> VertexRows:
    """A column of zeros and ones for each class. The vertex `keys[i]` belongs to `classes[i]`."""
    known = [name for name in classes.unique().to_pylist() if not is_missing(name)]
    limits.check_classes(where, len(known))
    names = ids.in_order(pa.array([name for name in known if name != NO_CLASS], "str"))
    encoded, columns = pc.dictionary_encode(keys), from_arrow(pc.index_in(classes, names).fill_null(-1))
    if not 0 < len(encoded.dictionary) * len(names) <= _MOST_CELLS:
        raise InputError(f"{where} has {len(names):,} classes for {len(encoded.dictionary):,} vertices.")
    matrix = np.zeros((len(encoded.dictionary), len(names)), np.uint8)
    matrix[from_arrow(encoded.indices)[columns >= 0], columns[columns >= 0]] = 1
    blank = np.ones(len(matrix), bool)
    blank[from_arrow(encoded.indices)[from_arrow(pc.is_in(classes, pa.array(known, "str")))]] = False
    return VertexRows.of(
        where, about, matrix, encoded.dictionary, names=names.to_pylist(), sparse=True, blank=blank
    )


def _as_lists(rows: VertexRows) -> Any:
    """From cells such as `Comedy|Drama`; or `['Comedy', 'Drama']`, if all have brackets."""
    cells = pa.array(rows.whole(), pa.string())
    if not all(cell[:1] + cell[-1:] == "[]" or is_missing(cell) for cell in cells.unique().to_pylist()):
        return pc.split_pattern(cells, "|")
    cells = pc.if_else(pc.equal(cells, "[]"), NO_CLASS, pc.utf8_trim(cells, "[]'\" "))
    return pc.split_pattern_regex(cells, r"""['"]?,\s*['"]?|['"]\s+['"]""")


def from_rows(rows: VertexRows) -> VertexRows | None:
    """None unless many vertices have several rows, with different classes."""
    if rows.keys is None or len(vertices := rows.keys.unique()) == rows.count:
        return None
    classes = pa.array(rows.whole(), pa.string())
    pairs = pa.table({"id": rows.keys, "class": classes})
    counts = pairs.group_by("id").aggregate([("class", "count_distinct")])["class_count_distinct"]
    if np.count_nonzero(from_arrow(counts) > 1) < max(_FEW, len(vertices) / 100):
        return None
    return from_pairs(rows.keys, classes, rows.where, f"{rows.about}, as a row for each class of a vertex")


def from_lists(rows: VertexRows) -> VertexRows | None:
    """None unless several cells list more than one class."""
    lists = _as_lists(rows)
    if np.count_nonzero(from_arrow(pc.list_value_length(lists)) > 1) < _FEW:
        return None
    classes, about = pc.utf8_trim_whitespace(lists.flatten()), f"{rows.about}, as lists of classes"
    found = from_pairs(pc.list_parent_indices(lists), classes, rows.where, about)
    return replace(found, keys=rows.keys, numbered=rows.numbered)


def ragged_lines(path: Path) -> dict[str, list[str]] | None:
    """Each id's classes, if the lines are an id and any number of classes, all of them whole numbers."""
    with closing(read_lines(path)) as blocks:
        head = next(blocks, None)
    rows = [] if head is None else [line.split() for line in head.text[:1000].to_pylist()]
    lengths = np.array([len(row) for row in rows] or [0])
    are_whole = all(word.isdecimal() for row in rows for word in row)
    if not are_whole or np.count_nonzero(lengths > max(2, lengths.min())) < _FEW:
        return None
    rows = [line.split() for block in read_lines(path) for line in block.without_comments().text.to_pylist()]
    if len(found := {row[0]: row[1:] for row in rows}) < len(rows):
        raise InputError(f"{path} has more than one line for some of its ids.")
    return found
