"""The rules by which a row finds its vertex: by its id, or by its position."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import count_distinct
from labor_cli.data.read.rows import VertexRows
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
