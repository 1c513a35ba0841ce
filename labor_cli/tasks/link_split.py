"""Splitting the edges for link prediction. The graph keeps only those for training.

A link is a pair of different vertices that edges join, in either direction and however often. It is held as
one integer, from `pack`. A loop is no link, and stays in the graph.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import RUN_EDGES, edge_runs, is_symmetric, pack, scrambled, unpack
from labor_cli.errors import InputError, unknown
from labor_cli.graph import MAX_VERTICES, Array, Graph, offsets
from labor_cli.graph_types import Types
from labor_cli.sampling.pairs import EdgeSeeds, Sides

VAL_SHARE, TEST_SHARE = 0.05, 0.10
_FEWEST_LINKS = 20
"""That leaves one for validation."""
_SPLIT_SEED = 0x2210_1333_9000_0000
"""The user's seed plays no part, so that all runs on a graph share one split."""
_ROUNDS = 30
_FEWEST_TRIED, _TRIED_PER_VERTEX = 500_000, 3
"""A large graph's sides are first looked for among this many of its links."""
_MOST_NEEDED = 0.9
"""However sparse a graph is, it has two sides if this share of its links crosses between them."""


class Links(NamedTuple):
    """Each part is sorted: by its links, or if they have times, by those."""

    train: Array
    val: Array
    test: Array


def are_among(parts: Sequence[Array], one: Array, other: Array) -> Array:
    """Whether each pair of vertices is in any of these sorted arrays of links."""
    wanted = link_of(one, other)
    return np.any([part[np.searchsorted(part, wanted) % len(part)] == wanted for part in parts], axis=0)


def _adjacency(links: Array, n: int) -> Any:
    from scipy.sparse import csr_array

    low, high = (ends.astype(np.int32) for ends in unpack(links))
    return csr_array((np.ones(2 * len(links)), (np.append(low, high), np.append(high, low))), (n, n))


