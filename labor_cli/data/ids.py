"""The ids in a user's files, as Arrow arrays: of int64 where all are integers that fit, and else of text."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.errors import InputError
from labor_cli.graph import Array

_INTEGER = r"^(0|-?[1-9]\d*)$"
_REAL = r"^[+-]?(\d+\.\d*|\d+(\.\d*)?[eE][+-]?\d{1,3})$"
_ROUNDED_BY_SPREADSHEET = r"\d\.\d{4,5}E\+1[1-9]"
_STRAIGHT = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")


class DoubtfulId(Exception):
    """An id that is more likely a fault in the file than a name."""

    def __init__(self, spelling: str, reason: str, may_be_meant: bool = True) -> None:
        self.spelling, self.reason, self.may_be_meant = spelling, reason, may_be_meant


def _whole(spelling: str, strict: bool) -> str:
    """`7.0` and `7.000e+00`, which pandas and NumPy write for an integer, as `7`."""
    value = Decimal(spelling)
    if value != value.to_integral_value():
        if strict:
            raise DoubtfulId(spelling, "is not a whole number")
        return spelling
    if abs(value) >= 2**53 or re.fullmatch(_ROUNDED_BY_SPREADSHEET, spelling):
        raise DoubtfulId(
            spelling, "has been through floating point, and has lost digits. Save ids as text", False
        )
    return str(int(value))


def _names(spellings: Any, strict: bool) -> Any:
    """Composed and decomposed accents are the same, as are plain and no-break spaces."""
    odd = ~from_arrow(pc.string_is_ascii(spellings))
    names = [
        unicodedata.normalize("NFC", name).replace("\xa0", " ") for name in spellings.filter(odd).to_pylist()
    ]
    spellings = pc.replace_with_mask(spellings, pa.array(odd), pa.array(names, spellings.type))
    misread = {name.encode().decode("cp1252", "replace"): name for name in names if not name.isascii()}
    for name in misread.keys() & names:
        raise DoubtfulId(
            misread[name],
            f"is also there as {name!r}, so its file mixes two encodings. Save it as UTF-8",
            False,
        )
    typeset = {name.translate(_STRAIGHT): name for name in names if name != name.translate(_STRAIGHT)}
    twins = spellings.filter(pc.is_in(spellings, pa.array(list(typeset), spellings.type)))
    if strict and len(twins):
        raise DoubtfulId(
            typeset[twins[0].as_py()], f"differs from {twins[0].as_py()!r} only in its quotes or dashes"
        )
    return spellings


def _one_spelling(spellings: Any, strict: bool) -> Any:
    words = ~from_arrow(pc.match_substring_regex(spellings, rf"{_INTEGER}|{_REAL}|^\d+$"))
    if words.any():
        if strict and words.sum() <= max(2, len(words) // 100) and 2 * words.sum() < len(words):
            raise DoubtfulId(
                spellings[int(np.argmax(words))].as_py(), "is not a number, as the other ids are"
            )
        return _names(spellings, strict)
    reals = from_arrow(pc.match_substring_regex(spellings, _REAL))
    wholes = [_whole(spelling, strict) for spelling in spellings.filter(reals).to_pylist()]
    return pc.replace_with_mask(spellings, pa.array(reals), pa.array(wholes, spellings.type))


def as_integers(spellings: Any) -> Any:
    """None unless every spelling is an int64's own, with no leading zero or plus sign."""
    if pc.all(pc.ascii_is_decimal(spellings)).as_py():  # Far quicker than the pattern.
        is_plain = pc.sum(pc.starts_with(spellings, "0")) == pc.sum(pc.equal(spellings, "0"))
    else:
        is_plain = pc.all(pc.match_substring_regex(spellings, _INTEGER), min_count=0).as_py()
    try:
        return spellings.cast(pa.int64()) if is_plain else None
    except pa.ArrowInvalid:
        return None


def is_text(ids: Any) -> bool:
    return not pa.types.is_integer(ids.type)


def as_text(ids: Any) -> Any:
    return ids.cast(pa.large_string())


def in_hexadecimal(column: Any) -> Any:
    """Bytes that are no text, as Parquet keeps a UUID. Any other column stays as it is."""
    if "binary" in str((column := getattr(column, "storage", column)).type):
        try:
            return column.cast(pa.string())
        except pa.ArrowInvalid:
            return pa.array([(each or b"").hex() for each in column.to_pylist()], pa.string())
    return column


def canonical(spellings: Any, strict: bool = False) -> Any:
    """One form per id. If `strict`, a stray word among numbers is refused, as is a fraction."""
    if not is_text(spellings):
        return spellings
    if (integers := as_integers(spellings)) is None:
        spellings = _one_spelling(as_text(spellings), strict)
        integers = as_integers(spellings)
    return spellings if integers is None else integers


def keys_of(spellings: Any, where: object, strict: bool = False) -> Any:
    try:
        return canonical(spellings, strict)
    except DoubtfulId as doubt:
        raise InputError(f"{where}: the id {doubt.spelling[:40]!r} {doubt.reason}.") from None


def alike(*arrays: Any) -> list[Any]:
    """The arrays in one type."""
    return list(map(as_text, arrays)) if any(map(is_text, arrays)) else list(arrays)


def in_order(ids: Any) -> Any:
    """The distinct ids. Text is ordered by length first: `n9` precedes `n10`, and 99 precedes 100."""
    if not is_text(ids):
        ordered = np.sort(from_arrow(ids))
        return pa.array(ordered[np.append(True, ordered[1:] != ordered[:-1])])
    distinct = pc.unique(ids)
    keys = pa.table({"length": pc.utf8_length(distinct), "text": distinct})
    return distinct.take(pc.sort_indices(keys, [("length", "ascending"), ("text", "ascending")]))


def from_array(values: Array) -> Any:
    """Numbers or names as text."""
    return pa.array(values if values.dtype == object else values.astype(str), pa.string())


def as_array(ids: Any) -> Array:
    """Text is held in NumPy's usual strings, unless a few long ones would make all of them long."""
    if not is_text(ids):
        return from_arrow(ids)
    lengths = from_arrow(pc.utf8_length(ids))
    longest = int(lengths.max(initial=1))
    is_even = longest * len(ids) <= 2 * int(lengths.sum()) + 8 * len(ids)
    names = np.empty(len(ids), f"U{longest}" if is_even else np.dtypes.StringDType())
    for at in range(0, len(ids), 1 << 16):
        names[at : at + (1 << 16)] = ids[at : at + (1 << 16)].to_pylist()
    return names
