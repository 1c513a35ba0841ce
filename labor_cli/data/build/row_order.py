"""Rows whose vertices are in doubt: those without ids beside a table with ids, and ids that may start at 0.

`placing.py` has the rules that need no other file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.data.build import placing
from labor_cli.data.read.rows import VertexRows
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array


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

    def _check_beside_table(self, rows: VertexRows, table: TableOrder, noun: str) -> None:
        places = placing.place(self.vertices, rows, "sorted", noun)
        if (table.places == (np.arange(rows.count) if places is None else places)).all():
            return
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

    def _follows_table(self, rows: VertexRows) -> bool:
        """A list that holds nothing but ids is there to give the order, unless they could number the rows."""
        is_a_list = self.table is not None and self.table.rows.only_ids and not self.vertices.counts_up
        return rows.is_by_position and (self.order == "table" or (is_a_list and not self.order))

    def _places_of(self, rows: VertexRows, noun: str) -> Array | None:
        if not rows.is_by_position or rows.count != self.vertices.count:
            return placing.place(self.vertices, rows, self.order, noun)
        if self._follows_table(rows):
            if not self.table:
                raise InputError(
                    f"{rows.where}: --row-order table needs a table with the ids of all vertices."
                )
            return self.table.places
        if self.table and not self.order:
            self._check_beside_table(rows, self.table, noun)
            return placing.place(self.vertices, rows, "sorted", noun)
        return placing.place(self.vertices, rows, self.order, noun)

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
