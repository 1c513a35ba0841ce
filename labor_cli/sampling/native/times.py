"""Shortening rows that are sorted by time to the edges that their seeds may see, and the ages of those."""

import numpy as np

from labor_cli.graph import Array, Graph
from labor_cli.graph_types import NO_TIME
from labor_cli.sampling.native.rows import Rows
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.simd import prefetch

_ROWS_AT_ONCE = _EDGES_AHEAD = 64


@helper
def _tried(rows: Rows, s: int, count: int) -> tuple[int, np.uint64]:
    """That `count` of edges, if the row has so many, and the position of the last of them."""
    count = min(count, rows.degree[np.uint64(s)])
    return count, np.uint64(max(0, rows.start[np.uint64(s)] + count - 1))


@kernel
def _count_up_to(rows: Rows, times: Array, limits: Array, counts: Array) -> None:
    """Raise `counts[s]` from 0 to the number of edges in row `s` whose time is at most `limits[s]`.

    It is a binary search. Each step misses the cache, so many rows take theirs in turn, and each asks for
    the time that it will need next.
    """
    for low in range(0, len(counts), _ROWS_AT_ONCE):
        high, step = min(low + _ROWS_AT_ONCE, len(counts)), 1
        for s in range(low, high):
            prefetch(times, _tried(rows, s, rows.degree[s])[1])
            while 2 * step <= rows.degree[s]:
                step *= 2
        while step:
            for s in range(low, high):
                count = counts[np.uint64(s)]
                tried, at = _tried(rows, s, count + step)
                count += (tried - count) * (times[at] <= limits[np.uint64(s)])
                counts[np.uint64(s)] = count
                prefetch(times, _tried(rows, s, count + (step >> 1))[1])
            step >>= 1


def _up_to(rows: Rows, times: Array, limits: Array) -> Array:
    counts = np.zeros(len(limits), np.int64)
    if len(times):
        _count_up_to(rows, times, limits, counts)
    return counts


def visible(rows: Rows, times: Array, now: Array, window: int | Array | None = None) -> Rows:
    """Row `s` keeps the edges that are no later than `now[s]`, and at most `window` earlier."""
    rows = rows._replace(degree=_up_to(rows, times, now))
    if window is None:
        return rows
    has_limit = now > NO_TIME + window  # Otherwise the subtraction wraps around.
    too_early = has_limit * _up_to(rows, times, now - window - 1)
    return rows._replace(start=rows.start + too_early, degree=rows.degree - too_early)


def latest(rows: Rows, k: int | Array) -> Rows:
    """The last `k` edges of each row."""
    degree = np.minimum(rows.degree, k)
    return rows._replace(start=rows.start + rows.degree - degree, degree=degree)


@kernel
def _fill_ages(times: Array, positions: Array, indptr: Array, now: Array, ticks: int, ages: Array) -> None:
    for s in range(len(now)):
        for e in range(indptr[s], indptr[s + 1]):
            prefetch(times, positions[min(e + _EDGES_AHEAD, len(positions) - 1)])
            time = times[np.uint64(positions[e])]
            ages[e] = np.inf if time == NO_TIME else (now[s] - time) / ticks


def ages_of(graph: Graph, positions: Array, indptr: Array, now: Array) -> Array:
    """Seed `s` has the time `now[s]`, and the edges at `positions[indptr[s] : indptr[s + 1]]`.

    An edge that is always seen, as that from a customer to an order is, has the age of its source.
    """
    types, ages = graph.types, np.empty(len(positions), np.float32)
    assert types and types.clock and types.edge_times is not None
    _fill_ages(types.edge_times, positions, indptr, now, types.clock.ticks, ages)
    if types.vertex_times is not None and len(always := np.flatnonzero(np.isinf(ages))):
        since = types.vertex_times[graph.indices[positions[always]]]
        elapsed = np.maximum(0, np.repeat(now, np.diff(indptr))[always] - since) / types.clock.ticks
        ages[always] = np.where(since == NO_TIME, np.inf, elapsed)
    return ages
