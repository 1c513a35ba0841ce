"""A dataset for link prediction: its edges are split, and its graph holds only those for training.

A link is a pair of different vertices that edges join, in either direction and however often. It is held as
one integer, from `pack`. A loop is no link, and stays in the graph.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import RUN_EDGES, edge_runs, is_symmetric, pack, scrambled, unpack
from labor_cli.data.link_sides import Sides, sides_of
from labor_cli.errors import InputError
from labor_cli.graph import MAX_VERTICES, Array, Graph, offsets, read_only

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

    def join(self, one: Array, other: Array) -> Array:
        """Whether each pair of vertices is a link of any part."""
        wanted = link_of(one, other)
        return np.any([part[np.searchsorted(part, wanted) % len(part)] == wanted for part in self], axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkDataset(Dataset):
    """Its `seed_pool` numbers the training links. In a batch, each gets `negatives` corrupted ones."""

    links: Links = field(repr=False)
    negatives: int
    linked: Array = field(repr=False)
    """The vertices that have a link, in order. Any other would give a corrupted edge away."""
    sides: Sides | None = field(repr=False)
    """In a bipartite graph a corrupted end stays on its side, or that alone would give it away."""
    adds_structure: bool = True
    """Whether a model is given the degrees and positions of the vertices, beside their features."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "seed_pool", read_only(np.arange(len(self.links.train), dtype=np.int32), np.int32)
        )

    @property
    def largest_batch(self) -> int:
        """A batch's links are left out of its blocks, so it must not hold them all."""
        return len(self.seed_pool) // 2

    @property
    def split_sizes(self) -> list[int]:
        return list(map(len, self.links))

    def both_ways(self) -> Graph:
        """The graph, with each training link in both directions."""
        if self.symmetric:
            return self.graph
        low, high = unpack(self.links.train)
        return Graph.from_edges(np.append(low, high), np.append(high, low), self.graph.num_vertices)


def as_links(dataset: Dataset) -> LinkDataset | None:
    return dataset if isinstance(dataset, LinkDataset) else None


def link_of(one: Array, other: Array) -> Array:
    return pack(np.minimum(one, other), np.maximum(one, other))


def lots(links: Array) -> Array:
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


def _tell_of(dataset: LinkDataset) -> None:
    train, val, test = dataset.split_sizes
    progress.note(
        f"For link prediction, {dataset.name} has {train:,} training, {val:,} validation and {test:,} test "
        "edges, counting an edge, its reverse and its repeats as one. This split is labor's own, so scores "
        "are not comparable with published ones, such as OGB's."
    )
    if dataset.sides:
        progress.note("The graph is bipartite, or nearly, so a corrupted end stays on its side.")
    is_reached = dataset.graph.degrees() > 0
    is_reached[dataset.graph.indices] = True
    if (cold := 1 - is_reached[np.stack(unpack(dataset.links.test))].all(axis=0).mean()) > 0.2:
        progress.note(
            f"{cold:.0%} of the test edges have an end with no training edge, so scores may reflect little "
            "more than that."
        )


def _without(graph: Graph, least_lot: np.uint64) -> Graph:
    """The graph without the links whose lot is below that."""
    stays, degrees = np.empty(graph.num_edges, bool), np.zeros(graph.num_vertices, np.int64)
    for part, targets in edge_runs(graph):
        sources = graph.indices[part]
        stays[part] = (lots(link_of(sources, targets)) >= least_lot) | (sources == targets)
        low, high = targets[0], targets[-1] + 1
        degrees[low:high] += np.bincount(targets[stays[part]] - low, minlength=high - low)
    weights = None if graph.weights is None else graph.weights[stays]
    return Graph(offsets(degrees), graph.indices[stays], weights, validate=False)


def for_links(dataset: Dataset, negatives: int, adds_structure: bool = True) -> LinkDataset:
    """The vertices' labels and split play no part."""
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
        sides, drawn = sides_of(links, linked, graph.num_vertices), lots(links)
        cuts = [round(share * len(links)) for share in (VAL_SHARE, VAL_SHARE + TEST_SHARE)]
        test_from, train_from = np.partition(drawn, cuts)[cuts]
        is_test = (drawn >= test_from) & (drawn < train_from)
        parts = Links(links[drawn >= train_from], links[drawn < test_from], links[is_test])
        del links, drawn, is_test
        graph = _without(graph, train_from)
    result = LinkDataset(
        dataset.name,
        graph,
        features=dataset.features,
        source_ids=dataset.source_ids,
        generated=dataset.generated,
        registered=dataset.registered,
        symmetric=symmetric,
        graph_hash=dataset.graph_hash,
        data_hash=dataset.data_hash,
        account=dataset.account,
        links=parts,
        negatives=negatives,
        linked=linked,
        sides=sides,
        adds_structure=adds_structure,
    )
    _tell_of(result)
    return result
