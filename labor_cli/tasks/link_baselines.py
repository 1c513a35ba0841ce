"""Rules that rank links with no model. A useful model must beat them."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from labor_cli.data.edge_keys import unpack
from labor_cli.graph import Array, Graph, grouped, offsets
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
    "recently popular": "an end by its number of recent edges",
    "linked before": "a pair that has had an edge first, and then by recent popularity",
}
"""By their names in tables."""
_MOST_FOLLOWED = 128
"""A walk's first two steps each follow about this many of a vertex's edges, at most."""
_RECENT = (100, 1000, 10_000, 100_000)
"""An edge is recent if it is among the latest so many. Validation picks one of these."""


class Known(NamedTuple):
    """Vertex `s` is known to be joined to `indices[start[s] : stop[s]]`, and they to it."""

    indices: Array
    start: Array
    stop: Array


class History(NamedTuple):
    """A symmetric `graph`. With times, its rows are in the order in which the pairs met.

    `meetings` then has those pairs and their times, and `events` the links that are predicted and theirs.
    """

    graph: Graph
    meetings: tuple[Array, Array] | None = None
    events: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, links: Array, since: Array, num_vertices: int, events: tuple[Array, Array]) -> "History":
        order = np.argsort(since, kind="stable")
        ends = np.column_stack(unpack(links[order])).astype(np.int32)
        indices = grouped(ends[:, ::-1].ravel(), ends.ravel(), num_vertices)
        graph = Graph(offsets(np.bincount(ends.ravel(), minlength=num_vertices)), indices, validate=False)
        return cls(graph, (ends, since[order]), events)

    def at(self, times: Iterable[int | None]) -> Iterator[Known]:
        """For each of the rising `times`. Each overwrites the last."""
        indices, start, met = self.graph.indices.view(np.uint32), self.graph.indptr[:-1], 0
        stop = np.array(start if self.meetings else self.graph.indptr[1:])
        for time in times:
            if self.meetings and time is not None:
                ends, since = self.meetings
                np.add.at(stop, ends[met : (met := int(np.searchsorted(since, time)))].ravel(), 1)
            yield Known(indices, start, stop)

    def recent_edges(self, vertices: Array, time: int | None) -> Array:
        """For each of `_RECENT`, along a further axis."""
        if not self.events or time is None:
            return np.zeros((len(vertices), 0, 0))
        links, times = self.events
        latest = links[: np.searchsorted(times, time)]
        ends = (np.sort(np.concatenate(unpack(latest[-count:]))) for count in _RECENT)
        return np.dstack(
            [each.searchsorted(vertices, "right") - each.searchsorted(vertices) for each in ends]
        )


@kernel
def _count_common(known: Known, rows: Array, marks: Array, counts: Array) -> None:
    """`marks[w]` is `first` for the neighbours of a row's first vertex, and rises when one is counted."""
    indices, start, stop = known
    for i in range(len(rows)):
        first = i * rows.shape[1] + 1
        for e in range(start[rows[i, 0]], stop[rows[i, 0]]):
            marks[indices[e]] = first
        for j in range(1, rows.shape[1]):
            count = 0
            for e in range(start[rows[i, j]], stop[rows[i, j]]):
                mark = marks[indices[e]]
                is_new = (first <= mark) & (mark < first + j)
                marks[indices[e]] = first + j if is_new else mark
                count += is_new
            counts[i, j - 1] = count


def common_neighbours(known: Known, rows: Array) -> Array:
    """For a row's first vertex and each other: the distinct neighbours of both."""
    counts = np.empty((len(rows), rows.shape[1] - 1), np.int32)
    _count_common(known, rows, np.zeros(len(known.start), np.int32), counts)
    return counts


@kernel
def _two_steps(known: Known, origin: int, adding: bool, leaving: Array) -> None:
    """Add to `leaving[w]` the chance to reach `w` and go on by one given edge; or else set that to 0."""
    indices, start, stop = known
    degree = stop[origin] - start[origin]
    stride = 1 + degree // _MOST_FOLLOWED
    for e in range(start[origin], stop[origin], stride):
        low, high = start[indices[e]], stop[indices[e]]
        next_stride = 1 + (high - low) // _MOST_FOLLOWED
        chance = stride / degree * next_stride / (high - low)
        for f in range(low, high, next_stride):
            w = indices[f]
            leaving[w] = leaving[w] + chance / (stop[w] - start[w]) if adding else 0


