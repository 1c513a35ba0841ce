"""The rows of features, labels or a split that some `Table`s name, looked up in their opened files."""

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.data.build.array_rows import ArrayRows
from labor_cli.data.build.json_rows import JsonRows
from labor_cli.data.build.sheet_rows import SheetRows
from labor_cli.data.read import splits
from labor_cli.data.read.contents import OwnRows
from labor_cli.data.read.rows import SplitRows, VertexRows
from labor_cli.data.read.sniff import reading
from labor_cli.data.tables import Table
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError


class PartList(NamedTuple):
    """One part of a split in a file of its own: a mask or a list of ids, from NumPy, Arrow or JSON."""

    path: Path
    values: Any

    def split(self, table: Table, vertices: Vertices) -> SplitRows:
        where, about, values = str(self.path), self.path.name, self.values
        if isinstance(values, np.ndarray):
            rows = splits.from_array(where, about, values, vertices.count, numbered=False)
        elif not isinstance(values, pa.Array):
            rows = splits.json_part(values, where, about, vertices.count)
        elif len(values) > 2 and all(map(splits.is_truth, values.unique().to_pylist())):
            rows = VertexRows.of(where, about, splits.truths(from_arrow(values), where))
        else:
            rows = splits.from_ids(where, about, values)
        return {table.part: rows}


VertexFile = SheetRows | ArrayRows | JsonRows | PartList | OwnRows
"""Each has a method for every role that it can hold."""


def _stacked(parts: list[VertexRows]) -> VertexRows:
    if odd := [rows for rows in parts if rows.names != parts[0].names or rows.keys is None]:
        raise InputError(f"{odd[0].where} and {parts[0].where} must have the same columns, and ids.")
    return replace(
        parts[0],
        where=", ".join(rows.where for rows in parts),
        about="; ".join(rows.about for rows in parts),
        count=sum(rows.count for rows in parts),
        chunks=lambda: chain.from_iterable(rows.chunks() for rows in parts),
        keys=pa.concat_arrays(ids.alike(*(rows.keys for rows in parts))),
    )


def _joined(by_file: list[SplitRows]) -> SplitRows:
    parts = {part: rows for split in by_file for part, rows in split.items()}
    about = ", ".join(rows.about for rows in parts.values())
    return {part: replace(rows, about=about) for part, rows in parts.items()}


class Description(NamedTuple):
    """What is said of some vertices in one `role`. The `rows` are `VertexRows`, or `SplitRows`."""

    role: str
    rows: Any
    is_named: bool
    """Whether the user chose the columns. Every label is then a class, and every feature stays."""
    has_order: bool
    """Whether rows that have no ids may follow its own."""


def describe(
    role: str, tables: list[tuple[Table, VertexFile]], vertices: Vertices, is_named: bool
) -> Description | None:
    """Several tables follow one another. None if there are no such rows after all."""
    found = []
    for table, file in tables:
        with reading(table.files[0] if table.files else table.name):
            arguments = () if isinstance(file, OwnRows) else (table, vertices)
            found.append(getattr(file, role)(*arguments))
    if len(found) > 1:
        return Description(role, _joined(found) if role == "split" else _stacked(found), is_named, False)
    if not found or found[0] is None:
        return None
    return Description(role, found[0], is_named, role == "nodes" or isinstance(file, SheetRows | ArrayRows))
