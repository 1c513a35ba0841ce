"""A row is no older than the rows that it refers to. Otherwise it would foretell them.

So one without a time inherits theirs. If many that have a time are older, that puts the time in doubt.
"""

from collections import Counter
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

import numpy as np

from labor_cli.data.build.edge_spill import EdgeSpill
from labor_cli.data.build.keys import UNKNOWN
from labor_cli.data.build.parts import EdgeChunk, Parts, VertexSet
from labor_cli.data.tables import VERTICES, Table
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.graph_types import NO_TIME, Relation

_MANY = 0.1
"""This share of a relation's edges is more than a few slips."""


def _parents_first(tables: list[Table]) -> list[str]:
    """Those that may inherit. Tables that refer to each other in a ring have no such order."""
    parents = {
        table.name: {name for _, name in table.foreign_keys} - {table.name}
        for table in tables
        if not table.time
    }
    with suppress(CycleError):
        return [name for name in TopologicalSorter(parents).static_order() if name in parents]
    return list(parents)


def _inherit(own: VertexSet, sets: dict[str, VertexSet], keys: EdgeSpill, latest: int) -> bool:
    """Whether any time has changed. A row that is not there may be of any time, so it counts as `latest`."""
    has_changed = False
    for at, (_, space) in enumerate(keys.rows.table.foreign_keys):
        if space not in sets or (theirs := sets[space].times) is None:
            continue
        if own.times is None:
            own.times, own.inherits_times, has_changed = np.full(own.count, NO_TIME), True, True
        own.time_columns |= sets[space].time_columns
        for rows, codes in keys.references(at):
            found, is_known = np.full(len(rows), latest), codes != UNKNOWN
            found[is_known] = theirs[codes[is_known]]
            is_later = found > own.times[rows]
            own.times[rows[is_later]] = found[is_later]
            has_changed |= bool(is_later.any())
    return has_changed


def _have_rivals(own: VertexSet, sets: dict[str, VertexSet], keys: EdgeSpill) -> Array:
    """A row that joins an order to a refund of the same day must not show the one to the other."""
    givers = np.zeros(own.count, np.int32)
    for at, (_, space) in enumerate(keys.rows.table.foreign_keys):
        if own.times is not None and space in sets and (theirs := sets[space].times) is not None:
            for rows, codes in keys.references(at):
                rows, codes = rows[codes != UNKNOWN], codes[codes != UNKNOWN]
                givers[rows] += theirs[codes] == own.times[rows]
    return givers > 1


def inherit_times(sets: dict[str, VertexSet], spills: list[EdgeSpill]) -> list[str]:
    """Returns the tables that now have times."""
    keys = {each.rows.table.name: each for each in spills if each.rows.table.rows == VERTICES}
    heirs = _parents_first([each.rows.table for each in keys.values()])
    timed = (each.times for each in sets.values() if each.times is not None)
    latest = max((int(times.max(initial=NO_TIME)) for times in timed), default=NO_TIME)
    while sum(_inherit(sets[name], sets, keys[name], latest) for name in heirs):
        pass
    heirs = [name for name in heirs if sets[name].inherits_times]
    for name in (each for each in heirs if len(keys[each].rows.table.foreign_keys) > 1):
        sets[name].has_rivals = _have_rivals(sets[name], sets, keys[name])
    return heirs


class LaterEnds:
    """Counts the foreign keys whose target is later than their row, and likewise the ends of timed edges."""

    def __init__(self, vertex_times: Array | None) -> None:
        self._times, self._edges = vertex_times, Counter[Relation]()
        self._later = Counter[tuple[Relation, str]]()

    def count(self, chunk: EdgeChunk, are_keys: bool, relations: list[Relation], which: Array) -> None:
        """Edge `i` is of `relations[which[i]]`."""
        if self._times is None:
            return
        own = self._times[chunk.sources] if are_keys else chunk.times
        if own is None:
            return
        self._edges.update(dict(zip(relations, np.bincount(which).tolist(), strict=True)))
        for end, vertices in (("source", chunk.sources), ("target", chunk.targets)):
            is_later = (self._times[vertices] > own) & (own != NO_TIME)
            for at, count in zip(*np.unique(which[is_later], return_counts=True), strict=True):
                self._later[relations[at], end] += int(count)

    def judge(self, parts: Parts) -> None:
        """Within one table the times are one column, so they cannot contradict each other."""
        columns = {each.name: each.time_columns for each in parts.vertices}
        for (relation, end), count in self._later.items():
            name, whole = getattr(relation, end), self._edges[relation]
            fact = (
                f"{count:,} of the {whole:,} edges of {relation.label} are older than their row of {name}, "
                "and are hidden until its time"
            )
            is_within_table = relation.source == relation.target and not relation.timed
            if count > _MANY * whole and columns[name] and not is_within_table:
                named = ",".join(f"{table}:{column}" for table, column in columns[name].items())
                without = ",".join(f"{table}:none" for table in columns[name])
                raise InputError(
                    f"{fact}, which comes from {named}. If that is not when those rows came to be (it may be "
                    f"the day of an import), pass --time-column {without}. If it is, pass "
                    f"--time-column {named}"
                )
            parts.report.remark(f"{fact}.")
