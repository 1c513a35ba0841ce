"""The forms in which a split is written: words, masks and lists of ids."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data import ids
from labor_cli.data.arrays import whole_numbers
from labor_cli.data.ids import keys_of
from labor_cli.data.read.rows import SplitRows, VertexRows
from labor_cli.data.read.sheets.sheet import as_texts
from labor_cli.data.read.sheets.text_rules import is_missing
from labor_cli.data.vocabulary import PARTS, role_of
from labor_cli.errors import InputError
from labor_cli.graph import Array

FIRST_OF_SEVERAL = "(the first of several splits)"
_SHORT = {"tr": "train", "va": "val", "te": "test"}
_NO_PART = ("none", "other", "unused", "unassigned", "unlabelled", "unlabeled")
_TRUTHS = {"true": True, "t": True, "yes": True, "1": True, "1.0": True}
_TRUTHS |= {"false": False, "f": False, "no": False, "0": False, "0.0": False, "": False}


def part_named(word: str) -> str | None:
    part = _SHORT.get(word.lower()) or role_of(word)
    return part if part in PARTS else None


def is_in_no_part(word: str) -> bool:
    return is_missing(word) or word.lower() in _NO_PART


def is_truth(word: str) -> bool:
    return word.lower() in _TRUTHS


def _distinct(words: Array) -> tuple[list[str], Array]:
    """The words that occur, and each entry's position among them."""
    encoded = ids.from_array(words.ravel()).dictionary_encode()
    return encoded.dictionary.to_pylist(), np.asarray(encoded.indices)


def truths(words: Array, where: str) -> Array:
    distinct, which = _distinct(words)
    if wrong := [word for word in distinct if not is_truth(word)]:
        raise InputError(f"{where}: {wrong[0][:40]!r} is neither true nor false.")
    return np.array([_TRUTHS[word.lower()] for word in distinct])[which]


def from_words(rows: VertexRows) -> SplitRows:
    distinct, which = _distinct(rows.whole())
    for word in distinct:
        if not part_named(word) and not is_in_no_part(word):
            raise InputError(
                f"{rows.where}: {word[:40]!r} is not a part of a split. Use train, val and test."
            )
    parts = np.array([part_named(word) or "" for word in distinct])[which]
    return {part: rows.with_values(parts == part) for part in PARTS}


def from_ids(where: str, about: str, keys: Any) -> VertexRows:
    return VertexRows.of(where, about, np.ones(len(keys), bool), keys_of(keys, where))


def from_array(where: str, about: str, values: Array, count: int, numbered: bool) -> VertexRows:
    """A mask or a list of ids, told apart by the values. Of several splits, the first is taken."""
    if values.ndim == 2 and 1 not in values.shape:
        by_column = len(values) == count or (values.shape[1] != count and len(values) > values.shape[1])
        values, about = values[:, 0] if by_column else values[0], f"{about} {FIRST_OF_SEVERAL}"
    values = values.ravel()
    if values.dtype.kind in "USO":
        return from_ids(where, about, ids.from_array(values))
    values = values if values.dtype == bool else whole_numbers(values, where)
    # A list of ids never repeats one, so three zeros and ones make a mask.
    if values.dtype == bool or (len(values) >= min(3, count) and np.isin(values, (0, 1)).all()):
        return VertexRows.of(where, about, values != 0, numbered=numbered, of_array=True)
    return replace(from_ids(where, about, pa.array(values.astype(np.int64))), of_array=True)


def json_part(values: Any, where: str, about: str, count: int) -> VertexRows:
    if not isinstance(values, list):
        raise InputError(f"{where}: a part of a split must be a list of ids.")
    if any(isinstance(each, str) or (isinstance(each, int) and abs(each) >= 2**63) for each in values):
        return from_ids(where, about, as_texts(values))
    return from_array(where, about, np.array(values), count, numbered=False)
