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
    return np.bitwise_or(keys, sources, out=keys, dtype=np.int64, casting="unsafe")


def unpack(keys: Array) -> tuple[Array, Array]:
    return keys & 0xFFFFFFFF, keys >> 32


def in_order_of_time(keys: Array, times: Array) -> tuple[Array, Array]:
    """Of those that share both their key and their time, one stays."""
    order = np.lexsort((keys, times))
    keys, times = keys[order], times[order]
    is_new = np.append(True, (keys[1:] != keys[:-1]) | (times[1:] != times[:-1]))[: len(keys)]
    return keys[is_new], times[is_new]


def scrambled(keys: Array) -> Array:
    """A random-looking uint64 for each key. No two keys share one."""
    mixed = keys.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(32)
    return mixed


def asymmetry(keys: Array) -> int:
    """A checksum of the edges, less that of their reverses. For a symmetric graph it is 0, modulo 2^64."""
    total = 0
    for at in range(0, len(keys), _PART):  # Small parts stay in the cache.
        part = keys[at : at + _PART]
        sources, targets = unpack(part)
        total += int(scrambled(part).sum()) - int(scrambled(pack(targets, sources)).sum())
    return total


def edge_runs(graph: Graph) -> Iterator[tuple[slice, Array]]:
    """A graph's edges in parts of bounded size: their positions, and their targets."""
    for at in range(0, graph.num_edges, RUN_EDGES):
        low, high = np.searchsorted(graph.indptr, [at, min(at + RUN_EDGES, graph.num_edges) - 1], "right")
        lengths = np.diff(graph.indptr[low - 1 : high + 1].clip(at, at + RUN_EDGES))
        yield slice(at, at + RUN_EDGES), np.repeat(np.arange(low - 1, high), lengths)


def is_symmetric(graph: Graph) -> bool:
    """Whether each edge has its reverse, as often as itself."""
    runs = (pack(graph.indices[part], targets) for part, targets in edge_runs(graph))
    return sum(map(asymmetry, runs)) % 2**64 == 0