@kernel
def _walk(known: Known, rows: Array, leaving: Array, chances: Array) -> None:
    for i in range(len(rows)):
        _two_steps(known, rows[i, 0], True, leaving)
        for j in range(1, rows.shape[1]):
            for e in range(known.start[rows[i, j]], known.stop[rows[i, j]]):
                chances[i, j - 1] += leaving[known.indices[e]]
        _two_steps(known, rows[i, 0], False, leaving)


def three_steps(known: Known, rows: Array) -> Array:
    """The chance that a random walk from a row's first vertex is at each other after three steps."""
    chances = np.zeros((len(rows), rows.shape[1] - 1))
    _walk(known, rows, np.zeros(len(known.start)), chances)
    return chances


class _Facts(NamedTuple):
    """What the graph said at a link's time. A row is for a link, and then for each of its negatives."""

    common: Array
    walks: Array
    is_repeat: Array
    degrees: Array
    """Of the end that differs within a row."""
    recent: Array
    """Its `recent_edges`."""
    products: Array
    """Of both ends' degrees. Adding 1 to each keeps a 0 from hiding the other."""
    side: Array
    """For each row, that of the end that differs."""


def _are_joined(known: Known, rows: Array) -> Array:
    found = [np.isin(row[1:], known.indices[known.start[row[0]] : known.stop[row[0]]]) for row in rows]
    return np.array(found, bool).reshape(rows[:, 1:].shape)


def _facts(part: Examples, history: History, sides: Sides | None) -> _Facts:
    assert part.ends is not None
    has_two_sides, found = sides is not None and np.count_nonzero(np.diff(sides.starts)) > 1, []
    stretches = dict(part.by_time())
    for (time, stretch), known in zip(stretches.items(), history.at(stretches), strict=True):
        low, high, _ = stretch.indices(len(part.vertices))
        rows = part.vertices[part.ends[(low <= part.ends[:, 0]) & (part.ends[:, 0] < high)]]
        degrees, nothing = known.stop[rows] - known.start[rows], np.zeros(rows[:, 1:].shape, bool)
        facts = _Facts(
            common=common_neighbours(known, rows),
            walks=three_steps(known, rows) if has_two_sides else nothing,
            is_repeat=nothing if time is None else _are_joined(known, rows),
            degrees=degrees[:, 1:],
            recent=history.recent_edges(rows[:, 1:], time),
            products=(1.0 + degrees[:, :1]) * (1.0 + degrees[:, 1:]),
            side=sides.side_of[rows[:, 1]] if sides else np.zeros(len(rows), np.int8),
        )
        found.append(facts)
    return _Facts(*map(np.concatenate, zip(*found, strict=True)))


def _sides_of_newcomers(val: _Facts) -> list[int]:
    """Those on which a link's own end is new more often than a corrupted one is."""
    is_new = {side: val.degrees[val.side == side] == 0 for side in np.unique(val.side)}
    return [side for side, new in is_new.items() if new[:, 0].mean() > new[:, 1:].mean()]


def _first(leading: Array, rest: Array) -> Array:
    """Rank by one, and break its ties by the other."""
    return np.add(leading * (1.0 + rest.max()), rest)


def link_baselines(held_out: list[Examples], history: History, sides: Sides | None) -> dict[str, Scores]:
    """All that a rule chooses, it chooses on validation."""
    val, test = (_facts(part, history, sides) for part in held_out)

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
    if history.events:

        def popularity(facts: _Facts, window: int) -> Array:
            return _first(facts.recent[:, :, window], facts.degrees)

        best = max(range(len(_RECENT)), key=lambda window: link_scores(popularity(val, window))[ROC_AUC])
        rules["recently_popular"] = scored(lambda facts: popularity(facts, best))
        if val.is_repeat[:, 0].any():
            rules["linked_before"] = scored(lambda facts: _first(facts.is_repeat, popularity(facts, best)))
    return rules
