"""Splitting the edges for link prediction. The graph keeps only those for training.

A link is a pair of different vertices that edges join, in either direction and however often. It is held as
one integer, from `pack`. A loop is no link, and stays in the graph.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_sort import RUN_EDGES, edge_runs, is_symmetric, pack, scrambled, unpack
from labor_cli.errors import InputError
from labor_cli.graph import MAX_VERTICES, Array, Graph, offsets
from labor_cli.sampling.pairs import EdgeSeeds
from labor_cli.tasks.link_sides import sides_of

VAL_SHARE, TEST_SHARE = 0.05, 0.10
_FEWEST_LINKS = 20
"""That leaves one for validation."""
_SPLIT_SEED = 0x2210_1333_9000_0000
"""The user's seed plays no part, so that all runs on a graph share one split."""


class Links(NamedTuple):
    """Each part is sorted."""

    train: Array
    val: Array
    test: Array

    def contain(self, one: Array, other: Array) -> Array:
        """Whether each pair of vertices is a link of any part."""
        wanted = link_of(one, other)
        return np.any([part[np.searchsorted(part, wanted) % len(part)] == wanted for part in self], axis=0)


def link_of(one: Array, other: Array) -> Array:
    return pack(np.minimum(one, other), np.maximum(one, other))


def link_hashes(links: Array) -> Array:
    """A different random number for each link, which depends on its two vertices alone."""
    return scrambled(scrambled(links ^ _SPLIT_SEED))


def _all_links(graph: Graph, symmetric: bool) -> Array:
    found = [np.empty(0, np.int64)]
    for part, targets in edge_runs(graph):
        sources = graph.indices[part]
        found.append(link_of(sources, targets)[sources < targets if symmetric else sources != targets])
    links = np.concatenate(found)
    links.sort()
    return links[np.diff(links, prepend=-1) != 0]


def _linked(links: Array, n: int) -> Array:
    has_link = np.zeros(n, bool)
    for at in range(0, len(links), RUN_EDGES):
        low, high = unpack(links[at : at + RUN_EDGES])
        has_link[low] = has_link[high] = True
    return np.flatnonzero(has_link)


def _without(graph: Graph, least_hash: np.uint64) -> Graph:
    """The graph without the links whose hash is below that."""
    stays, degrees = np.empty(graph.num_edges, bool), np.zeros(graph.num_vertices, np.int64)
    for part, targets in edge_runs(graph):
        sources = graph.indices[part]
        stays[part] = (link_hashes(link_of(sources, targets)) >= least_hash) | (sources == targets)
        low, high = targets[0], targets[-1] + 1
        degrees[low:high] += np.bincount(targets[stays[part]] - low, minlength=high - low)
    weights = None if graph.weights is None else graph.weights[stays]
    return Graph(offsets(degrees), graph.indices[stays], weights, validate=False)


def split_links(dataset: Dataset, negatives: int) -> tuple[Dataset, Links, EdgeSeeds]:
    """The dataset that is returned has no labels and no split of its vertices, as those play no part."""
    graph = dataset.graph
    with progress.task(f"splitting the edges of {dataset.name}"):
        symmetric = is_symmetric(graph) if dataset.symmetric is None else dataset.symmetric
        links = _all_links(graph, symmetric)
        if not _FEWEST_LINKS <= len(links) <= MAX_VERTICES:
            raise InputError(
                f"link prediction needs from {_FEWEST_LINKS} to {MAX_VERTICES:,} pairs of vertices that an "
                f"edge joins, and {dataset.name} has {len(links):,}."
            )
        linked = _linked(links, graph.num_vertices)
        sides, drawn = sides_of(links, linked, graph.num_vertices), link_hashes(links)
        cuts = [round(share * len(links)) for share in (VAL_SHARE, VAL_SHARE + TEST_SHARE)]
        test_from, train_from = np.partition(drawn, cuts)[cuts]
        is_test = (drawn >= test_from) & (drawn < train_from)
        parts = Links(links[drawn >= train_from], links[drawn < test_from], links[is_test])
        del links, drawn, is_test
        graph = _without(graph, train_from)
    left = replace(dataset, graph=graph, symmetric=symmetric, train=None, val=None, test=None, labels=None)
    return left, parts, EdgeSeeds(parts.train, negatives, graph.num_vertices, linked, sides)
