"""The ids in a table that describes vertices. It may name them by an attribute, and end in totals."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from labor_cli.data import ids
from labor_cli.data.read.sheets.column_names import chosen_columns
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.sheets.text_rules import is_number
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError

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


def row_ids(sheet: Sheet, key: str, vertices: Vertices) -> tuple[Any, str]:
    """Those in the column that `key` names, and words for the account."""
    column = chosen_columns(sheet, key)[0]
    spellings, about = sheet.whole_column(column), f", by the ids in {sheet.title(column)}"
    for alias in _aliases_for(sheet, column, key, vertices) if sheet.width > 1 else ():
        if (keys := vertices.by_alias(alias, spellings)) is not None:
            return keys, f"{about}, which are the vertices' {alias!r}"
    keys = ids.keys_of(_without_totals(sheet, column, spellings, vertices), sheet.path)
    if sheet.hidden and column == 0 and vertices.has_text:
        raise InputError(sheet.about_hidden("a row"))
    return keys, about
