"""Links that have times. Each is an event, and a pair may have many. They are split by time.

The graph stays whole, as a batch sees only what is earlier than the events that it predicts.
"""

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import edge_runs, unpack
from labor_cli.data.time_split import SPLIT_TIMES, usual_split_times
from labor_cli.errors import InputError
from labor_cli.graph import MAX_VERTICES, Array, Graph
from labor_cli.graph_types import NO_TIME
from labor_cli.sampling.pairs import EdgeSeeds, Sides
from labor_cli.tasks.link_scores import ranked_rows
from labor_cli.tasks.link_split import Links, is_link, link_of, predicted_relations, sides_of, without_labels
from labor_cli.tasks.typed_inputs import dated_edges


def _events(graph: Graph, relations: Array) -> tuple[Array, Array]:
    """The links and their times, in the order of time. An edge and its reverse are one event."""
    assert graph.types and graph.types.edge_times is not None
    found = []
    for part, targets in edge_runs(graph):
        chosen = is_link(graph, relations, part, targets)
        found.append([link_of(graph.indices[part], targets)[chosen], graph.types.edge_times[part][chosen]])
    links, times = np.concatenate(found, axis=1)
    order = np.lexsort((links, times))
    links, times = links[order], times[order]
    is_new = np.append(True, (links[1:] != links[:-1]) | (times[1:] != times[:-1]))[: len(links)]
    return links[is_new], times[is_new]


def split_events(
    dataset: Dataset, negatives: int, relation: str | None
) -> tuple[Dataset, Links, Links, EdgeSeeds]:
    """As `split_links`, and with the links' times, in the same three parts."""
    graph, types = dataset.graph, dataset.graph.types
    assert types and types.clock
    with progress.task(f"splitting the edges of {dataset.name}"):
        links, times = _events(graph, predicted_relations(dataset, relation))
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
    linked, first = np.unique(np.column_stack(unpack(links)), return_index=True)
    side_of = types.type_of(np.arange(graph.num_vertices))
    if len(types.vertex_types) == 1 and (two := sides_of(np.unique(links), linked, graph.num_vertices)):
        side_of = two.side_of
    sides = Sides.of(side_of, linked, times[first // 2])
    edge_seeds = EdgeSeeds(parts.train, negatives, graph.num_vertices, linked, sides, part_times.train)
    return without_labels(dataset), parts, part_times, edge_seeds


def are_always_seen(graph: Graph, links: Array) -> Array:
    """For each link, whether its ends are also joined by an edge that every batch sees."""
    is_shown = np.zeros(len(links), bool)
    for sources, targets, since in dated_edges(graph):
        if (always := since == NO_TIME).any():
            is_shown |= np.isin(links, link_of(sources[always], targets[always]))
    return is_shown


def ranked_by_period(
    links: Array, times: Array, is_scored: Array, edges: EdgeSeeds, most_links: int, most_negatives: int
) -> dict[int | None, Array]:
    """`ranked_rows` for each period of a held-out part. A negative is no link of that period."""
    from labor_cli.sampling.periods import HELD_OUT_PERIODS, Periods

    periods, rows = Periods.of(np.arange(len(links)), times, HELD_OUT_PERIODS), dict[int | None, Array]()
    links_each, negatives_each = (max(2, most // len(periods.times)) for most in (most_links, most_negatives))
    for time, start, stop in zip(periods.times, periods.starts, periods.starts[1:], strict=False):
        # A hash of the ends would change whenever a later vertex shifts their numbers.
        chosen = np.random.default_rng(0).permutation(start + np.flatnonzero(is_scored[start:stop]))
        if len(chosen := chosen[:links_each]):
            own = np.unique(links[start:stop])
            rows[int(time)] = ranked_rows([own], edges, links[chosen], negatives_each, times[chosen])
    return rows
