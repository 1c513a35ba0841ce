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
_ODD = np.uint64(0x9E3779B97F4A7C15)
_MOST_WORDS = 9
"""Texts are padded to the length of the longest. Past this many words of 8 bytes, all are left to Arrow."""


def _by_table(known: Any, parts: list[Any]) -> tuple[Any, Array] | None:
    """For integers that are small enough to be places in a table."""
    old, ends = from_arrow(known), np.concatenate([from_arrow(part) for part in parts])
    size = int(max(old.max(initial=0), ends.max())) + 1
    if min(old.min(initial=0), ends.min()) < 0 or size > 4 * (len(old) + len(ends)):
        return None
    code = np.full(size, -1, np.int32)
    code[old] = np.arange(len(old))
    codes = code.take(ends)
    unknown = ends[is_unknown := codes < 0]
    first_use, places = np.full(size, len(unknown), np.int32), np.arange(len(unknown), dtype=np.int32)
    np.minimum.at(first_use, unknown, places)
    new = unknown[first_use[unknown] == places]
    code[new] = np.arange(len(old), len(old) + len(new))
    codes[is_unknown] = code[unknown]
    return pa.array(np.concatenate([old, new])), codes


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
    if ids.is_text(known) and len(known):
        width = max(pc.max(pc.binary_length(each)).as_py() for each in (known, *parts)) // 8 + 1
    if width > _MOST_WORDS:
        return np.full(sum(map(len, parts)), -1, np.int32), np.arange(len(known))
    bits = (_SLOTS_PER_ID * len(known)).bit_length()
    known_words = _as_words(known, width)
    known_slots, known_codes = _slots(known_words, bits), np.arange(len(known), dtype=np.int32)
    code_in_slot = np.zeros(1 << bits, np.int32)
    code_in_slot[known_slots] = known_codes
    found = []
    for part in parts:
        words = _as_words(part, width)
        codes = code_in_slot.take(_slots(words, bits))
        for differs in (known_words.take(codes, axis=0) != words).T:
            codes[differs] = -1
        found.append(codes)
    return np.concatenate(found), np.flatnonzero(code_in_slot.take(known_slots) != known_codes)


def _by_hashing(known: Any, parts: list[Any]) -> tuple[Any, Array]:
    codes, crowded_out = _look_up(known, parts)
    missed = pa.chunked_array(parts).filter(codes < 0)
    encoded = pa.concat_arrays([known.take(crowded_out), *missed.chunks]).dictionary_encode()
    new = encoded.dictionary[len(crowded_out) :]
    code_in_dictionary = np.append(crowded_out, len(known) + np.arange(len(new)))
    codes[codes < 0] = code_in_dictionary[from_arrow(encoded.indices)[len(crowded_out) :]]
    return pa.concat_arrays([known, new]), codes


def encode(known: Any, parts: list[Any]) -> tuple[Any, Array]:
    """The `known` ids followed by the new ones, and the position among those of each id in the `parts`."""
    known, *parts = ids.alike(known, *parts)
    if not ids.is_text(known) and (found := _by_table(known, parts)):
        return found
    return _by_hashing(known, parts)
