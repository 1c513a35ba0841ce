"""From a list of edges to a graph's rows, by a counting sort whose time is linear in the edges.

To send each edge straight to its row would miss the cache every time. So the edges first go into buckets of
neighbouring rows, and each bucket is then sorted on its own, within the cache.
"""

from typing import NamedTuple

import numpy as np

from labor_cli.graph import (
    MAX_VERTICES,
    Array,
    Graph,
    are_in_row_order,
    check_weights,
    is_sorted,
    offsets,
    read_only,
)
from labor_cli.sampling.native.runtime.compiler import kernel

_BUCKET_BITS = 8
_MOST_ROW_BITS = 16
"""An edge's row within its bucket is held in a uint16."""


class _Edges(NamedTuple):
    """Each edge's other end, and its place in the list as it was given."""

    ends: Array
    ids: Array


@kernel
def _count(rows: Array, shift: int, sizes: Array) -> None:
    for e in range(len(rows)):
        sizes[np.uint64(rows[e] >> shift)] += 1


@kernel
def _into_buckets(
    rows: Array, ends: Array, ids: Array | None, shift: int, next_free: Array, within: Array, out: _Edges
) -> None:
    """Fill `out`, and `within` with each edge's row within its bucket. Without `ids`, they count from 0."""
    for e in range(len(rows)):
        bucket = np.uint64(rows[e] >> shift)
        at = np.uint64(next_free[bucket])
        next_free[bucket] += 1
        within[at], out.ends[at] = rows[e] & ((1 << shift) - 1), ends[e]
        out.ids[at] = e if ids is None else ids[e]


@kernel
def _sort_bucket(within: Array, edges: _Edges, degrees: Array, next_free: Array, out: _Edges) -> None:
    """Fill `out`, and the `degrees` of the bucket's rows."""
    for e in range(len(within)):
        degrees[within[e]] += 1
    total = 0
    for row in range(len(degrees)):
        next_free[row] = total
        total += degrees[row]
    for e in range(len(within)):
        at = np.uint64(next_free[within[e]])
        next_free[within[e]] += 1
        out.ends[at], out.ids[at] = edges.ends[e], edges.ids[e]


def _by_row(rows: Array, count: int, ends: Array, ids: Array | None = None) -> tuple[Array, _Edges]:
    """The degrees of `count` rows, and the edges row after row. Those of one row keep their order."""
    rows, ends = (read_only(each, np.int64 if each.itemsize == 8 else np.int32) for each in (rows, ends))
    shift = min(_MOST_ROW_BITS, max(0, count.bit_length() - _BUCKET_BITS))
    _count(rows, shift, sizes := np.zeros((count >> shift) + 1, np.int64))
    within, starts = np.empty(len(rows), np.uint16), offsets(sizes)
    id_type = np.int32 if len(rows) <= MAX_VERTICES else np.int64
    edges = _Edges(np.empty(len(rows), np.int32), np.empty(len(rows), id_type))
    ids = None if ids is None else ids.astype(id_type, copy=False)
    _into_buckets(rows, ends, ids, shift, starts.copy(), within, edges)
    degrees, next_free = np.zeros((len(sizes), 1 << shift), np.int64), np.empty(1 << shift, np.int64)
    for bucket in np.flatnonzero(sizes):
        part = slice(starts[bucket], starts[bucket + 1])
        out = _Edges(edges.ends[part], edges.ids[part])
        _sort_bucket(within[part], _Edges(out.ends.copy(), out.ids.copy()), degrees[bucket], next_free, out)
    return degrees.ravel()[:count], edges


def _by_row_and_source(sources: Array, rows: Array, count: int) -> tuple[Array, _Edges]:
    if is_sorted(sources):
        return _by_row(rows, count, sources)
    out_degrees, by_source = _by_row(sources, count, rows)
    return _by_row(
        by_source.ends, count, np.repeat(np.arange(count, dtype=np.int32), out_degrees), by_source.ids
    )


def sorted_graph(
    sources: Array, rows: Array, count: int, weights: Array | None, times: Array | None
) -> Graph:
    """What `Graph.from_edges` gives, from ids that have been checked. With `times`, rows are sorted by those.

    Edges that tie keep their order.
    """
    if times is None and are_in_row_order(sources, rows):
        return Graph.from_edges(sources, rows, count, weights)
    if weights is not None:
        check_weights(weights)
    if times is None:
        degrees, edges = _by_row_and_source(sources, rows, count)
    else:
        order = np.argsort(times, kind="stable")
        degrees, edges = _by_row(rows[order], count, sources[order], order)
    weights = None if weights is None else weights[edges.ids]
    return Graph(offsets(degrees), edges.ends, weights, validate=False, edge_ids=edges.ids)
