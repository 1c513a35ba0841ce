"""What a graph with types or times has beside its edges.

The vertices of all types are numbered in one run, type after type. The edges into a vertex lie in *rows*: one
for each relation by which it has any. A row is sorted by time, so what a seed may see is the start of it.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from labor_cli.errors import InputError

Array = NDArray[Any]
NO_TIME = int(np.iinfo(np.int64).min)
"""The time of what has always been there."""


class Relation(NamedTuple):
    """Edges from one type of vertex to another. They are `timed` if each happened at a time of its own."""

    source: str
    name: str
    target: str
    timed: bool = False

    @property
    def label(self) -> str:
        return f"{self.source}:{self.name}:{self.target}"


PLAIN = Relation("vertex", "to", "vertex")
"""The one relation of a graph that has no types."""


class Clock(NamedTuple):
    """Times are integers. Dates count from 1970, `ticks` to a second. Other numbers are times `ticks`."""

    is_date: bool
    ticks: int = 1

    @property
    def day(self) -> int:
        return 86400 * self.ticks

    def have_hours(self, times: Array) -> Array:
        """For each, whether it is more than a bare date."""
        return np.logical_and(times != NO_TIME, times % self.day != 0 if self.is_date else True)

    def show(self, time: int) -> str:
        if not self.is_date:
            return str(time if self.ticks == 1 else time / self.ticks)
        try:
            moment = datetime(1970, 1, 1) + timedelta(microseconds=int(time) * 10**6 // self.ticks)
        except OverflowError:
            return str(time)
        return moment.isoformat(" ").removesuffix(" 00:00:00")


def _rises(values: Array, last: int) -> bool:
    return bool(len(values) and values[0] == 0 and values[-1] == last and (values[1:] >= values[:-1]).all())


@dataclass(frozen=True, eq=False)
class Types:
    """Vertex `s` has the rows from `first_rows[s]` to before `first_rows[s + 1]`.

    Row `i` holds the edges of the relation `row_relations[i]`, from position `row_starts[i]` on.
    """

    vertex_types: dict[str, int]
    """How many vertices each type has."""
    relations: tuple[Relation, ...]
    first_rows: Array
    row_starts: Array
    row_relations: Array
    edge_times: Array | None = None
    """By position: a seed sees an edge only if its own time is later than this."""
    vertex_times: Array | None = None
    clock: Clock | None = None

    def check(self, indptr: Array) -> None:
        """That they fit the graph with this `indptr`, as the kernels check no bounds."""
        vertices, edges, rows = len(indptr) - 1, int(indptr[-1]), len(self.row_relations)
        is_sound = (
            sum(self.vertex_types.values()) == vertices == len(self.first_rows) - 1
            and len(self.row_starts) == rows + 1
            and _rises(self.first_rows, rows)
            and _rises(self.row_starts, edges)
            and np.array_equal(self.row_starts[self.first_rows], indptr)
            and ((self.row_relations >= 0) & (self.row_relations < len(self.relations))).all()
            and (self.edge_times is None or len(self.edge_times) == edges)
            and (self.vertex_times is None or len(self.vertex_times) == vertices)
        )
        if not is_sound:
            raise InputError("the types and times do not fit the graph's edges.")

    @cached_property
    def first_vertex(self) -> Array:
        """That of each type, followed by the number of all vertices."""
        return np.cumsum([0, *self.vertex_types.values()])

    @cached_property
    def by_day(self) -> Array | None:
        """A mask of the relations whose times are bare dates, in a graph where others have hours.

        Such an edge may be from any hour of its day, so only the next day sees it. None if there are none.
        """
        if not self.clock or self.edge_times is None or not len(self.edge_times):
            return None
        latest = self.edge_times[self.row_starts[1:] - 1]  # Each row's stands for all.
        timed, finer = (
            np.bincount(self.row_relations, each, len(self.relations))
            for each in (latest != NO_TIME, self.clock.have_hours(latest))
        )
        are_bare = 2 * finer < timed  # A few may have got their hours from an end that came that day.
        has_hours = self.vertex_times is not None and self.clock.have_hours(self.vertex_times).any()
        return are_bare if are_bare.any() and (has_hours or finer.any()) else None

    def vertices_of(self, vertex_type: str) -> slice:
        number = list(self.vertex_types).index(vertex_type)
        return slice(int(self.first_vertex[number]), int(self.first_vertex[number + 1]))

    def type_of(self, vertices: Array) -> Array:
        """For each, the position of its type in `vertex_types`."""
        return np.searchsorted(self.first_vertex, vertices, "right") - 1

    def relation_at(self, positions: Array) -> Array:
        """For each of the edges at these positions, the position of its relation in `relations`."""
        return self.row_relations[np.searchsorted(self.row_starts, positions, "right") - 1]

    def edge_counts(self) -> list[int]:
        """By relation."""
        counts = np.bincount(self.row_relations, np.diff(self.row_starts), len(self.relations))
        return counts.astype(np.int64).tolist()

    def times_of(self, vertices: Array) -> Array | None:
        """None unless every one of them has a time."""
        if self.vertex_times is None or not len(vertices):
            return None
        times = self.vertex_times[vertices]
        return None if times.min() == NO_TIME else times

    def with_edges(self, stays: Array, new_positions: Array) -> "Types":
        """For the graph that has only the edges of the mask `stays`."""
        times = None if self.edge_times is None else self.edge_times[stays]
        return replace(self, row_starts=new_positions[self.row_starts], edge_times=times)
