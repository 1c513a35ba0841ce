"""The rules by which a row finds its vertex: by its id, by its position, or by the order of another table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import count_distinct, from_arrow
from labor_cli.data.read.rows import VertexRows
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array, first_repeat

_GIVE_IDS = "Give it a column of ids"


def covering(vertices: Vertices, rows: VertexRows, order: str) -> Vertices:
    """With the vertices that have a row but no edge, where the rows leave no doubt about them."""
    if vertices.complete or rows.numbered:
        return vertices
    if rows.keys is None:
        return _spread_over(vertices, rows, order)
    found = vertices.find(rows.keys)
    strays = rows.keys.filter(found < 0)
    if not len(strays) or (count_distinct(found[found >= 0]) < vertices.count and not rows.sparse):
        return vertices  # Strays beside vertices that have no row suggest two ways of numbering.
    if not vertices.has_text and ids.is_text(ids.canonical(strays)):
        return vertices
    own = pa.array(np.arange(vertices.count)) if vertices.ids is None else vertices.ids
    grown = Vertices.named(pa.concat_arrays(ids.alike(own, strays)), complete=False)
    if vertices.ids is not None:
        return replace(grown, listed=None)
    return replace(vertices, count=grown.count) if grown.counts_up and not grown.id_of(0) else vertices


def _spread_over(vertices: Vertices, rows: VertexRows, order: str) -> Vertices:
    """More rows than ids fit if the ids are the rows' numbers, counted from 0 or from 1."""
    if vertices.has_text or order in ("sorted", "listed", "table") or rows.count <= vertices.count:
        return vertices
    if vertices.ids is None:
        return replace(vertices, count=rows.count)
    low, high = vertices.id_of(0), vertices.id_of(vertices.count - 1)
    firsts = [first for first in (0, 1) if first <= low and high < first + rows.count]
    firsts = [first for first in firsts if order in ("", f"from-{first}")]
    if len(firsts) > 1:
        raise InputError(
            f"{rows.where} has {rows.count:,} rows and no ids, and the edges use ids from {low} to "
            f"{high}. So its first row may be that of id 0 or of id 1. {_GIVE_IDS}, or pass --row-order "
            "from-0 or --row-order from-1."
        )
    if not firsts:
        return vertices
    return Vertices(rows.count, pa.array(np.arange(rows.count) + firsts[0]), complete=False)


def place(vertices: Vertices, rows: VertexRows, order: str, noun: str) -> Array | None:
    """The vertex of each row. None if row `i` is that of vertex `i`."""
    if rows.keys is not None:
        return _by_id(vertices, rows)
    if rows.count != vertices.count:
        advice = "" if rows.numbered else f" {_GIVE_IDS}, or a row per vertex."
        raise InputError(
            f"{rows.where} has {rows.count:,} {noun}, but the graph has {vertices.count:,} vertices.{advice}"
        )
    return None if rows.numbered or vertices.ids is None else _by_position(vertices, rows, order)


def _by_id(vertices: Vertices, rows: VertexRows) -> Array:
    found = vertices.find(rows.keys)
    if (strays := np.flatnonzero(found < 0)).size:
        more = f", and nor are {len(strays) - 1:,} more" if len(strays) > 1 else ""
        fits = rows.count == vertices.count and vertices.ids is None and 2 * len(strays) > rows.count
        way_out = " If the rows are in the graph's order, pass --id-column none." if fits else ""
        raise InputError(
            f"{rows.where}, row {strays[0] + 1}: the id {str(rows.keys[int(strays[0])].as_py())[:40]!r} "
            f"is not a vertex of the graph{more}. Its ids are out of range, or of another kind: the "
            f"graph's go from {vertices.id_of(0)!r} to {vertices.id_of(vertices.count - 1)!r}.{way_out}"
        )
    if first_repeat(found) is not None:  # A row may come twice, if it says the same.
        values, last = rows.whole().reshape(rows.count, -1), np.zeros(vertices.count, np.int64)
        last[found] = np.arange(rows.count)
        again = values[last[found]]
        if (differ := ((values != again) & ((values == values) | (again == again))).any(axis=1)).any():
            raise InputError(
                f"{rows.where} lists the id {vertices.id_of(found[np.argmax(differ)])} more than once, with "
                "different values."
            )
    return found


