"""From the ids that edges and foreign keys name to vertices."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow, spread
from labor_cli.data.build.id_codes import IdCodes
from labor_cli.data.build.parts import VertexSet
from labor_cli.data.read.sheets.cells import INTEGERS, column_as_text
from labor_cli.data.read.sheets.text_rules import are_missing
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array

_NUMBER = r"^[+-]?\d[\d.eE+]*$"
BLANK, UNKNOWN = -1, -2
"""The codes of an empty cell, and of an id that its table does not have."""


def spellings_of(column: Any) -> tuple[Any, Array]:
    """The ids in a column's filled cells, as integers or as text; and a mask of those cells.

    Among numbers, `NA` and the like are empty cells. Among names they may be names.
    """
    if column.type in INTEGERS:
        return column.drop_null().cast(pa.int64()), from_arrow(column.is_valid())
    if (integers := ids.as_integers(texts := column_as_text(ids.in_hexadecimal(column)))) is not None:
        return integers, np.ones(len(texts), bool)
    filled = ~are_missing(texts)
    if not filled.all() and not from_arrow(pc.match_substring_regex(texts.filter(filled), _NUMBER)).all():
        filled = from_arrow(pc.not_equal(texts, ""))
    texts = texts.filter(filled)
    integers = ids.as_integers(texts) if len(texts) else pa.array([], pa.int64())
    return (texts if integers is None else integers), filled


class IdSpace:
    """The ids of one or more tables; or of vertices that have no table, and are met as the edges are read.

    An id's code is its place in the order of first use. The tables' `keys` are used first.
    """

    def __init__(self, title: str, keys: Any = None, where: Callable[[int], str] = str) -> None:
        self.title, self._coder, self._keys = title, IdCodes(), keys
        if keys is None or not len(keys):
            return
        codes = self._coder.encode([keys])
        if len(self._coder.known) < len(keys):
            second = int(np.argmax(codes != np.arange(len(keys))))
            key, first = keys[second].as_py(), int(codes[second])
            raise InputError(f"{where(second)}: the key {key!r} repeats that of {where(first)}.")

    @property
    def spellings(self) -> Any:
        """By code."""
        return self._coder.known

    def codes(self, parts: list[Any]) -> Array:
        """For Arrow arrays of ids, in which an empty cell is null."""
        if not any(part.null_count for part in parts):
            return self._coder.encode(parts)
        filled = np.concatenate([from_arrow(part.is_valid()) for part in parts])
        codes = np.full(len(filled), BLANK, np.int32)
        if filled.any():
            codes[filled] = self._coder.encode([part.drop_null() for part in parts])
        return codes

    @cached_property
    def meanings(self) -> Array:
        """Once all is read: for each code, itself, another spelling's code, `BLANK` or `UNKNOWN`.

        `7.0` may mean the key 7. The last entry is that of the code `BLANK`.
        """
        known = self.spellings
        meanings = np.append(np.arange(len(known), dtype=np.int32), np.int32(BLANK))
        if self._keys is None:
            meanings[:-1][~spellings_of(known)[1]] = BLANK
        elif len(new := known[len(self._keys) :]):
            of_new, filled = meanings[len(self._keys) : -1], ~are_missing(ids.as_text(new))
            found = pc.index_in(*ids.alike(ids.keys_of(new.filter(filled), self.title), self._keys))
            of_new[filled], of_new[~filled] = from_arrow(found.fill_null(UNKNOWN)), BLANK
        return meanings


class IdCheck(NamedTuple):
    """Without a table of keys, nothing says whether an odd id is a vertex or a fault.

    `first_use` names the row of a spelling. Unless there is a `way_out`, the user has vouched for the ids.
    """

    first_use: Callable[[str], str]
    way_out: str = ""

    def _check_missing(self, spellings: Any) -> None:
        for word in spellings.filter(are_missing(spellings))[:1].to_pylist():
            way_out = "Remove the rows in which an id is missing"
            if not spellings_of(spellings)[1].all():
                raise ids.DoubtfulId(word, f"is not a number, as the other ids are. {way_out}", False)
            if self.way_out:
                raise ids.DoubtfulId(word, f"may be a vertex, or stand for a missing one. {way_out}")

    def ids_of(self, spellings: Any) -> Any:
        try:
            if ids.is_text(spellings):
                self._check_missing(spellings)
            return ids.canonical(spellings, strict=bool(self.way_out))
        except ids.DoubtfulId as doubt:
            fault = f"{self.first_use(doubt.spelling)}: the id {doubt.spelling[:40]!r} {doubt.reason}."
            raise InputError(f"{fault} {self.way_out}" if doubt.may_be_meant else fault) from None

    def vertex_set(self, name: str, spellings: Any, codes: Array) -> VertexSet:
        """The vertices that these `codes` of the `spellings` name."""
        if not len(own := self.ids_of(spellings.take(codes))):
            return VertexSet(name, Vertices(0, own))
        places = spread(np.arange(len(codes)), codes, len(spellings), 0)  # The other codes are never used.
        return VertexSet(name, Vertices.named(own, complete=False), own.take(places))
