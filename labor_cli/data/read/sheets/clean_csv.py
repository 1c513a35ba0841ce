"""Text that needs none of our rules, which pyarrow parses several times as fast.

A block is clean if every line has the same number of cells, and each cell holds only ASCII letters, digits
and a few marks, with perhaps a space or colon between them, as in a date and time. So it has no quotes,
padding or comments, and there is only one way to read it.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from labor_cli.data.read.sheets.text_rules import SEPARATORS
from labor_cli.graph import Array

_MARKS = b"_.+-@"
_LOWER_CASE = np.uint8(0x20)
_BYTES_PER_THREAD = 1 << 18


def _is_among(text: Array, first: str, count: int) -> Array:
    """Whether each byte is one of `count` in a row. NumPy lets other threads run, as `bytes` does not."""
    return text - np.uint8(ord(first)) < count


def _occurrences(text: Array, characters: bytes) -> int:
    return sum(int(np.count_nonzero(text == each)) for each in characters)


def _inner_gaps(text: Array, separator: str) -> int:
    """The colons and spaces that are part of a cell, provided that no cell begins or ends with a space."""
    if separator in (" ", ":"):
        return 0
    spaces = np.flatnonzero(text == ord(" "))
    beside = text.take([spaces - 1, spaces + 1], mode="wrap")  # A block ends with its last line's end.
    return 0 if _occurrences(beside, b"\n" + separator.encode()) else len(spaces) + _occurrences(text, b":")


def _has_leading_zero(text: Array, is_digit: Array) -> bool:
    """`007` is an id of its own, and must stay text. The cells are all digits."""
    starts_one = text[:-1] == ord("0")
    starts_one &= is_digit[1:]
    starts_one[1:] &= ~is_digit[:-2]
    return bool(starts_one.any())


def _parse(block: bytes, separator: str, width: int, kind: Any) -> list[Any] | None:
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(column_names=names, block_size=_BYTES_PER_THREAD),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, kind), null_values=[], check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return [column.combine_chunks() for column in table.columns]


def clean_columns(block: bytes, separator: str, width: int, header: list[str] | None) -> list[Any] | None:
    """Arrow arrays, of int64 if all cells are plain integers, or else of text. None unless `block` is clean.

    Nor is it clean if the `header` may be repeated in it.
    """
    if separator not in SEPARATORS or len(separator) > 1:
        return None
    text, between_cells = np.frombuffer(block, np.uint8), b"\n" + separator.encode()
    is_digit = _is_among(text, "0", 10)
    if not_digits := len(text) - np.count_nonzero(is_digit) - _occurrences(text, between_cells):
        letters = np.count_nonzero(_is_among(text | _LOWER_CASE, "a", 26))
        others = not_digits - letters - _occurrences(text, _MARKS)
        if others and others != _inner_gaps(text, separator):
            return None
    name = max(header, key=len).lower().encode() if header else None
    if name is not None and (not_digits or not name[:1].isalpha()) and name in block.lower():
        return None
    if not (not_digits or _has_leading_zero(text, is_digit)) and (
        found := _parse(block, separator, width, pa.int64())
    ):
        return found
    found = _parse(block, separator, width, pa.string())
    return found if found and all(pc.min(pc.binary_length(each)).as_py() for each in found) else None
