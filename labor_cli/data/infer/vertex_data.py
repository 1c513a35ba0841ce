"""Guessing where the features, the labels and the split are, and which vertex each of their rows belongs to.

A fault in any of them is recorded and not raised, and the schema leaves that role out.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from labor_cli.data import ids
from labor_cli.data.formats.contents import Source
from labor_cli.data.formats.sniff import reading
from labor_cli.data.formats.tables.sheets import Sheet
from labor_cli.data.infer.candidates import Candidate, Candidates
from labor_cli.data.infer.guesser import Guesser
from labor_cli.data.infer.row_order import RowOrder, TableOrder, base_shown_by
from labor_cli.data.options import WrongChoice
from labor_cli.data.report import some
from labor_cli.data.schema import EdgeSchema, RoleSchema, Schema, Selection, placing
from labor_cli.data.schema.tables import Tables
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.units import counted


class VertexDataGuess:
    """`own` are the tables in the graph's own file. `row_order` is the option of that name."""

    def __init__(
        self, source: Source, tables: Tables, own: list[Guesser], vertices: Vertices, row_order: str
    ) -> None:
        self._source, self._tables, self._report = source, tables, tables.contents.report
        self.vertices, self._row_order = vertices, row_order
        edges = tables.contents.edges
        self._candidates = Candidates(
            source, own, vertices.has_marked_ids, edges.names if isinstance(edges, Sheet) else []
        )
        self._found: dict[str, Any] = {}
        """The rows of each role that has been looked for, or None."""
        self._selections: dict[str, tuple[Selection, ...]] = {}
        self._asked: dict[str, Candidate] = {}
        """The candidate that had each role, or failed at it."""

    def _opens(self, candidate: Candidate, role: str) -> bool:
        """A file that cannot be read is a fault only of the roles that it is meant for."""
        try:
            with reading(next(iter(candidate.paths), self._source.path)):
                candidate.guesser.open(self.vertices)
        except InputError as error:
            if (
                role in candidate.purposes
                or self._candidates.is_named(role)
                or isinstance(error, WrongChoice)
            ):
                raise
            return False
        self._tables.of_vertices |= candidate.guesser.tables
        return True

    def _find(self, role: str) -> Any:
        if role in self._found:
            return self._found[role]
        self._found[role] = None
        for candidate in self._candidates.for_role(role):
            self._asked[role] = candidate
            if not self._opens(candidate, role):
                continue
            with reading(path := next(iter(candidate.paths), self._source.path)):
                selections = self._selections[role] = candidate.guesser.guess(role)
                self._found[role] = self._tables.rows(role, selections, self.vertices) if selections else None
            if self._found[role] is not None:
                return self._found[role]
            if candidate.paths and role in candidate.purposes and role != "nodes":
                raise InputError(f"{path} has no column or array of {role}.")
        self._asked.pop(role, None)
        return None

    @contextmanager
    def _excused(self, role: str) -> Iterator[None]:
        try:
            yield
        except WrongChoice:
            raise
        except InputError as error:
            self._found[role] = None
            if role == "nodes":
                self._report.warn(f"A table of vertices is not used: {error}")
            else:
                self._report.faults[role] = str(error)

    def _more_vertices(self) -> tuple[str, RoleSchema] | None:
        """The rows that add the vertices which have no edge. `vertices` then has those too."""
        of_edges, found = self.vertices, None
        for role in () if of_edges.complete else ("features", "nodes", "labels"):
            with self._excused(role):
                if not (rows := self._find(role)):
                    continue
                self.vertices = placing.covering(of_edges, rows, self._row_order)
                found = role, RoleSchema(self._selections[role], self._row_order)
                if role == "nodes":
                    placing.place(self.vertices, rows, self._row_order, "rows")
                if (added := self.vertices.count - of_edges.count) > 0:
                    more = counted(added, "vertex", "vertices")
                    self._report.used["vertices"] = f"{more} without an edge, from {rows.about}"
                if added or (role == "features" and not rows.sparse):
                    break
        return None if self.vertices is of_edges else found

    def _table_order(self) -> TableOrder | None:
        for role in ("nodes", "features", "labels"):
            with self._excused(role):
                rows = self._find(role)
                has_order = rows and self._asked[role].guesser.has_row_order
                if has_order and (order := TableOrder.of(rows, role, self.vertices)):
                    return order
        return None

    def _base_of_ids(self) -> int | None:
        """What the ids of the features and the labels count from, beside a matrix."""
        bases = set()
        for role in ("features", "labels") if self.vertices.ids is None else ():
            with self._excused(role):
                if (rows := self._find(role)) and rows.keys is not None and not ids.is_text(rows.keys):
                    bases.add(base_shown_by(np.asarray(rows.keys), self.vertices.count))
        return bases.pop() if len(bases := bases - {None}) == 1 else None

    def _role(self, role: str, order: RowOrder) -> RoleSchema | None:
        with self._excused(role):
            if found := self._find(role):
                parts = found if role == "split" else {"": found}
                offset = order.id_offset(list(parts.values()))
                orders = [order.of(rows, placing.noun_for(role, part)) for part, rows in parts.items()]
                is_checked = (
                    role in self._asked[role].guesser.chosen
                    if role == "features"
                    else self._candidates.is_named(role)
                )
                return RoleSchema(
                    self._selections[role], next(filter(None, orders), "sorted"), offset, is_checked
                )
        return None

    def schema(self, edges: EdgeSchema) -> Schema:
        more, table = self._more_vertices(), self._table_order()
        order = RowOrder(self.vertices, self._row_order, table, self._base_of_ids(), self._report)
        table_order = (table.role, RoleSchema(self._selections[table.role])) if table else None
        labels, split, features = (self._role(role, order) for role in ("labels", "split", "features"))
        return Schema(edges, features, labels, split, more, table_order, self._source.options.unlabelled)

    def check_split(self) -> None:
        """The split decides which seeds are counted, so a fault in a declared one stops every command."""
        asked = self._asked.get("split")
        is_guess = asked is not None and asked.paths and "split" not in asked.purposes
        if "split" in self._report.faults and not is_guess:
            raise InputError(f"{self._report.faults['split']} To do without a split, pass --split-from none.")

    def _warn_of_one_class(self) -> None:
        asked = self._asked["labels"]
        left = asked.guesser.unused({role for role, each in self._asked.items() if each is asked})
        elsewhere = f"in {some(left)}" if left else "elsewhere"
        self._report.warn(
            f"Every labelled vertex has the class {self._report.class_names[0][:40]!r}, by "
            f"{self._report.used['labels'].partition('; ')[0]}. If the classes are {elsewhere}, name them "
            "in --labels-from."
        )

    def report_the_rest(self) -> None:
        """What was left unused, and what the rows put in doubt as they were read."""
        if len(self._report.class_names) == 1 and "labels" in self._report.used:
            self._warn_of_one_class()
        roles = defaultdict(set)
        for role, candidate in self._asked.items():
            roles[candidate].add(role)
        touched = {path for candidate in roles for path in candidate.paths}
        for candidate in self._candidates.all():
            if candidate.paths and candidate not in roles:
                self._report.unused_files += [path.name for path in candidate.paths if path not in touched]
                touched.update(candidate.paths)
                continue
            with suppress(InputError):  # That is among the faults already.
                for warning in candidate.guesser.doubts():
                    self._report.warn(warning)
                if left := candidate.guesser.unused(roles.get(candidate, set())):
                    self._report.unused.append(f"{some(left, 12)} in {candidate.guesser.name}")
