"""Links that have times. Each is an event, and a pair may have many. They are split by time.

The graph stays whole, as an event sees only what is earlier than itself.
"""

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import edge_runs, in_order_of_time, unpack
from labor_cli.data.time_split import SPLIT_TIMES, usual_split_times
from labor_cli.errors import InputError
from labor_cli.graph import MAX_VERTICES, Array, Graph
from labor_cli.graph_types import NO_TIME, Types
from labor_cli.sampling.pairs import EdgeSeeds, Sides
from labor_cli.tasks.link_scores import EVAL_NEGATIVES, ranked_rows
from labor_cli.tasks.link_split import Links, is_link, link_of, predicted_relations, sides_of, without_labels
from labor_cli.tasks.typed_inputs import NEVER, dated_edges

MOST_TIMES = MOST_SHARING = 200
"""A held-out part is scored at so many times at most, and so many events may share that of the first."""
_SCORED_PER_TIME, _EVENTS_PER_TIME = 50, 10
"""There are fewer times where less than these would be left to each."""


def _events(graph: Graph, relations: Array) -> tuple[Array, Array]:
    """The links and their times, in the order of time. An edge and its reverse are one event."""
    assert graph.types and graph.types.edge_times is not None
    found = []
    for part, targets in edge_runs(graph):
        chosen = is_link(graph, relations, part, targets)
        found.append([link_of(graph.indices[part], targets)[chosen], graph.types.edge_times[part][chosen]])
    return in_order_of_time(*np.concatenate(found, axis=1))


def _linked_so_far(types: Types, links: Array, times: Array) -> Sides:
    linked, first = np.unique(np.column_stack(unpack(links)), return_index=True)
    side_of = types.type_of(np.arange(types.first_vertex[-1]))
    if len(types.vertex_types) == 1 and (two := sides_of(np.unique(links), linked, len(side_of))):
        side_of = two.side_of
    return Sides.of(side_of, linked, times[first // 2])


def _all_there_are(types: Types) -> Sides:
    """A recommendation is chosen from all the items that exist, whether or not anyone has asked for them."""
    everyone = np.arange(types.first_vertex[-1])
    since = np.full(len(everyone), NO_TIME) if types.vertex_times is None else types.vertex_times
    return Sides.of(types.type_of(everyone), everyone, since)


def split_events(
    dataset: Dataset, negatives: int, relation: str | None
) -> tuple[Dataset, Links, Links, EdgeSeeds]:
    """As `split_links`, and with the links' times, in the same three parts."""
    graph, types = dataset.graph, dataset.graph.types
    assert types and types.clock
    is_asked = dataset.asked_links is not None and not relation
    with progress.task(f"splitting the edges of {dataset.name}"):
        links, times = (
            np.asarray(dataset.asked_links)
            if is_asked
            else _events(graph, predicted_relations(dataset, relation))
        )
    split_times = dataset.split_times
    if relation and SPLIT_TIMES not in dataset.account.used:  # The dataset's own go by all relations.
        split_times = usual_split_times(times)
    if not split_times:
        raise InputError(
            f"{dataset.name} cannot be split by time, as it has fewer than three different times."
        )
    cuts = np.searchsorted(times, split_times)
    parts, part_times = Links(*np.split(links, cuts)), Links(*np.split(times, cuts))
    if min(len(parts.train) - 1, len(parts.val), len(parts.test)) < 1 or len(parts.train) > MAX_VERTICES:
        val, test = map(types.clock.show, split_times)
        raise InputError(
            f"with validation from {val} and testing from {test}, {dataset.name} has "
            f"{' / '.join(f'{len(part):,}' for part in parts)} links. Choose other --split-times."
        )
    sides = _all_there_are(types) if is_asked else _linked_so_far(types, links, times)
    edge_seeds = EdgeSeeds(
        parts.train, negatives, graph.num_vertices, np.sort(sides.vertices), sides, part_times.train, is_asked
    )
    return without_labels(dataset), parts, part_times, edge_seeds


def are_always_seen(graph: Graph, links: Array) -> Array:
    """For each link, whether its ends are also joined by an edge that every example sees."""
    is_shown = np.zeros(len(links), bool)
    for sources, targets, since in dated_edges(graph):
        if (always := since == NO_TIME).any():
            is_shown |= np.isin(links, link_of(sources[always], targets[always]))
    return is_shown


def _groups(times: Array, count: int) -> list[slice]:
    """Evenly spread stretches of the rising `times`. Events of one time stay together, however many."""
    starts = np.unique(np.searchsorted(times, times[np.arange(count) * len(times) // count]))
    beyond = np.minimum(starts + MOST_SHARING, np.append(starts[1:], len(times)))
    stops = np.searchsorted(times, np.append(times, NEVER)[beyond])
    return list(map(slice, starts, np.maximum(stops, np.searchsorted(times, times[starts], "right"))))


def ranked_by_time(
    links: Array, times: Array, is_scored: Array, edges: EdgeSeeds, most_links: int, most_negatives: int
) -> dict[int | None, Array]:
    """`ranked_rows` for groups of a held-out part's events. A negative is no link of its group.

    A group shares the time of its first event, and so the outputs for its negatives.
    """
    count = min(MOST_TIMES, most_links // _SCORED_PER_TIME, len(links) // _EVENTS_PER_TIME)
    groups = _groups(times, max(1, count))
    links_each, negatives_each = (
        most_links // len(groups),
        max(2 * EVAL_NEGATIVES, most_negatives // len(groups)),
    )
    rows = dict[int | None, Array]()
    for number, group in enumerate(groups):
        # A hash of the ends would change whenever a later vertex shifts their numbers.
        chosen = np.random.default_rng(0).permutation(group.start + np.flatnonzero(is_scored[group]))
        if len(chosen := chosen[:links_each]):
            own, time = np.unique(link_of(*unpack(links[group]))), int(times[group.start])
            rows[time] = ranked_rows([own], edges, links[chosen], negatives_each, times[chosen], number)
    return rows
