"""Joins features, labels and a split to the vertices, stores them, and accounts for what was used.

A fault in the features or the labels is recorded and not raised, because counting needs neither.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from labor_cli.data.account import some
from labor_cli.data.join import ids
from labor_cli.data.join.candidates import Candidates, LazyHolder
from labor_cli.data.join.classes import number_classes
from labor_cli.data.join.holder import Holder, Split, VertexRows
from labor_cli.data.join.leaks import leaking_columns
from labor_cli.data.join.placement import Placement, TableOrder, base_shown_by
from labor_cli.data.join.vectors import in_vertex_order
from labor_cli.data.join.vertices import Vertices
from labor_cli.data.npy import CHUNK_BYTES
from labor_cli.data.options import WrongChoice
from labor_cli.data.sniff import reading
from labor_cli.data.sources import Source
from labor_cli.data.writer import SPLITS, DatasetWriter
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.units import counted

_ASK: dict[str, Callable[[Holder], Any]] = {
    "features": lambda holder: holder.features(),
    "nodes": lambda holder: holder.members(),
    "labels": lambda holder: holder.labels(),
    "split": lambda holder: holder.split(),
}


class Join:
    """A reader may `offer` what its file holds, and then `settle` the vertices before it adds the edges.

    `row_order` is the option of that name, which a format may set if the user has not. An edge list sets
    `edge_columns` to its header.
    """

    def __init__(self, source: Source, writer: DatasetWriter) -> None:
        self._source, self._writer, self._account = source, writer, writer.account
        self.row_order = source.options.row_order
        self.edge_columns: list[str] = []
        self._own: list[Holder] = []
        self._vertices: Vertices | None = None
        self._found: dict[str, Any] = {}
        self._asked: dict[str, LazyHolder] = {}
        """The candidate that had each role, or failed at it."""
        self._labels: Array | None = None
        self._is_unlabelled: Array | bool = False

    def offer(self, holder: Holder) -> None:
        self._own.append(holder)

    @cached_property
    def _candidates(self) -> Candidates:
        return Candidates(self._source, self._own, self.vertices.has_marked_ids, self.edge_columns)

    @property
    def vertices(self) -> Vertices:
        return self._vertices or Vertices(self._writer.num_vertices)

    def _opens(self, candidate: LazyHolder, role: str) -> bool:
        """A file that cannot be read is a fault only of the roles that it is meant for."""
        try:
            with reading(next(iter(candidate.paths), self._source.path)):
                candidate.holder.open(self.vertices)
        except InputError as error:
            if (
                role in candidate.purposes
                or self._candidates.is_named(role)
                or isinstance(error, WrongChoice)
            ):
                raise
            return False
        return True

    def _find(self, role: str) -> Any:
        if role not in self._found:
            self._found[role] = None
            for candidate in self._candidates.for_role(role):
                self._asked[role] = candidate
                if not self._opens(candidate, role):
                    continue
                with reading(path := next(iter(candidate.paths), self._source.path)):
                    self._found[role] = _ASK[role](candidate.holder)
                if self._found[role] is not None:
                    break
                if candidate.paths and role in candidate.purposes and role != "nodes":
                    raise InputError(f"{path} has no column or array of {role}.")
            else:
                self._asked.pop(role, None)
        return self._found[role]

    @contextmanager
    def _excused(self, role: str) -> Iterator[None]:
        try:
            yield
        except WrongChoice:
            raise
        except InputError as error:
            self._found[role] = None
            self._writer.discard(*(SPLITS if role == "split" else [role]))
            if role == "nodes":
                self._account.warn(f"A table of vertices is not used: {error}")
            else:
                self._account.faults[role] = str(error)

    def settle(self, vertices: Vertices) -> Vertices:
        """The graph's vertices, with any that have a row in another file but no edge."""
        self._vertices = vertices
        for role in () if vertices.complete else ("features", "nodes", "labels"):
            with self._excused(role):
                if rows := self._find(role):
                    self._vertices = vertices.covering(rows, self.row_order)
                    if role == "nodes":
                        self._vertices.place(rows, self.row_order, "rows")
                    if (added := self._vertices.count - vertices.count) > 0:
                        more = counted(added, "vertex", "vertices")
                        self._account.used["vertices"] = f"{more} without an edge, from {rows.about}"
                    if added or (role == "features" and not rows.sparse):
                        break
        self._writer.set_vertices(self.vertices.count, self._source.path)
        return self.vertices

    def _table_order(self) -> TableOrder | None:
        for role in ("nodes", "features", "labels"):
            with self._excused(role):
                rows = self._find(role)
                has_order = rows and self._asked[role].holder.has_row_order
                if has_order and (order := TableOrder.of(rows, role, self.vertices)):
                    return order
        return None

    @cached_property
    def _placement(self) -> Placement:
        table, bases = self._table_order(), set()
        for role in ("features", "labels") if self.vertices.ids is None else ():
            with self._excused(role):
                if (rows := self._find(role)) and rows.keys is not None and not ids.is_text(rows.keys):
                    bases.add(base_shown_by(np.asarray(rows.keys), self.vertices.count))
        base = bases.pop() if len(bases := bases - {None}) == 1 else None
        return Placement(self.vertices, self.row_order, table, base, self._account)

    def _place(self, rows: VertexRows, noun: str) -> Array | None:
        return self._placement.place(self._placement.in_graphs_numbers([rows])[0], noun)

    def _note_use(self, role: str, rows: VertexRows, remark: str = "") -> None:
        by_position = ", a row per vertex" if rows.keys is None and not rows.numbered else ""
        if (table := self._placement.table) and self._placement.follows_table(rows):
            by_position += f" in the order of {table.rows.about}"
        self._account.used[role] = rows.about + by_position + (remark and f"; {remark}")

    def _require_features(self, rows: VertexRows, places: Array, excused: Array | bool) -> None:
        absent = np.ones(self.vertices.count, bool)
        absent[places] = False
        if (absent := np.flatnonzero(absent & ~np.asarray(excused))).size:
            more = f", nor for {len(absent) - 1:,} more" if len(absent) > 1 else ""
            raise InputError(
                f"{rows.where} has no features for the vertex with the id "
                f"{self.vertices.id_of(absent[0])}{more}."
            )

    def _store_labels(self, rows: VertexRows) -> None:
        places, options = self._place(rows, "labels"), self._source.options
        with reading(rows.where):
            found = number_classes(
                rows.whole(), rows.names, rows.where, options.unlabelled, self._candidates.is_named("labels")
            )
        labels = found.labels
        is_labelled = labels >= 0 if labels.ndim == 1 else np.ones(len(labels), bool)
        if rows.blank is not None:
            is_labelled &= ~rows.blank
        if places is not None:
            absent = -1 if labels.ndim == 1 else 0
            labels = np.full((self.vertices.count, *labels.shape[1:]), absent, labels.dtype)
            labels[places] = found.labels
            is_labelled = np.isin(np.arange(len(labels)), places[is_labelled], kind="table")
        unlabelled = np.flatnonzero(~is_labelled)
        self._writer.set_labels(labels, rows.where, unlabelled if labels.ndim == 2 else None)
        self._labels, self._is_unlabelled, self._account.class_names = labels, ~is_labelled, found.names
        remarks = [found.remark, f"{len(unlabelled):,} unlabelled"]
        if labels.ndim == 1:
            sizes = np.bincount(labels[labels >= 0])
            remarks.append(f"the largest class has {sizes.max():,} vertices and the smallest {sizes.min():,}")
        self._note_use("labels", rows, "; ".join(filter(None, remarks)))
        if found.warning:
            self._account.warn(found.warning)

    def _warn_of_one_class(self) -> None:
        asked = self._asked["labels"]
        left = asked.holder.unused({role for role, each in self._asked.items() if each is asked})
        elsewhere = f"in {some(left)}" if left else "elsewhere"
        self._account.warn(
            f"Every labelled vertex has the class {self._account.class_names[0][:40]!r}, by "
            f"{self._account.used['labels'].partition('; ')[0]}. If the classes are {elsewhere}, name them "
            "in --labels-from."
        )

    def _check_parts_are_apart(self, split: Split, parts: dict[str, Array]) -> None:
        for one, other in combinations(parts, 2):
            if len(both := np.intersect1d(parts[one], parts[other])):
                files = " and ".join(dict.fromkeys(split[part].where for part in (one, other)))
                more = f", and so are {len(both) - 1:,} more" if len(both) > 1 else ""
                raise InputError(
                    f"{files}: vertex {self.vertices.id_of(both[0])} is in the split more than once, in "
                    f"{one} and in {other}{more}."
                )

    def _store_split(self, split: Split) -> None:
        parts = {}
        for name, rows in zip(split, self._placement.in_graphs_numbers(list(split.values())), strict=True):
            places = self._placement.place(rows, f"entries for the {name} part")
            parts[name] = np.flatnonzero(rows.whole()) if places is None else np.unique(places[rows.whole()])
        first = next(iter(split.values()))
        self._check_parts_are_apart(split, parts)
        self._writer.set_split(parts, first.where)
        self._note_use("split", first)

    def _check_for_leaks(self, rows: VertexRows, table: Array) -> list[int]:
        chosen = "features" in self._asked["features"].holder.chosen
        return (
            [] if self._labels is None else leaking_columns(rows, table, self._labels, chosen, self._account)
        )

    def _store_features(self, rows: VertexRows) -> None:
        places, remark = self._place(rows, "feature rows"), ""
        present = self.vertices.count if places is None else len(np.unique(places))
        if places is not None and present < self.vertices.count and not rows.sparse:
            # A vertex that is in the edges alone, as a paper that is only cited, can do without features.
            self._require_features(rows, places, 2 * present > self.vertices.count and self._is_unlabelled)
            absent = counted(self.vertices.count - present, "unlabelled vertex", "unlabelled vertices")
            self._account.warn(f"{rows.where} has no row for {absent}. Zeros stand in for their features.")
        with reading(rows.where):
            if places is None and not rows.names:
                self._writer.set_features(rows.chunks(), rows.where)
                self._check_for_leaks(rows, np.load(self._writer.folder / "features.npy", mmap_mode="r"))
            else:
                table = in_vertex_order(rows, places, self.vertices.count, self._writer.scratch)
                left_out, step = self._check_for_leaks(rows, table), max(1, CHUNK_BYTES // table[0].nbytes)
                chunks = (np.delete(table[at : at + step], left_out, 1) for at in range(0, len(table), step))
                self._writer.set_features(chunks, rows.where)
                remark = f"without {some([repr(rows.names[at]) for at in left_out])}" if left_out else ""
        self._note_use("features", rows, remark)

    def _account_for_the_rest(self) -> None:
        roles = defaultdict(set)
        for role, candidate in self._asked.items():
            roles[candidate].add(role)
        touched = {path for candidate in roles for path in candidate.paths}
        for candidate in self._candidates.all():
            if candidate.paths and candidate not in roles:
                self._account.unused_files += [path.name for path in candidate.paths if path not in touched]
                touched.update(candidate.paths)
                continue
            with suppress(InputError):  # That is among the faults already.
                for warning in candidate.holder.doubts():
                    self._account.warn(warning)
                if left := candidate.holder.unused(roles.get(candidate, set())):
                    self._account.unused.append(f"{some(left, 12)} in {candidate.holder.name}")

    def _finish_split(self) -> None:
        """The split decides which seeds are counted, so a fault in a declared one stops every command."""
        with self._excused("split"):
            if split := self._find("split"):
                self._store_split(split)
        asked = self._asked.get("split")
        is_guess = asked is not None and asked.paths and "split" not in asked.purposes
        if "split" in self._account.faults and not is_guess:
            raise InputError(
                f"{self._account.faults['split']} To do without a split, pass --split-from none."
            )

    def finish(self) -> None:
        vertices = self.vertices
        if vertices.ids is not None and not (vertices.counts_up and vertices.id_of(0) == 0):
            self._writer.set_source_ids(ids.as_array(vertices.ids))
            self._account.read_as.append("ids numbered from 0 in sorted order")
        _ = self._placement  # It asks for every role, so it comes before any of them is stored.
        with self._excused("labels"):
            if rows := self._find("labels"):
                self._store_labels(rows)
        self._finish_split()
        with self._excused("features"):
            if rows := self._find("features"):
                self._store_features(rows)
        if len(self._account.class_names) == 1 and "labels" in self._account.used:
            self._warn_of_one_class()
        self._account_for_the_rest()
