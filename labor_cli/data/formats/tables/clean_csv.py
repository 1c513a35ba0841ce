"""Text that needs none of our rules, which pyarrow parses several times as fast.

A block is clean if every line has the same number of cells, and each cell holds only ASCII letters, digits
and a few marks. So it has no quotes, blanks or comments, and there is only one way to read it.
"""

import string
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

_DIGITS = string.digits.encode()
_OTHERS = (string.ascii_letters + "_.+-@").encode()
_BYTES_PER_THREAD = 1 << 18


def _has_leading_zero(block: bytes) -> bool:
    """`007` is an id of its own, and must stay text. The block's cells are all digits."""
    digits = np.frombuffer(block, np.uint8) - np.uint8(ord("0"))
    starts_one = digits[:-1] == 0
    starts_one &= digits[1:] < 10
    starts_one[1:] &= digits[:-2] >= 10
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
    not_digits = block.translate(None, _DIGITS + b"\n" + separator.encode())
    if not_digits.translate(None, _OTHERS):
        return None
    name = max(header, key=len).lower().encode() if header else None
    if name is not None and (not_digits or not name[:1].isalpha()) and name in block.lower():
        return None
    if not (not_digits or _has_leading_zero(block)) and (
        found := _parse(block, separator, width, pa.int64())
    ):
        return found
    found = _parse(block, separator, width, pa.string())
    return found if found and all(pc.min(pc.binary_length(each)).as_py() for each in found) else None
