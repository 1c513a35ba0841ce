"""An edge as one integer, by which edges are sorted and compared."""

from collections.abc import Iterator

import numpy as np

from labor_cli.graph import Array, Graph

RUN_EDGES = 1 << 21
"""How many edges are worked on at once."""
_PART = 1 << 13


def pack(sources: Array, targets: Array) -> Array:
    """One int64 per edge, which sorts by target and then by source."""
    keys = targets.astype(np.int64)
    keys <<= 32
    keys |= sources.astype(np.int64, copy=False)
    return keys


def unpack(keys: Array) -> tuple[Array, Array]:
    return keys & 0xFFFFFFFF, keys >> 32


def scrambled(keys: Array) -> Array:
    """A random-looking uint64 for each key. No two keys share one."""
    mixed = keys.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(32)
    return mixed


def fingerprint(keys: Array) -> int:
    """A sum that depends on the multiset of keys, not on their order. Small parts stay in the cache."""
    return sum(int(scrambled(keys[at : at + _PART]).sum()) for at in range(0, len(keys), _PART)) % 2**64


def edge_runs(graph: Graph) -> Iterator[tuple[slice, Array]]:
    """A graph's edges in parts of bounded size: their positions, and their targets."""
    for at in range(0, graph.num_edges, RUN_EDGES):
        low, high = np.searchsorted(graph.indptr, [at, min(at + RUN_EDGES, graph.num_edges) - 1], "right")
        lengths = np.diff(graph.indptr[low - 1 : high + 1].clip(at, at + RUN_EDGES))
        yield slice(at, at + RUN_EDGES), np.repeat(np.arange(low - 1, high), lengths)


def is_symmetric(graph: Graph) -> bool:
    """Whether each edge has its reverse, as often as itself."""
    asymmetry = 0
    for part, targets in edge_runs(graph):
        sources = graph.indices[part]
        asymmetry += fingerprint(pack(sources, targets)) - fingerprint(pack(targets, sources))
    return asymmetry % 2**64 == 0