def _sorted_orders(vertices: Vertices) -> list[Array]:
    """Text may be sorted by its characters, without regard to case, or with its numbers as numbers."""
    if not vertices.has_text:
        return [np.arange(vertices.count)]
    names = vertices.ids.to_pylist()

    def natural(name: str) -> list[Any]:
        pieces = re.split(r"([0-9]+)", name.casefold())
        return [(len(piece), piece) if at % 2 else piece for at, piece in enumerate(pieces)]

    sorts: list[Any] = [[how(name) for name in names] for how in (natural, str, str.casefold)]
    if all(name.isdecimal() for name in names):  # Integers that are too large for int64.
        sorts = sorts[:1]
    return [np.array(sorted(range(vertices.count), key=keys.__getitem__)) for keys in sorts]


def _by_position(vertices: Vertices, rows: VertexRows, order: str) -> Array | None:
    readings = _sorted_orders(vertices)
    listed = None if vertices.listed is None else vertices.find(pc.unique(vertices.listed))
    if order == "listed" and listed is not None:
        return listed
    if order in ("from-0", "from-1") and not (vertices.counts_up and order == f"from-{vertices.id_of(0)}"):
        raise InputError(f"{rows.where}: --row-order {order} does not fit the ids of the graph.")
    if order == "sorted":  # As programs sort text, if there is more than one way.
        readings = readings[1:2] or readings
    elif not order and listed is not None and (vertices.complete or not vertices.counts_up):
        readings.append(listed)
    if any((reading != readings[0]).any() for reading in readings):
        raise InputError(
            f"{rows.where} has no ids, and its rows may follow the vertices in more than one order. "
            f"{_GIVE_IDS}, or pass --row-order sorted or --row-order listed."
        )
    return readings[0] if vertices.has_text else None


class TableOrder(NamedTuple):
    """The vertices, in the order of a table that has a row with an id for each."""

    rows: VertexRows
    places: Array

    @classmethod
    def of(cls, rows: VertexRows, vertices: Vertices) -> "TableOrder | None":
        if rows.keys is None or rows.sparse or rows.count != vertices.count:
            return None
        places = vertices.find(rows.keys)
        return cls(rows, places) if (np.sort(places) == np.arange(len(places))).all() else None


def base_shown_by(numbers: Array, count: int) -> int | None:
    """Whether the numbers of `count` vertices start at 0 or at 1. None if they fit both, or neither."""
    low, high = numbers.min(), numbers.max()
    return 0 if low == 0 and high < count else 1 if low > 0 and high == count else None


