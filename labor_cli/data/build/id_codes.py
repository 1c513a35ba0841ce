"""Codes for the ids of an edge list, a batch at a time. An id's code is its place in the order of first use.

Arrow keeps no hash table from one batch to the next, and is slow to fill a large one. So it gets only the ids
that are not found in a plain array.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.graph import Array

_SLOTS_PER_ID = 4
_FEW_IDS = 1 << 14
"""Arrow's table for this many stays in the cache."""
_ODD = np.uint64(0x9E3779B97F4A7C15)
_MOST_WORDS = 9
"""Texts are padded to the length of the longest. Past this many words of 8 bytes, all are left to Arrow."""


def _as_words(texts: Any, width: int) -> Array:
    """A row of `width` integers for each text, which is padded with a byte that UTF-8 never has."""
    padded = pc.ascii_rpad(texts, 8 * width, b"\xff")
    return np.ndarray((len(texts), width), np.uint64, padded.buffers()[2])


def _slots(words: Array, bits: int) -> Array:
    """A hash of so many `bits` for each row."""
    hashes = words[:, 0]
    for column in words.T[1:]:
        hashes = hashes * _ODD + column
    return (hashes * _ODD >> (64 - bits)).view(np.int64)


def _look_up(known: Any, parts: list[Any]) -> tuple[Array, Array]:
    """The code of each id in the `parts`, or -1; and the known codes that lost their slot to another."""
    width = _MOST_WORDS + 1
    if ids.is_text(known) and len(known) > _FEW_IDS and parts:
        width = max(pc.max(pc.binary_length(each)).as_py() or 0 for each in (known, *parts)) // 8 + 1
    if width > _MOST_WORDS:
        return np.full(sum(map(len, parts)), -1, np.int32), np.arange(len(known))
    bits = (_SLOTS_PER_ID * len(known)).bit_length()
    known_words = _as_words(known, width)
    known_slots, known_codes = _slots(known_words, bits), np.arange(len(known), dtype=np.int32)
    code_in_slot = np.zeros(1 << bits, np.int32)
    code_in_slot[known_slots] = known_codes
    crowded_out = np.flatnonzero(code_in_slot.take(known_slots) != known_codes)
    del known_slots, known_codes
    found = []
    for part in parts:
        words = _as_words(part, width)
        codes = code_in_slot.take(_slots(words, bits))
        for differs in (known_words.take(codes, axis=0) != words).T:
            codes[differs] = -1
        found.append(codes)
    return np.concatenate(found), crowded_out


def _by_hashing(known: Any, parts: list[Any]) -> tuple[Any, Array]:
    """The `known` ids followed by the new ones, and the position among those of each id in the `parts`."""
    codes, crowded_out = _look_up(known, parts)
    if len(crowded_out) == len(known):
        encoded = pa.concat_arrays([known, *parts]).dictionary_encode()
        return encoded.dictionary, from_arrow(encoded.indices)[len(known) :]
    missed = codes < 0
    rest, places = _by_hashing(known.take(crowded_out), pa.chunked_array(parts).filter(missed).chunks)
    new = rest[len(crowded_out) :]
    codes[missed] = np.append(crowded_out, len(known) + np.arange(len(new)))[places]
    return pa.concat_arrays([known, new]), codes


class IdCodes:
    """`known` holds the ids so far, by code."""

    def __init__(self) -> None:
        self.known: Any = pa.array([], pa.int64())
        self._code_of, self._ids_in_table = np.zeros(0, np.int32), 0

    def _make_table(self, parts: list[Any]) -> bool:
        """Whether the ids are integers that are small enough to be places in a table of their codes."""
        if ids.is_text(self.known):
            return False
        left_out = self.known[self._ids_in_table :]
        lowest, highest = (end.as_py() for end in pc.min_max(pa.chunked_array([left_out, *parts])).values())
        if lowest < 0 or highest > 4 * (len(self.known) + sum(map(len, parts))):
            return False
        if highest >= len(self._code_of):
            self._code_of = np.pad(self._code_of, (0, highest + 1 - len(self._code_of)), constant_values=-1)
        self._code_of[from_arrow(left_out)] = np.arange(self._ids_in_table, len(self.known))
        self._ids_in_table = len(self.known)
        return True

    def _by_table(self, parts: list[Any]) -> Array:
        code_of, distinct, codes = self._code_of, [self.known], []
        for part in map(from_arrow, parts):
            codes.append(code_of.take(part))
            places = np.flatnonzero(codes[-1] < 0)
            unknown, marks = part[places], np.arange(-len(places), 0, dtype=np.int32)
            np.minimum.at(code_of, unknown, marks)  # Each id is left with the mark of its first use.
            new = unknown[code_of[unknown] == marks]
            code_of[new] = self._ids_in_table + np.arange(len(new))
            codes[-1][places] = code_of[unknown]
            distinct.append(pa.array(new))
            self._ids_in_table += len(new)
        self.known = pa.concat_arrays(distinct)
        return np.concatenate(codes)

    def encode(self, parts: list[Any]) -> Array:
        """The code of each id in the `parts`."""
        self.known, *parts = ids.alike(self.known, *parts)
        if self._make_table(parts):
            return self._by_table(parts)
        self.known, codes = _by_hashing(self.known, parts)
        return codes
