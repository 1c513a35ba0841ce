"""The two sides of a graph in which all links, or nearly all, run from one side to the other.

In a graph of users and items, a pair of two users is plainly no link. So a corrupted edge must keep to the
sides, or a model would score well just by telling users from items.
"""

from typing import Any

import numpy as np

from labor_cli.data.edge_sort import RUN_EDGES, unpack
from labor_cli.graph import Array
from labor_cli.sampling.pairs import Sides

_ROUNDS = 30
_FEWEST_TRIED, _TRIED_PER_VERTEX = 500_000, 3
"""A large graph's sides are first looked for among this many of its links."""
_MOST_NEEDED = 0.9
"""However sparse a graph is, it has two sides if this share of its links crosses between them."""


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
    """`linked` lists the vertices, of all `n`, that have a link."""
    step = len(links) // max(_FEWEST_TRIED, _TRIED_PER_VERTEX * len(linked))
    for some in (links[::step], links) if step > 1 else (links,):
        is_first = _leanings(some, n) > 0
        mean_degree = 2 * len(some) / len(linked)
        # Even a random graph can be cut so that half its links cross, and about 0.76 / sqrt(degree) more.
        if _crossing(some, is_first) < min(_MOST_NEEDED, 0.55 + 1 / np.sqrt(mean_degree)):
            return None
    by_side = linked[np.argsort(~is_first[linked], kind="stable")]
    return Sides(is_first, by_side, int(is_first.sum()))