@dataclass(frozen=True)
class RowOrder:
    """`order` is the option --row-order. `others` are the rows of the features and the labels."""

    vertices: Vertices
    order: str
    table: TableOrder | None
    others: list[VertexRows]
    report: LoadReport

    def _others_base(self) -> int | None:
        """What their ids count from, beside a matrix."""
        numbers = (rows.keys for rows in self.others if rows.keys and not ids.is_text(rows.keys))
        bases = {base_shown_by(from_arrow(keys), self.vertices.count) for keys in numbers} - {None}
        return bases.pop() if len(bases) == 1 and self.vertices.ids is None else None

    def _beside_table(self, rows: VertexRows, table: TableOrder, noun: str) -> Array | None:
        places = place(self.vertices, rows, "sorted", noun)
        if (table.places == (np.arange(rows.count) if places is None else places)).all():
            return places
        # A program keeps vertex `i` in row `i`, but a bare list of ids has no use except to give an order.
        is_usual = self.vertices.ids is None if table.rows.only_ids else rows.of_array
        if not (self.vertices.counts_up and is_usual):
            raise InputError(
                f"{rows.where} has no ids, and its rows may follow those of {table.rows.where} or the sorted "
                "ids. Give it a column of ids, or pass --row-order table or --row-order sorted."
            )
        self.report.remark(
            f"The rows of {rows.where} follow the ids from the lowest up. With --row-order table they would "
            f"follow those of {table.rows.where}."
        )
        return places

    def _follows_table(self, rows: VertexRows) -> bool:
        """A list that holds nothing but ids is there to give the order, unless they could number the rows."""
        is_a_list = self.table is not None and self.table.rows.only_ids and not self.vertices.counts_up
        return rows.is_by_position and (self.order == "table" or (is_a_list and not self.order))

    def _places_of(self, rows: VertexRows, noun: str) -> Array | None:
        if not rows.is_by_position or rows.count != self.vertices.count:
            return place(self.vertices, rows, self.order, noun)
        if self.table and self._follows_table(rows):
            return self.table.places
        if self.order == "table":
            raise InputError(f"{rows.where}: --row-order table needs a table with the ids of all vertices.")
        if self.table and not self.order:
            return self._beside_table(rows, self.table, noun)
        return place(self.vertices, rows, self.order, noun)

    def _base(self, parts: Sequence[VertexRows], numbers: Array) -> int:
        """What the ids count from: as they show, as the user says, as the other files do, or as the graph."""
        vertices, where = self.vertices, parts[0].where
        first, own = vertices.id_of(0), base_shown_by(numbers, vertices.count)
        said = {"from-0": 0, "from-1": 1}.get(self.order)
        said = said if vertices.ids is None or said == first else None
        others = None if first == 0 and parts[0].of_array else self._others_base()
        if own == 1 and 1 not in (first, said, others):  # The id is more likely out of range.
            return int(first)
        base = next(each for each in (own, said, others, first) if each is not None)
        if own is None and said is None and others is None and first == 1:
            way_out = "pass --row-order from-0" if vertices.ids is None else "add 1 to them"
            raise InputError(
                f"the numbers in {where} may count the vertices from 1 or from 0. If from 1, pass "
                f"--row-order from-1; if from 0, {way_out}."
            )
        if base != first:
            self.report.remark(f"The ids in {where} count from {base}.")
        return int(base)

    def _id_offset(self, parts: Sequence[VertexRows]) -> int:
        """A matrix has rows and no ids, so other files may count them from 0 or from 1. So may an array."""
        vertices, keyed = self.vertices, [rows for rows in parts if rows.keys is not None and rows.count]
        may_differ = vertices.counts_up and all(
            not ids.is_text(rows.keys) and (vertices.ids is None or rows.of_array) for rows in keyed
        )
        if not keyed or not may_differ:
            return 0
        table = self.table
        may_be_names = vertices.ids is None and not self.order.startswith("from-")
        if may_be_names and table and table.rows.only_ids and (np.diff(table.places) < 0).any():
            raise InputError(
                f"the ids in {keyed[0].where} may be the numbers of the graph's rows, or the names in "
                f"{table.rows.where}. If they are numbers of rows, pass --row-order from-0 or "
                "from-1; if names, replace each by the number of its row."
            )
        numbers = np.unique(np.concatenate([from_arrow(rows.keys) for rows in keyed]))
        if numbers[0] < 0 or numbers[-1] - (numbers[0] > 0) >= vertices.count:
            return 0
        return int(vertices.id_of(0) - self._base(keyed, numbers))

    def places(self, parts: Mapping[str, VertexRows]) -> list[Array | None]:
        """Each row's vertex, or None if row `i` is vertex `i`. The keys are what errors call the rows."""
        offset, found = self._id_offset(list(parts.values())), []
        for noun, rows in parts.items():
            shifted = replace(rows, keys=pc.add(rows.keys, offset)) if offset and rows.keys else rows
            found.append(self._places_of(shifted, noun))
        return found

    def about(self, rows: VertexRows) -> str:
        """For the account."""
        if self.table and self._follows_table(rows):
            return f"{rows.about}, a row per vertex in the order of {self.table.rows.about}"
        return rows.about + ", a row per vertex" * rows.is_by_position
