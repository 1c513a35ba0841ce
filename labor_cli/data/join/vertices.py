"""A graph's vertices with their ids, and the rules by which a row finds its vertex."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.join import ids
from labor_cli.data.join.holder import VertexRows
from labor_cli.data.readers.lines import MARKED_ID, mask
from labor_cli.errors import InputError
from labor_cli.graph import Array, first_repeat

_GIVE_IDS = "Give it a column of ids"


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

    @property
    def counts_up(self) -> bool:
        """Whether the ids are 0, 1, 2 and so on, or 1, 2, 3."""
        low, high = self.id_of(0), self.id_of(self.count - 1)
        return not self.has_text and low in (0, 1) and high - low == self.count - 1

    def find(self, keys: Any) -> Array:
        """The vertex of each id, or -1."""
        if not ids.is_text(keys) and (self.ids is None or self.counts_up):
            numbers = mask(keys).astype(np.int64) - self._first_of(keys)
            return np.where((numbers >= 0) & (numbers < self.count), numbers, -1)
        own = pa.array(np.arange(self.count) + self.first) if self.ids is None else self.ids
        return mask(pc.index_in(*ids.alike(keys, own)).fill_null(-1))

    def _first_of(self, keys: Any) -> int:
        """A matrix has rows and no ids, so a file that lists them all may count from 0 or from 1."""
        if self.ids is None and self.complete and len(keys) == self.count:
            low, high = (end.as_py() for end in pc.min_max(keys).values())
            if low in (0, 1) and high - low == self.count - 1:
                return int(low)
        return int(self.id_of(0))

    def covering(self, rows: VertexRows, order: str) -> "Vertices":
        """With the vertices that have a row but no edge, where the rows leave no doubt about them."""
        if self.complete or rows.numbered:
            return self
        if rows.keys is None:
            return self._spread_over(rows, order)
        found = self.find(rows.keys)
        strays = rows.keys.filter(found < 0)
        if not len(strays) or (len(np.unique(found[found >= 0])) < self.count and not rows.sparse):
            return self  # Strays beside vertices that have no row suggest two ways of numbering.
        if not self.has_text and ids.is_text(ids.canonical(strays)):
            return self
        own = pa.array(np.arange(self.count)) if self.ids is None else self.ids
        grown = Vertices.named(pa.concat_arrays(ids.alike(own, strays)), complete=False)
        if self.ids is not None:
            return replace(grown, listed=None)
        return replace(self, count=grown.count) if grown.counts_up and not grown.id_of(0) else self

    def _spread_over(self, rows: VertexRows, order: str) -> "Vertices":
        """More rows than ids fit if the ids are the rows' numbers, counted from 0 or from 1."""
        if self.has_text or order in ("sorted", "listed", "table") or rows.count <= self.count:
            return self
        if self.ids is None:
            return replace(self, count=rows.count)
        low, high = self.id_of(0), self.id_of(self.count - 1)
        firsts = [first for first in (0, 1) if first <= low and high < first + rows.count]
        firsts = [first for first in firsts if order in ("", f"from-{first}")]
        if len(firsts) > 1:
            raise InputError(
                f"{rows.where} has {rows.count:,} rows and no ids, and the edges use ids from {low} to "
                f"{high}. So its first row may be that of id 0 or of id 1. {_GIVE_IDS}, or pass --row-order "
                "from-0 or --row-order from-1."
            )
        return (
            Vertices(rows.count, pa.array(np.arange(rows.count) + firsts[0]), complete=False)
            if firsts
            else self
        )

    def place(self, rows: VertexRows, order: str, noun: str) -> Array | None:
        """The vertex of each row. None if row `i` is that of vertex `i`."""
        if rows.keys is not None:
            return self._by_id(rows)
        if rows.count != self.count:
            advice = "" if rows.numbered else f" {_GIVE_IDS}, or a row per vertex."
            raise InputError(
                f"{rows.where} has {rows.count:,} {noun}, but the graph has {self.count:,} vertices.{advice}"
            )
        return None if rows.numbered or self.ids is None else self._by_position(rows, order)

    def _by_id(self, rows: VertexRows) -> Array:
        found = self.find(rows.keys)
        if (strays := np.flatnonzero(found < 0)).size:
            more = f", and nor are {len(strays) - 1:,} more" if len(strays) > 1 else ""
            fits = rows.count == self.count and self.ids is None and 2 * len(strays) > rows.count
            way_out = " If the rows are in the graph's order, pass --id-column none." * fits
            raise InputError(
                f"{rows.where}, row {strays[0] + 1}: the id {str(rows.keys[int(strays[0])].as_py())[:40]!r} "
                f"is not a vertex of the graph{more}. Its ids are out of range, or of another kind: the "
                f"graph's go from {self.id_of(0)!r} to {self.id_of(self.count - 1)!r}.{way_out}"
            )
        if first_repeat(found) is not None:  # A row may come twice, if it says the same.
            values, last = rows.whole().reshape(rows.count, -1), np.zeros(self.count, np.int64)
            last[found] = np.arange(rows.count)
            again = values[last[found]]
            if (differ := ((values != again) & ((values == values) | (again == again))).any(axis=1)).any():
                raise InputError(
                    f"{rows.where} lists the id {self.id_of(found[np.argmax(differ)])} more than once, with "
                    "different values."
                )
        return found

    def _sorted_orders(self) -> list[Array]:
        """Text may be sorted by its characters, without regard to case, or with its numbers as numbers."""
        if not self.has_text:
            return [np.arange(self.count)]
        names = self.ids.to_pylist()

        def natural(name: str) -> list[Any]:
            pieces = re.split(r"([0-9]+)", name.casefold())
            return [(len(piece), piece) if at % 2 else piece for at, piece in enumerate(pieces)]

        sorts: list[Any] = [[how(name) for name in names] for how in (natural, str, str.casefold)]
        if all(name.isdecimal() for name in names):  # Integers that are too large for int64.
            sorts = sorts[:1]
        return [np.array(sorted(range(self.count), key=keys.__getitem__)) for keys in sorts]

    def _by_position(self, rows: VertexRows, order: str) -> Array | None:
        readings = self._sorted_orders()
        listed = None if self.listed is None else self.find(pc.unique(self.listed))
        if order == "listed" and listed is not None:
            return listed
        if order in ("from-0", "from-1") and not (self.counts_up and order == f"from-{self.id_of(0)}"):
            raise InputError(f"{rows.where}: --row-order {order} does not fit the ids of the graph.")
        if order == "sorted":  # As programs sort text, if there is more than one way.
            readings = readings[1:2] or readings
        elif not order and self.complete and listed is not None:
            readings.append(listed)
        if any((reading != readings[0]).any() for reading in readings):
            raise InputError(
                f"{rows.where} has no ids, and its rows may follow the vertices in more than one order. "
                f"{_GIVE_IDS}, or pass --row-order sorted or --row-order listed."
            )
        return readings[0] if self.has_text else None
