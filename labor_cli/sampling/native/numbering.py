"""Local ids for the vertices of a batch that grows layer by layer, and for the copies of vertices.

Every seed has a local id of its own, even if it is repeated. Edges from a repeated seed use its first.
"""

from typing import Any

import numpy as np

from labor_cli.data.edge_keys import pack
from labor_cli.graph import Array, Distinct
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import prefetch

_AHEAD, _KEYS_AHEAD = 32, 16
_LEAST_BITS = 10


@kernel
def number(ids: Array, length: int, table: Array, stamp: int, vertices: Array, count: int, out: Array) -> int:
    """Write the local id of each of the first `length` `ids` to `out`. Returns the new `count` of vertices.

    `table[t] - stamp` is the local id of vertex `t`, and negative while it has none. A vertex that has none
    gets the next one, and is added to `vertices`. `ids` has spare entries at its end, for reading ahead.
    """
    for e in range(length):
        prefetch(table, ids[e + _AHEAD])
        t = ids[e]
        known: Any = np.int64(table[t]) - stamp
        # Whether t is new cannot be predicted, so this is arithmetic and not a branch.
        new = known >> 63
        local = (count & new) | (known & ~new)
        table[t] = stamp + local
        vertices[np.uint64(count)] = t
        count -= new
        out[e] = local
    return count


def relabel(seeds: Array, sources: Array, count: int, num_vertices: int, out: Array) -> Array:
    """Write the local ids of the first `count` sources to `out`. Returns the seeds, then the new vertices."""
    vertices = scratch.get("vertices", np.uint32, min(num_vertices, len(seeds) + count))
    if seeds is scratch.numbered:  # The last layer's vertices keep their ids.
        table, stamp = scratch.get("stamps", np.uint32, num_vertices), scratch.stamp
    else:
        table, stamp = scratch.stamps(num_vertices)
        padded = scratch.get("seeds", np.uint32, len(seeds))
        padded[: len(seeds)] = seeds
        number(padded, len(seeds), table, stamp, vertices, 0, padded)
    size = number(sources, count, table, stamp, vertices, len(seeds), out)
    return scratch.set_numbered(np.concatenate([seeds, vertices[len(seeds) : size].view(np.int32)]))


def distinct(copies: Array, num_vertices: int) -> Distinct:
    """Those of the graph's vertices that are among the `copies`."""
    padded, index = scratch.get("copies", np.uint32, len(copies)), np.empty(len(copies), np.uint32)
    padded[: len(copies)] = copies
    vertices = relabel(np.empty(0, np.int32), padded, len(copies), num_vertices, index)
    return Distinct(vertices, index.view(np.int32))


class OneSubgraph:
    """A vertex is in the batch once. `table` and `stamp` are from `scratch.stamps`, and serve all types."""

    subgraphs = None

    def __init__(self, seeds: Array, table: Array, stamp: int) -> None:
        self.vertices, self.table, self.stamp = seeds, table, stamp
        distinct, firsts = np.unique(seeds, return_index=True)
        table[distinct] = stamp + firsts

    def __len__(self) -> int:
        return len(self.vertices)

    def add(self, sources: Array, indptr: Array, subgraphs: Array | None) -> Array:
        """The local ids of the sources of the edges that `indptr` spans. `sources` is scratch memory."""
        known, count = len(self.vertices), int(indptr[-1])
        found = scratch.get("vertices", np.uint32, known + count)
        local = np.empty(count, np.uint32)
        size = number(sources, count, self.table, self.stamp, found, known, local)
        self.vertices = np.concatenate([self.vertices, found[known:size].view(np.int32)])
        return local


@helper
def _slot(key: int, bits: int) -> np.uint64:
    return (np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - bits)


@helper
def _find(key: int, keys: Array, table: Array, bits: int) -> np.uint64:
    """The slot that holds the local id of `key`, or else the empty one that should."""
    at = _slot(key, bits)
    while table[at] >= 0 and keys[np.uint64(table[at])] != key:
        at = (at + np.uint64(1)) & np.uint64((1 << bits) - 1)
    return at


@kernel
def _enter(keys: Array, count: int, table: Array, bits: int) -> None:
    """Fill an empty `table` with the first `count` keys."""
    for local in range(count):
        at = _find(keys[local], keys, table, bits)
        if table[at] < 0:
            table[at] = local


@kernel
def _pack(sources: Array, indptr: Array, subgraphs: Array, out: Array) -> None:
    for s in range(len(subgraphs)):
        for e in range(indptr[s], indptr[s + 1]):
            out[np.uint64(e)] = (np.int64(subgraphs[s]) << 32) | sources[np.uint64(e)]


@kernel
def _number_copies(keys: Array, known: int, table: Array, bits: int, local: Array) -> int:
    """Write the local ids of the keys after the `known` ones to `local`. New keys move up to follow those."""
    count = known
    for e in range(len(local)):
        prefetch(table, _slot(keys[known + e + _KEYS_AHEAD], bits))
        key = keys[count] = keys[known + e]
        at = _find(key, keys, table, bits)
        if table[at] < 0:
            table[at] = count
            count += 1
        local[e] = table[at]
    return count


class Subgraphs:
    """A vertex is in the batch once for each subgraph that reaches it. The key of a copy packs the two."""

    def __init__(self, seeds: Array, subgraphs: Array, vertex_type: int) -> None:
        self._keys, self._count = pack(seeds, subgraphs), len(seeds)
        self._name, self._bits = f"copies of type {vertex_type}", 0

    def __len__(self) -> int:
        return self._count

    @property
    def vertices(self) -> Array:
        return self._keys[: self._count].astype(np.int32)

    @property
    def subgraphs(self) -> Array:
        return self._keys[: self._count] >> 32

    def add(self, sources: Array, indptr: Array, subgraphs: Array | None) -> Array:
        """As `OneSubgraph.add`. The edges of row `s` are in `subgraphs[s]`."""
        assert subgraphs is not None
        known, edges = self._count, int(indptr[-1])
        keys = scratch.get(self._name, np.int64, known + edges)
        if keys is not self._keys:
            keys[:known], self._keys = self._keys[:known], keys
        _pack(sources, indptr, subgraphs, keys[known:])
        bits = max(self._bits, _LEAST_BITS, (3 * (known + edges)).bit_length())
        table = scratch.get(f"table of {self._name}", np.int32, 1 << bits)
        if bits > self._bits:
            table[: 1 << bits], self._bits = -1, bits
            _enter(keys, known, table, bits)
        self._count = _number_copies(keys, known, table, bits, local := np.empty(edges, np.uint32))
        return local


Numbering = OneSubgraph | Subgraphs
