"""A graph's vertices with their ids."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.data.vocabulary import MARKED_ID
from labor_cli.graph import Array


@dataclass(frozen=True)
class Vertices:
    """Vertex `i` has the id `ids[i]`, or `first + i` if the file only numbers them."""

    count: int
    ids: Any = None
    first: int = 0
    listed: Any = None
    """The ids in the order in which the graph's file first names them."""
    complete: bool = True
    """False if only edges name the vertices, so that other files may know of more."""
    aliases: dict[str, Any] = field(default_factory=dict)
    """Other names that the graph's file gives the `listed` vertices, by the attribute that holds them."""

    @classmethod
    def named(cls, listed: Any, complete: bool) -> "Vertices":
        ordered = ids.in_order(listed)
        return cls(len(ordered), ordered, listed=listed, complete=complete)

    def id_of(self, vertex: int) -> Any:
        return self.first + int(vertex) if self.ids is None else self.ids[int(vertex)].as_py()

    @property
    def has_text(self) -> bool:
        return self.ids is not None and ids.is_text(self.ids)

    @property
    def has_marked_ids(self) -> bool:
        """Whether any begins as a comment does."""
        return self.has_text and pc.any(pc.match_substring_regex(self.ids, MARKED_ID)).as_py()

    @cached_property
    def counts_up(self) -> bool:
        """Whether the ids are 0, 1, 2 and so on, or 1, 2, 3."""
        if self.has_text or not self.count or self.id_of(0) not in (0, 1):
            return False
        return self.ids is None or bool((np.diff(from_arrow(self.ids)) == 1).all())

    @property
    def are_numbers(self) -> bool:
        """Whether vertex `i` has the id `i`, or no id at all."""
        return self.ids is None or (self.counts_up and self.id_of(0) == 0)

    def find(self, keys: Any) -> Array:
        """The vertex of each id, or -1."""
        if not ids.is_text(keys) and (self.ids is None or self.counts_up):
            numbers = from_arrow(keys).astype(np.int64) - self._first_of(keys)
            return np.where((numbers >= 0) & (numbers < self.count), numbers, -1)
        own = pa.array(np.arange(self.count) + self.first) if self.ids is None else self.ids
        return from_arrow(pc.index_in(*ids.alike(keys, own)).fill_null(-1))

    def has(self, spelling: str) -> bool:
        with suppress(ids.DoubtfulId):
            return bool(self.find(ids.canonical(pa.array([spelling])))[0] >= 0)
        return False

    def _first_of(self, keys: Any) -> int:
        """A matrix has rows and no ids, so a file that lists them all may count from 0 or from 1."""
        if self.ids is None and self.complete and len(keys) == self.count:
            low, high = (end.as_py() for end in pc.min_max(keys).values())
            if low in (0, 1) and high - low == self.count - 1:
                return int(low)
        return int(self.id_of(0))

    def by_alias(self, alias: str, spellings: Any) -> Any:
        """The ids of the vertices that have these values of an attribute. None unless all are found.

        Nor does it count if many repeat, as the values of any other column might.
        """
        with suppress(ids.DoubtfulId):
            places = pc.index_in(*ids.alike(ids.canonical(spellings), self.aliases[alias]))
            fits = not places.null_count and len(places.unique()) >= 0.9 * len(places)
            return self.listed.take(places) if fits else None
        return None
