"""Rows that are older than a row which they refer to. Many of them put the time of that row in doubt."""

from collections import Counter

import numpy as np

from labor_cli.data.build.parts import EdgeChunk, Parts
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.graph_types import NO_TIME, Relation

_MANY = 0.1
"""This share of a relation's edges is more than a few slips."""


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
