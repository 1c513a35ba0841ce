"""A model's inputs on a graph with types or times: each type's own features, and columns from the graph.

With times there are no such columns, as they would differ from seed to seed. The blocks tell the history.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import edge_runs
from labor_cli.data.report import some
from labor_cli.graph import Array, Graph
from labor_cli.graph_types import NO_TIME, Types
from labor_cli.tasks import inputs

DEGREE_WIDTH = 2
NEVER = int(np.iinfo(np.int64).max)
_DEGREE_SCALE = 0.5


class KnownTargets(NamedTuple):
    """A vertex's target is known `delay` after its time. `rows` gives the numbers that a model reads."""

    times: Array
    delay: int
    is_labelled: Callable[[Array], Array]
    rows: Callable[[Array], Array]

    @property
    def width(self) -> int:
        return int(self.rows(np.zeros(0, np.int32)).shape[1])

    def are_known(self, vertices: Array, now: Array) -> Array:
        """Only after that moment, so that no example reads its own even without a delay."""
        return np.logical_and(self.is_labelled(vertices), self.times[vertices] + self.delay < now)


class TypedInputs(NamedTuple):
    """A vertex's input is its row of its type's `features`, followed by its row of `structure`."""

    types: Types
    features: list[Array]
    structure: Array
    targets: KnownTargets | None = None

    @property
    def widths(self) -> list[int]:
        return [table.shape[1] + self.structure.shape[1] for table in self.features]


def dated_edges(graph: Graph) -> Iterator[tuple[Array, Array, Array]]:
    """In parts: the sources, the targets, and the time from which each edge and both its ends are there.

    A seed may follow an edge into itself before either is there. No count of edges may include that one.
    """
    assert graph.types
    edge_times, vertex_times = graph.types.edge_times, graph.types.vertex_times
    for part, targets in edge_runs(graph):
        since = np.full(len(targets), NO_TIME) if edge_times is None else edge_times[part]
        sources = graph.indices[part]
        if vertex_times is not None:
            since = np.maximum.reduce([since, vertex_times[sources], vertex_times[targets]])
        yield sources, targets, since


def _write_degrees(graph: Graph, table: Array) -> None:
    """The logarithms of the in-degrees and the out-degrees, as the first two columns."""
    for column, degrees in enumerate(inputs.both_degrees(graph)):
        table[:, column] = _DEGREE_SCALE * np.log1p(degrees)


def first_edge_times(graph: Graph) -> Array:
    """For each vertex, the time from which it has an edge; or `NEVER`."""
    first = np.full(graph.num_vertices, NEVER)
    for sources, targets, since in dated_edges(graph):
        np.minimum.at(first, sources, since)
        np.minimum.at(first, targets, since)
    return first


def training_rows(dataset: Dataset, until: int | None) -> dict[str, Array]:
    """For each type with features: its training vertices; or else those from before `until`; or else all.

    A vertex with no time of its own counts from its first edge on.
    """
    types, pool, found = dataset.graph.types, dataset.seed_pool, {}
    assert types
    is_early = np.ones(dataset.graph.num_vertices, bool)
    if until is not None and dataset.feature_widths:
        since = first_edge_times(dataset.graph)
        if types.vertex_times is not None:
            since = np.where(types.vertex_times == NO_TIME, since, types.vertex_times)
        is_early = since < until
    for name in dataset.feature_widths:
        own = types.vertices_of(name)
        mine = pool[(own.start <= pool) & (pool < own.stop)] - own.start
        found[name] = mine if dataset.train is not None and len(mine) else np.flatnonzero(is_early[own])
    return found


def _lack_features(dataset: Dataset, is_timed: bool) -> list[str]:
    """The types that get random vectors.

    With times none does, or a model would learn each vertex's labels by heart in place of reading its past.
    """
    bare = (
        name for name, count in dataset.vertex_types.items() if count and name not in dataset.feature_widths
    )
    return [] if is_timed else list(bare)


def words(dataset: Dataset, is_timed: bool) -> str:
    given = ["features"] * bool(dataset.feature_widths) + ["degrees"] + ["ages"] * is_timed
    given += ["known targets"] * (is_timed and dataset.target_delay is not None)
    *others, last = given + ["fixed random vectors"] * bool(_lack_features(dataset, is_timed))
    return f"{', '.join(others)} and {last}" if others else last


def of(dataset: Dataset, is_timed: bool, scaled_by: dict[str, Array], more_columns: int = 0) -> TypedInputs:
    """The types in `scaled_by` are standardised, by those rows.

    With `more_columns` of `structure`, which the caller fills, no random vectors are needed.
    """
    graph, types, features = dataset.graph, dataset.graph.types, []
    assert types
    if bare := [] if more_columns else _lack_features(dataset, is_timed):
        progress.note(f"There are no features for {some(bare)}, so fixed random vectors stand in.")
    for number, (name, count) in enumerate(types.vertex_types.items()):
        if name in bare:
            features.append(inputs.random_vectors(count, number))
        elif (table := dataset.features_of(name)) is None:
            features.append(np.zeros((count, 0), np.float32))
        else:
            features.append(inputs.standardised(table, scaled_by[name]) if name in scaled_by else table)
    if is_timed:  # One column of ones, so that a type without features has an input.
        return TypedInputs(types, features, np.ones((graph.num_vertices, 1), np.float32))
    structure = inputs.blank_table(graph.num_vertices, DEGREE_WIDTH + more_columns)
    _write_degrees(graph, structure)
    return TypedInputs(types, features, structure)
