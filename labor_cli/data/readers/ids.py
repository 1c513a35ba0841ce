"""From the ids in a user's files to vertex numbers, which follow the ids' sorted order."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.readers.lines import mask
from labor_cli.graph import Array

_INTEGER = r"^(0|-?[1-9]\d*)$"
_REAL = r"^[+-]?(\d+\.\d*|\d+(\.\d*)?[eE][+-]?\d{1,3})$"
_ROUNDED_BY_SPREADSHEET = r"\d\.\d{4,5}E\+1[1-9]"
_STRAIGHT = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")


class DoubtfulId(Exception):
    """An id that is more likely a fault in the file than a name."""

    def __init__(self, spelling: str, reason: str) -> None:
        self.spelling, self.reason = spelling, reason


def _whole(spelling: str, strict: bool) -> str:
    """`7.0` and `7.000e+00`, which pandas and NumPy write for an integer, as `7`."""
    value = Decimal(spelling)
    if value != value.to_integral_value():
        if strict:
            raise DoubtfulId(spelling, "is not a whole number")
        return spelling
    if abs(value) >= 2**53 or re.fullmatch(_ROUNDED_BY_SPREADSHEET, spelling):
        raise DoubtfulId(spelling, "has been through floating point, and has lost digits. Save ids as text")
    return str(int(value))


def _names(spellings: Any, strict: bool) -> Any:
    """Composed and decomposed accents are the same, as are plain and no-break spaces."""
    odd = ~mask(pc.string_is_ascii(spellings))
    names = [
        unicodedata.normalize("NFC", name).replace("\xa0", " ") for name in spellings.filter(odd).to_pylist()
    ]
    spellings = pc.replace_with_mask(spellings, pa.array(odd), pa.array(names, spellings.type))
    typeset = {name.translate(_STRAIGHT): name for name in names if name != name.translate(_STRAIGHT)}
    twins = spellings.filter(pc.is_in(spellings, pa.array(list(typeset), spellings.type)))
    if strict and len(twins):
        raise DoubtfulId(
            typeset[twins[0].as_py()], f"differs from {twins[0].as_py()!r} only in its quotes or dashes"
        )
    return spellings


def canonical(spellings: Any, strict: bool) -> Any:
    """One spelling per id. If `strict`, a stray word among numbers is refused, as is a fraction."""
    integers = mask(pc.match_substring_regex(spellings, _INTEGER))
    if integers.all():
        return spellings
    reals = mask(pc.match_substring_regex(spellings, _REAL))
    words = ~(reals | mask(pc.match_substring_regex(spellings, r"^\d+$")) | integers)
    if words.any():
        if strict and words.sum() <= max(2, len(words) // 100) and 2 * words.sum() < len(words):
            raise DoubtfulId(
                spellings[int(np.argmax(words))].as_py(), "is not a number, as the other ids are"
            )
        return _names(spellings, strict)
    wholes = [_whole(spelling, strict) for spelling in spellings.filter(reals).to_pylist()]
    return pc.replace_with_mask(spellings, pa.array(reals), pa.array(wholes, spellings.type))


def number(ids: Any) -> tuple[Array, Array]:
    """The distinct `ids` in order, as int64 if all fit, and the position of each of `ids` among them.

    Text is ordered by length first, so that `n9` precedes `n10` and integers of any size keep their order.
    """
    if pc.all(pc.match_substring_regex(ids, _INTEGER)).as_py():
        try:
            return np.unique(mask(ids.cast(pa.int64())), return_inverse=True)
        except pa.ArrowInvalid:
            pass
    distinct = pc.unique(ids)
    keys = pa.table({"length": pc.utf8_length(distinct), "text": distinct})
    distinct = distinct.take(pc.sort_indices(keys, [("length", "ascending"), ("text", "ascending")]))
    return np.array(distinct.to_pylist(), str), mask(pc.index_in(ids, distinct))


def as_text(ids: Array) -> Any:
    return pa.array(ids).cast(pa.large_string())
