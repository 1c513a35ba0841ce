"""What every way in gives: the types of vertex with their data, and the edges in chunks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from labor_cli.data.read.rows import VertexRows
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.graph import Array
from labor_cli.graph_types import PLAIN, Clock


@dataclass
class VertexSet:
    """One type. Its arrays have a row for each of its vertices, and its `split` lists their numbers."""

    name: str
    vertices: Vertices
    id_of_code: Any = None
    """The ids that the ends of its edges stand for. None if they are the numbers of its vertices."""
    times: Array | None = None
    inherits_times: bool = False
    """Whether they are those of the rows that its rows refer to, as an order's items have the order's."""
    has_rivals: Array | bool = False
    """A mask of the rows that get their time from two rows at once. They are part of neither."""
    time_columns: dict[str, str] = field(default_factory=dict)
    """By table, those that the times come from, unless the user has vouched for them."""
    labels: Array | None = None
    targets: Array | None = None
    examples: Array | None = None
    """A mask of the vertices that have a label or a target."""
    has_amounts: bool = False
    """Whether its format says that the target is for regression."""
    keeps_class_numbers: bool = False
    """Whether classes that are numbers already stay those, as the user's program knows them so."""
    split: dict[str, Array] = field(default_factory=dict)
    features: Callable[[Array], VertexRows | None] | None = None
    """It is given a mask of the training rows, and returns a row for each vertex in turn."""
    is_encoded: bool = False
    """Whether the features are fitted to the training rows, so that there must be a split."""

    @property
    def count(self) -> int:
        return self.vertices.count

    def vertex_of_code(self) -> Array:
        return np.arange(self.count) if self.id_of_code is None else self.vertices.find(self.id_of_code)

    @property
    def is_labelled(self) -> bool:
        return self.examples is not None


class EdgeChunk(NamedTuple):
    sources: Array
    targets: Array
    weights: Array | None = None
    lines: Array | None = None
    """Where they are in their file, for errors."""
    times: Array | None = None
    which: Array | int = 0
    """Each edge's place among the `relations` of its list."""
    needs_source: Array | bool = False
    """Whether the target cannot be without the source, as an order cannot be without its customer."""

    def only(self, mask: Array) -> "EdgeChunk":
        if mask.all():
            return self
        return EdgeChunk._make(each[mask] if isinstance(each, np.ndarray) else each for each in self)


class EdgeList(NamedTuple):
    """The ends count through the `source_types` and the `target_types`. Most often each is one type."""

    source_types: Sequence[str]
    relations: Sequence[str]
    target_types: Sequence[str]
    chunks: Iterable[EdgeChunk]
    where: str = ""
    are_keys: bool = False
    """Whether they are foreign keys, so that each source refers to its target."""
    length: int = 0
    """How many edges there are, if that is known in advance."""


class Parts(NamedTuple):
    where: str
    report: LoadReport
    vertices: list[VertexSet]
    edges: list[EdgeList]
    clock: Clock | None = None
    asked: Sequence[EdgeList] = ()
    """Links to predict, with their times. They are kept beside the graph."""
    target_delay: int | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it has no times, and just the one type and the one relation of a plain graph."""
        types = [each.name for each in self.vertices]
        relations = {name for each in self.edges for name in each.relations}
        return not self.clock and types == [PLAIN.source] and relations == {PLAIN.name}

    @property
    def first_vertices(self) -> dict[str, int]:
        """The vertices are numbered in one run, type after type. This is where each begins."""
        starts = accumulate((each.count for each in self.vertices), initial=0)
        return {each.name: start for each, start in zip(self.vertices, starts, strict=False)}
