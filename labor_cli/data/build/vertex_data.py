"""Giving a type of vertex its labels, its split and its features, wherever their rows come from.

A fault in one of them is recorded and not raised, because counting needs none.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, combinations
from pathlib import Path

import numpy as np

from labor_cli import files
from labor_cli.data.arrays import mask_of, spread
from labor_cli.data.build.classes import number_classes, with_own_numbers
from labor_cli.data.build.descriptions import Description
from labor_cli.data.build.parts import VertexSet
from labor_cli.data.build.placing import RowOrder, TableOrder, covering, place
from labor_cli.data.options import ReadOptions, WrongChoice
from labor_cli.data.read.rows import VertexRows
from labor_cli.data.read.sniff import reading
from labor_cli.data.report import LoadReport
from labor_cli.data.store.writer import feature_rows
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError, LaborError
from labor_cli.graph import Array
from labor_cli.units import counted

Find = Callable[[str, Vertices], Description | None]
"""Where the rows of a role are: features, labels, split, or nodes for a list of the vertices."""


def _in_vertex_order(rows: VertexRows, places: Array | None, count: int, scratch: Path) -> Iterator[Array]:
    """Rows that are out of order go by way of a file, in which a vertex that has no row has zeros."""
    chunks = (feature_rows(chunk, rows.where) for chunk in rows.chunks())
    first, done = next(chunks), 0
    try:
        files.require_space(scratch, 8 * count * first.shape[1], f"the features in {rows.where}")
    except LaborError as error:
        raise InputError(str(error)) from error
    if places is None:
        return chain([first], chunks)
    with tempfile.TemporaryFile(dir=scratch) as file:
        table = np.memmap(file, np.float32, "w+", shape=(count, first.shape[1]))
    for chunk in chain([first], chunks):
        table[places[done : done + len(chunk)]] = chunk
        done += len(chunk)
    return iter([table])


@dataclass
class VertexData:
    """`add` changes `own`. Only arrays that have a row for each vertex in turn need no `scratch` folder."""

    own: VertexSet
    find: Find
    options: ReadOptions
    report: LoadReport
    scratch: Path | None = None
    _found: dict[str, Description | None] = field(default_factory=dict)

    @contextmanager
    def _excused(self, role: str) -> Iterator[None]:
        try:
            yield
        except WrongChoice:
            raise
        except InputError as error:
            self._found[role] = None
            if role == "nodes":
                self.report.remark(f"A table is not used as the list of vertices: {error}")
            else:
                self.report.withdraw(role, str(error))

    def _descriptions(self, *roles: str) -> Iterator[Description]:
        """Each is looked for once, when it is first needed, as the vertices may grow until then."""
        for role in roles:
            if role not in self._found:
                with self._excused(role):
                    self._found[role] = self.find(role, self.own.vertices)
            if found := self._found[role]:
                yield found

    def _add_vertices_without_edges(self) -> None:
        own, of_edges, order = self.own, self.own.vertices, self.options.row_order
        for found in () if of_edges.complete else self._descriptions("features", "nodes", "labels"):
            with self._excused(found.role):
                own.vertices = covering(of_edges, found.rows, order)
                if found.role == "nodes":
                    place(own.vertices, found.rows, order, "rows")
                if (added := own.count - of_edges.count) > 0:
                    more = counted(added, "vertex", "vertices")
                    self.report.used["vertices"] = f"{more} without an edge, from {found.rows.about}"
                if added or (found.role == "features" and not found.rows.sparse):
                    return

    def _row_order(self) -> RowOrder:
        vertices = self.own.vertices
        ordered = (each.rows for each in self._descriptions("nodes", "features", "labels") if each.has_order)
        table = next(filter(None, (TableOrder.of(rows, vertices) for rows in ordered)), None)
        others = [each.rows for each in self._descriptions("features", "labels")]
        return RowOrder(vertices, self.options.row_order, table, others, self.report)

    def _labels(self, said: Description, order: RowOrder) -> str:
        own, rows, (places,) = self.own, said.rows, order.places({"labels": said.rows})
        with reading(rows.where):
            found = number_classes(rows, self.options.unlabelled, said.is_named, own.has_amounts)
        found = with_own_numbers(found) if own.keeps_class_numbers else found
        remarks = [order.about(rows), found.remark]
        if (labels := found.labels) is not None:
            has_label = labels >= 0 if labels.ndim == 1 else np.ones(len(labels), bool)
            own.labels = spread(labels, places, own.count, -1 if labels.ndim == 1 else 0)
            has_label &= True if rows.blank is None else ~rows.blank
            own.examples = spread(has_label, places, own.count, False)
            self.report.class_names, self.report.no_class = found.names, found.no_class
        if found.targets is not None:
            own.targets = spread(found.targets, places, own.count, np.nan)
            own.examples = ~np.isnan(own.targets)
        assert own.examples is not None
        remarks.append(f"{np.count_nonzero(~own.examples):,} unlabelled")
        if own.labels is not None and own.labels.ndim == 1 and own.targets is None:
            sizes = np.bincount(own.labels[own.examples])
            remarks.append(f"the largest class has {sizes.max():,} vertices and the smallest {sizes.min():,}")
        return "; ".join(filter(None, remarks))

    def _split(self, said: Description, order: RowOrder) -> str:
        split = said.rows
        placed = order.places({f"entries for the {part} part": rows for part, rows in split.items()})
        parts = {
            part: np.flatnonzero(rows.whole()) if places is None else np.unique(places[rows.whole()])
            for (part, rows), places in zip(split.items(), placed, strict=True)
        }
        for one, other in combinations(parts, 2):
            if len(both := np.intersect1d(parts[one], parts[other], assume_unique=True)):
                where = " and ".join(dict.fromkeys(split[part].where for part in (one, other)))
                more = f", and so are {len(both) - 1:,} more" if len(both) > 1 else ""
                raise InputError(
                    f"{where}: vertex {self.own.vertices.id_of(both[0])} is in the split more than once, in "
                    f"{one} and in {other}{more}."
                )
        first = next(iter(split.values()))
        if not len(parts.get("train", ())):
            raise InputError(f"{first.where}: the split has no training vertices.")
        self.own.split = parts
        return order.about(first)

    def _require_rows(self, rows: VertexRows, places: Array) -> None:
        """A vertex that is in the edges alone, as a paper that is only cited, can do without features."""
        own, absent = self.own, ~mask_of(places, self.own.count)
        may_do_without = own.examples is not None and 2 * absent.sum() < own.count
        if len(needed := np.flatnonzero(absent & own.examples if may_do_without else absent)):
            more = f", nor for {len(needed) - 1:,} more" if len(needed) > 1 else ""
            first = own.vertices.id_of(needed[0])
            raise InputError(f"{rows.where} has no features for the vertex with the id {first}{more}.")
        if absent.any():
            vertices = counted(int(absent.sum()), "unlabelled vertex", "unlabelled vertices")
            self.report.remark(f"{rows.where} has no row for {vertices}. Zeros stand in for their features.")

    def _features(self, said: Description, order: RowOrder) -> str:
        own, rows, (places,) = self.own, said.rows, order.places({"feature rows": said.rows})
        if places is not None and not rows.sparse:
            self._require_rows(rows, places)
        if places is not None and np.array_equal(places, np.arange(own.count)):
            places = None
        features = rows if said.is_named else replace(rows, named=())
        if self.scratch:
            features = replace(
                features, chunks=partial(_in_vertex_order, rows, places, own.count, self.scratch)
            )
        own.features = lambda _: features
        return order.about(rows)

    def add(self) -> None:
        """The labels come first, as a vertex needs features only if it has a label."""
        self._add_vertices_without_edges()
        order = self._row_order()
        for role, add in (("labels", self._labels), ("split", self._split), ("features", self._features)):
            for found in self._descriptions(role):
                with self._excused(role):
                    self.report.used[role] = add(found, order)


def require_sound_split(report: LoadReport) -> None:
    """The split decides which seeds are counted, so a fault in a declared one stops every command."""
    if "split" in report.faults:
        raise InputError(f"{report.faults['split']} To do without a split, pass --split-from none.")