def _by_distance(adjacency: Any) -> Array:
    """+1 or -1, by whether a vertex is an even number of steps from the first one of its component."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    firsts = np.unique(connected_components(adjacency, directed=False)[1], return_index=True)[1]
    return np.asarray(1 - 2 * (dijkstra(adjacency, indices=firsts, min_only=True) % 2))


def _leanings(links: Array, n: int) -> Array:
    """Positive for the first side. Distances alone are right unless some links lie within a side.

    Such a link misleads the vertices behind it, so each then moves away from the mean of its neighbours.
    """
    adjacency = _adjacency(links, n)
    degrees = np.diff(adjacency.indptr)
    leaning = _by_distance(adjacency) * (degrees > 0)
    for _ in range(_ROUNDS):
        leaning = (leaning - adjacency @ leaning / np.maximum(1, degrees)) / 2
    return leaning


def _crossing(links: Array, is_first: Array) -> float:
    """The share of the links that join the two sides."""
    parts = (unpack(links[at : at + RUN_EDGES]) for at in range(0, len(links), RUN_EDGES))
    return sum(int(np.count_nonzero(is_first[low] != is_first[high])) for low, high in parts) / len(links)


def sides_of(links: Array, linked: Array, n: int) -> Sides | None:
    """The two sides, if all links or nearly all cross between them. `linked` lists the vertices with a link.

    In a graph of users and items, a model would otherwise score well just by telling users from items.
    """
    step = len(links) // max(_FEWEST_TRIED, _TRIED_PER_VERTEX * len(linked))
    for some in (links[::step], links) if step > 1 else (links,):
        is_first = _leanings(some, n) > 0
        mean_degree = 2 * len(some) / len(linked)
        # Even a random graph can be cut so that half its links cross, and about 0.76 / sqrt(degree) more.
        if _crossing(some, is_first) < min(_MOST_NEEDED, 0.55 + 1 / np.sqrt(mean_degree)):
            return None
    return Sides.of((~is_first).astype(np.int8), linked)


def link_of(one: Array, other: Array) -> Array:
    return pack(np.minimum(one, other), np.maximum(one, other))


def link_hashes(links: Array) -> Array:
    """A different random number for each link, which depends on its two vertices alone."""
    return scrambled(scrambled(links ^ _SPLIT_SEED))


def predicted_relations(dataset: Dataset, named: str | None) -> Array:
    """A mask over the relations. By default it has all; in a graph with times, all the timed ones."""
    relations, types = dataset.relations, dataset.graph.types
    allowed = np.array([each.timed or not (types and types.clock) for each in relations])
    chosen = allowed if named is None else np.zeros(len(relations), bool)
    for word in map(str.strip, [] if named is None else named.split(",")):
        if not any(matches := [word in (each.name, each.label) for each in relations]):
            raise unknown("relation", word, dict.fromkeys(each.name for each in relations))
        chosen |= matches
    if not chosen.any() or (chosen & ~allowed).any():
        raise InputError(
            f"in a graph with times, links are predicted in the order of time, and the edges of "
            f"{relations[int(np.argmax(chosen & ~allowed))].label} have no times of their own. Declare a "
            'table that has a time with rows = "edges".'
        )
    return chosen


def one_edge_each(types: Types) -> list[str]:
    """The relations that give no vertex a second edge, and yet give most of a type one."""
    longest, counts = np.zeros(len(types.relations), np.int64), types.edge_counts()
    np.maximum.at(longest, types.row_relations, np.diff(types.row_starts))
    return [
        relation.label
        for relation, most, count in zip(types.relations, longest, counts, strict=True)
        if most == 1 and count > types.vertex_types[relation.target] / 2
    ]


def is_link(graph: Graph, relations: Array, part: slice, targets: Array) -> Array:
    """For some of the edges of `edge_runs`: whether each is of the `relations`, and is no loop."""
    found: Array = graph.indices[part] != targets
    if graph.types and not relations.all():
        found &= relations[graph.types.relation_at(part.start + np.arange(len(targets)))]
    return found


def _all_links(graph: Graph, symmetric: bool, relations: Array) -> Array:
    found = [np.empty(0, np.int64)]
    for part, targets in edge_runs(graph):
        sources = graph.indices[part]
        is_enough = symmetric and relations.all()  # One direction has every link.
        chosen = sources < targets if is_enough else is_link(graph, relations, part, targets)
        found.append(link_of(sources, targets)[chosen])
    links = np.concatenate(found)
    links.sort()
    return links[np.diff(links, prepend=-1) != 0]


def _linked(links: Array, n: int) -> Array:
    has_link = np.zeros(n, bool)
    for at in range(0, len(links), RUN_EDGES):
        low, high = unpack(links[at : at + RUN_EDGES])
        has_link[low] = has_link[high] = True
    return np.flatnonzero(has_link)


def _without(graph: Graph, least_hash: np.uint64, links: Links) -> Graph:
    """The graph without the `links` whose hash is below that, in whichever relation joins their ends."""
    stays, degrees = np.empty(graph.num_edges, bool), np.zeros(graph.num_vertices, np.int64)
    for part, targets in edge_runs(graph):
        sources = graph.indices[part]
        stays[part] = (link_hashes(link_of(sources, targets)) >= least_hash) | (sources == targets)
        if graph.types:  # Pairs that only other relations join are no links.
            stays[part] |= ~are_among(links, sources, targets)
        low, high = targets[0], targets[-1] + 1
        degrees[low:high] += np.bincount(targets[stays[part]] - low, minlength=high - low)
    weights = None if graph.weights is None else graph.weights[stays]
    types = graph.types and graph.types.with_edges(stays, offsets(stays))
    return Graph(offsets(degrees), graph.indices[stays], weights, validate=False, types=types)


def without_labels(dataset: Dataset, **changes: Any) -> Dataset:
    """Nor does a split of the vertices play any part in link prediction."""
    return replace(
        dataset, train=None, val=None, test=None, labels=None, targets=None, target_delay=None, **changes
    )


def split_links(
    dataset: Dataset, negatives: int, relation: str | None = None
) -> tuple[Dataset, Links, EdgeSeeds]:
    graph, relations = dataset.graph, predicted_relations(dataset, relation)
    with progress.task(f"splitting the edges of {dataset.name}"):
        symmetric = is_symmetric(graph) if dataset.symmetric is None else dataset.symmetric
        links = _all_links(graph, symmetric, relations)
        if not _FEWEST_LINKS <= len(links) <= MAX_VERTICES:
            raise InputError(
                f"link prediction needs from {_FEWEST_LINKS} to {MAX_VERTICES:,} pairs of vertices that an "
                f"edge joins, and {dataset.name} has {len(links):,}."
            )
        linked = _linked(links, graph.num_vertices)
        sides, drawn = None, link_hashes(links)
        if graph.types and len(graph.types.vertex_types) > 1:
            sides = Sides.of(graph.types.type_of(np.arange(graph.num_vertices)), linked)
        sides = sides or sides_of(links, linked, graph.num_vertices)
        cuts = [round(share * len(links)) for share in (VAL_SHARE, VAL_SHARE + TEST_SHARE)]
        test_from, train_from = np.partition(drawn, cuts)[cuts]
        is_test = (drawn >= test_from) & (drawn < train_from)
        parts = Links(links[drawn >= train_from], links[drawn < test_from], links[is_test])
        del links, drawn, is_test
        graph = _without(graph, train_from, parts)
    left = without_labels(dataset, graph=graph, symmetric=symmetric)
    return left, parts, EdgeSeeds(parts.train, negatives, graph.num_vertices, linked, sides)
