"""Working out every vertex's mean over its neighbours' features, once, on all cores and in bounded memory."""

from functools import partial

import numpy as np

from labor_cli import machine, progress
from labor_cli.data.store.derived import Derived, derive_table, timed
from labor_cli.graph import Array, Graph
from labor_cli.sampling.native.means import STRIPE, average
from labor_cli.sampling.workers import run_ahead
from labor_cli.tasks.inputs import blank_table

_CHUNK_VERTICES, _CHUNK_EDGES = 1 << 14, 1 << 20
_QUICK_ADDITIONS, _QUICK_BYTES = 2 * 10**9, 1 << 27
"""Up to these, the means take less time to work out again than to find and check in the store."""


def _aligned_stripe(count: int) -> Array:
    """Each row begins a cache line, so that it takes two of them and not three."""
    room = blank_table(count + 1, STRIPE).reshape(-1)
    first = -room.ctypes.data % (4 * STRIPE) // 4
    return room[first : first + count * STRIPE].reshape(count, STRIPE)


def neighbour_means(graph: Graph, features: Array, threads: int) -> Array:
    """A stripe of columns at a time: the edges read it at random, and it may fit the processor's cache."""
    count, width = features.shape
    out, stripe = blank_table(count, width), _aligned_stripe(count)
    by_edges = np.searchsorted(graph.indptr, np.arange(0, graph.num_edges, _CHUNK_EDGES))
    starts = np.union1d(by_edges, np.arange(0, count, _CHUNK_VERTICES)).tolist()
    chunks = list(map(slice, starts, [*starts[1:], count]))

    def copy(columns: range, chunk: slice) -> None:
        stripe[chunk, : len(columns)] = features[chunk, columns.start : columns.stop]
        stripe[chunk, len(columns) :] = 0

    def fill(columns: range, chunk: slice) -> None:
        means = average(graph, np.arange(chunk.start, chunk.stop, dtype=np.int32), stripe)
        out[chunk, columns.start : columns.stop] = means[:, : len(columns)]

    with progress.task("working out the neighbours' means", width) as advance:
        for columns in (range(width)[at : at + STRIPE] for at in range(0, width, STRIPE)):
            for work in (copy, fill):
                list(run_ahead(partial(work, columns), chunks, threads))
            advance(len(columns))
    return out


def stored_means(graph: Graph, features: Array, threads: int) -> Derived:
    """They are weighted if the graph is. The store keeps those of a graph's latest features."""
    work = partial(neighbour_means, graph, features, threads)
    average(graph, np.zeros(0, np.int32), np.zeros((0, STRIPE), np.float32))  # Compiling it is not timed.
    is_small = features.nbytes <= min(_QUICK_BYTES, machine.available_memory() // 8)
    if is_small and graph.num_edges * features.shape[1] <= _QUICK_ADDITIONS:
        return timed(work)
    return derive_table(graph, "means-1", features, work)
