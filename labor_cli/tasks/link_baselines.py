"""Rules that rank links with no model. A useful model must beat them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from labor_cli.graph import Array, Graph
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.pairs import Sides
from labor_cli.tasks.classify import ROC_AUC
from labor_cli.tasks.link_scores import link_scores
from labor_cli.tasks.metrics import Scores, by_part
from labor_cli.tasks.task import Examples

RANKS_BY = {
    "common neighbours": "a pair by the neighbours that its ends share",
    "degrees": "a pair by how many neighbours its ends have",
    "reversed degrees": "a pair by how few neighbours its ends have",
    "three steps": "a pair by the chance that three random steps lead from one end to the other",
    "new then popular": "an end with no edge yet first, where that helps, and the others by their degrees",
    "linked before": "a pair that has had an edge first, and the others by their degrees",
}
"""By their names in tables."""
_MOST_FOLLOWED = 128
"""A walk's first two steps each follow about this many of a vertex's edges, at most."""


@kernel
def _count_common(indptr: Array, indices: Array, rows: Array, marks: Array, counts: Array) -> None:
    """`marks[w]` is `first` for the neighbours of a row's first vertex, and rises when one is counted."""
    for i in range(len(rows)):
        first = i * rows.shape[1] + 1
        for e in range(indptr[rows[i, 0]], indptr[rows[i, 0] + 1]):
            marks[indices[e]] = first
        for j in range(1, rows.shape[1]):
            count = 0
            for e in range(indptr[rows[i, j]], indptr[rows[i, j] + 1]):
                mark = marks[indices[e]]
                is_new = (first <= mark) & (mark < first + j)
                marks[indices[e]] = first + j if is_new else mark
                count += is_new
            counts[i, j - 1] = count


def common_neighbours(graph: Graph, rows: Array) -> Array:
    """For a row's first vertex and each other: the distinct neighbours of both, in a symmetric `graph`."""
    counts = np.empty((len(rows), rows.shape[1] - 1), np.int32)
    _count_common(
        graph.indptr, graph.indices.view(np.uint32), rows, np.zeros(graph.num_vertices, np.int32), counts
    )
    return counts


@kernel
def _two_steps(indptr: Array, indices: Array, start: int, adding: bool, leaving: Array) -> None:
    """Add to `leaving[w]` the chance to reach `w` and go on by one given edge; or else set that to 0."""
    degree = indptr[start + 1] - indptr[start]
    stride = 1 + degree // _MOST_FOLLOWED
    for e in range(indptr[start], indptr[start + 1], stride):
        low, high = indptr[indices[e]], indptr[indices[e] + 1]
        next_stride = 1 + (high - low) // _MOST_FOLLOWED
        chance = stride / degree * next_stride / (high - low)
        for f in range(low, high, next_stride):
            w = indices[f]
            leaving[w] = leaving[w] + chance / (indptr[w + 1] - indptr[w]) if adding else 0


@kernel
def _walk(indptr: Array, indices: Array, rows: Array, leaving: Array, chances: Array) -> None:
    for i in range(len(rows)):
        _two_steps(indptr, indices, rows[i, 0], True, leaving)
        for j in range(1, rows.shape[1]):
            for e in range(indptr[rows[i, j]], indptr[rows[i, j] + 1]):
                chances[i, j - 1] += leaving[indices[e]]
        _two_steps(indptr, indices, rows[i, 0], False, leaving)


def three_steps(graph: Graph, rows: Array) -> Array:
    """The chance that a random walk from a row's first vertex is at each other after three steps."""
    chances = np.zeros((len(rows), rows.shape[1] - 1))
    _walk(graph.indptr, graph.indices, rows, np.zeros(graph.num_vertices), chances)
    return chances


class _Facts(NamedTuple):
    """What the graph said at a link's time. A row is for a link, and then for each of its negatives."""

    common: Array
    walks: Array
    is_repeat: Array
    degrees: Array
    """Of the end that differs within a row."""
    products: Array
    """Of both ends' degrees. Adding 1 to each keeps a 0 from hiding the other."""
    side: Array
    """For each row, that of the end that differs."""


def _are_joined(graph: Graph, rows: Array) -> Array:
    found = [np.isin(row[1:], graph.indices[graph.indptr[row[0]] : graph.indptr[row[0] + 1]]) for row in rows]
    return np.array(found, bool)


def _facts(part: Examples, graph_at: Callable[[int | None], Graph], sides: Sides | None) -> _Facts:
    assert part.ends is not None
    has_two_sides, found = sides is not None and np.count_nonzero(np.diff(sides.starts)) > 1, []
    for time, stretch in part.by_time():
        low, high, _ = stretch.indices(len(part.vertices))
        rows = part.vertices[part.ends[(low <= part.ends[:, 0]) & (part.ends[:, 0] < high)]]
        graph, nothing = graph_at(time), np.zeros(rows[:, 1:].shape, bool)
        degrees = graph.degrees()[rows]
        facts = _Facts(
            common=common_neighbours(graph, rows),
            walks=three_steps(graph, rows) if has_two_sides else nothing,
            is_repeat=nothing if time is None else _are_joined(graph, rows),
            degrees=degrees[:, 1:],
            products=(1.0 + degrees[:, :1]) * (1.0 + degrees[:, 1:]),
            side=sides.side_of[rows[:, 1]] if sides else np.zeros(len(rows), np.int8),
        )
        found.append(facts)
    return _Facts(*map(np.concatenate, zip(*found, strict=True)))


def _sides_of_newcomers(val: _Facts) -> list[int]:
    """Those on which a link's own end is new more often than a corrupted one is."""
    is_new = {side: val.degrees[val.side == side] == 0 for side in np.unique(val.side)}
    return [side for side, new in is_new.items() if new[:, 0].mean() > new[:, 1:].mean()]


def _first(is_first: Array, degrees: Array) -> Array:
    return np.where(is_first, degrees + 2.0**40, degrees)


def link_baselines(
    held_out: list[Examples], graph_at: Callable[[int | None], Graph], sides: Sides | None
) -> dict[str, Scores]:
    """`graph_at` gives the symmetric graph of a time. All that a rule chooses, it chooses on validation."""
    val, test = (_facts(part, graph_at, sides) for part in held_out)

    def scored(rule: Callable[[_Facts], Array]) -> Scores:
        return by_part(link_scores(rule(val)), link_scores(rule(test)))

    rules = {"common_neighbours": scored(lambda facts: facts.common)}
    # Where most vertices have one edge, a held-out link gives itself away by its ends' low degrees.
    if link_scores(val.products)[ROC_AUC] < 0.5:
        rules["reversed_degrees"] = scored(lambda facts: -facts.products)
    else:
        rules["degrees"] = scored(lambda facts: facts.products)
    if val.walks.any():
        rules["three_steps"] = scored(lambda facts: facts.walks)
    if favoured := _sides_of_newcomers(val):
        rules["new_then_popular"] = scored(
            lambda facts: _first(np.isin(facts.side, favoured)[:, None] & (facts.degrees == 0), facts.degrees)
        )
    if val.is_repeat[:, 0].any():
        rules["linked_before"] = scored(lambda facts: _first(facts.is_repeat, facts.degrees))
    return rules
