"""Local ids for the vertices of one type, in a batch that grows hop by hop.

Every seed has a local id of its own, even if it is repeated. Edges from a repeated seed use its first.
"""

import numpy as np

from labor_cli.data.edge_keys import pack
from labor_cli.graph import Array
from labor_cli.sampling.native.blocks import number
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import prefetch

_AHEAD = 16
_LEAST_BITS = 10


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
        prefetch(table, _slot(keys[known + e + _AHEAD], bits))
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
