"""The edges that one relation adds to a batch in one hop, less any that the batch must not see."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from labor_cli.data.edge_keys import pack
from labor_cli.graph import Array, offsets
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.blocks import LayerSampler, weights_in
from labor_cli.sampling.native.rows import Rows
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, load, prefetch, store
from labor_cli.sampling.protocol import LEAST_SHARE

_ROWS_AHEAD = 16


class HopEdges(NamedTuple):
    """Row `s` kept the edges at `positions[indptr[s] : indptr[s + 1]]` in the graph.

    `positions` may be scratch memory. `sources` is, with spare entries. `weights` have mean 1 in each
    row, and are None where they would all be 1.
    """

    indptr: Array
    sources: Array
    positions: Array
    weights: Array | None

    @classmethod
    def at(cls, rows: Rows, degree: Array, positions: Array, weights: Array | None) -> "HopEdges":
        sources = scratch.get("picked sources", np.uint32, len(positions))
        rows.indices.take(positions, out=sources[: len(positions)])
        return cls(offsets(degree), sources, positions, weights)


class Pairs(NamedTuple):
    """Edges to leave out, by their ends. With `times`, those that have another time stay."""

    sources: Array
    targets: Array
    times: Array | None


@kernel
def _copy(rows: Rows, indptr: Array, sources: Array, positions: Array) -> None:
    for s in range(len(rows.start)):
        later = min(s + _ROWS_AHEAD, len(rows.start) - 1)
        prefetch(rows.indices, rows.start[later])
        prefetch(rows.indices, rows.start[later] + WIDTH - 1)
        start, at = rows.start[s], indptr[s]
        for j in range(0, rows.degree[s], WIDTH):  # The surplus lanes are overwritten by the next rows.
            store(sources, at + j, load(rows.indices, start + j))
            for lane in range(WIDTH):
                positions[np.uint64(at + j + lane)] = start + j + lane


def all_edges(rows: Rows) -> HopEdges:
    indptr = offsets(rows.degree)
    sources = scratch.get("picked sources", np.uint32, indptr[-1])
    positions = scratch.get("picked positions", np.int64, indptr[-1])
    _copy(rows, indptr, sources, positions)
    return HopEdges(indptr, sources, positions[: indptr[-1]], None)


def draw(sampler: LayerSampler, rows: Rows, key: Key, hop: int, has_copies: bool = False) -> HopEdges:
    kept = sampler.choose_for_copies(rows, key, hop) if has_copies else sampler.choose(rows, key, hop, True)
    weights = None
    if not sampler.equal_weights:
        degree = np.diff(kept.indptr)
        weights = weights_in(kept, equal=False) * np.repeat(degree.astype(np.float32), degree)
    return HopEdges(kept.indptr, kept.sources, sampler.positions(rows, kept), weights)


def draw_by_subgraph(
    sampler: LayerSampler, rows: Rows, key: Key, hop: int, of_rows: Array, of_reached: Array
) -> HopEdges:
    """For a sampler that favours the sources which rows share. Only one subgraph's rows do share them."""
    order, reached_order = np.argsort(of_rows, kind="stable"), np.argsort(of_reached, kind="stable")
    subgraphs, firsts = np.unique(of_rows[order], return_index=True)
    reached = rows.reached[reached_order]
    lows, highs = (np.searchsorted(of_reached[reached_order], subgraphs, side) for side in ("left", "right"))
    degree, positions, weights = np.empty_like(rows.degree), [], []
    for own, low, high in zip(np.split(order, firsts[1:]), lows, highs, strict=True):
        edges = draw(sampler, rows.in_order(own)._replace(reached=reached[low:high]), key, hop)
        degree[own] = np.diff(edges.indptr)
        positions.append(edges.positions.copy())
        weights.append(np.asarray(edges.weights))
    by_row = np.argsort(np.repeat(order, degree[order]), kind="stable")
    return HopEdges.at(rows, degree, np.concatenate(positions)[by_row], np.concatenate(weights)[by_row])


def among(pairs: Pairs, edges: HopEdges, targets: Array, times: Array | None) -> Array:
    """Whether each edge is one of the `pairs`. `targets` is by row, and `times` by position in the graph."""
    keys = pack(edges.sources[: len(edges.positions)], np.repeat(targets, np.diff(edges.indptr)))
    found = np.isin(keys, unwanted := pack(pairs.sources, pairs.targets))
    if pairs.times is not None and times is not None:
        events = set(zip(unwanted.tolist(), pairs.times.tolist(), strict=True))
        seen = zip(keys[found].tolist(), times[edges.positions[found]].tolist(), strict=True)
        found[found] = [each in events for each in seen]
    return found


def without(unwanted: Array, edges: HopEdges, rows: Rows) -> HopEdges:
    """The weights of those that stay have mean 1 again."""
    row = np.repeat(np.arange(len(rows.start)), np.diff(edges.indptr))[~unwanted]
    degree, weights = np.bincount(row, minlength=len(rows.start)), None
    if edges.weights is not None:
        weights = np.maximum(edges.weights[~unwanted], LEAST_SHARE)
        weights = (weights / np.bincount(row, weights)[row] * degree[row]).astype(np.float32)
    return HopEdges.at(rows, degree, edges.positions[~unwanted], weights)


class HiddenEdges(NamedTuple):
    """Edges that are hidden from the subgraphs of one time, before the draw.

    To drop them afterwards would leave a row with one edge too few, and that would give the hidden edge away.
    So a row is shortened by the number that it holds, and the drawn positions then step over them.

    Each of the distinct `times` has a run of `stride` numbers, one for each position in the graph.
    `marks` has the numbers of what is hidden, in rising order.
    """

    times: Array
    stride: int
    marks: Array

    @classmethod
    def of(cls, positions: Array, times: Array, num_edges: int) -> "HiddenEdges":
        distinct, runs = np.unique(times, return_inverse=True)
        return cls(distinct, num_edges, np.unique(runs * num_edges + positions))

    def _runs(self, now: Array) -> Array:
        """Where the run of each time begins. A time that hides nothing gets one before all marks."""
        runs = np.searchsorted(self.times, now).clip(max=len(self.times) - 1)
        return np.where(self.times[runs] == now, runs, -1) * self.stride

    def draw(self, draw: Callable[[Rows], HopEdges], rows: Rows, now: Array) -> HopEdges:
        """From rows that belong to subgraphs of the times `now`."""
        runs = self._runs(now)
        if len(rows.weights):
            # A position would be drawn by another's weight, so these lose edges afterwards.
            edges = draw(rows)
            numbers = np.repeat(runs, np.diff(edges.indptr)) + edges.positions
            return without(np.isin(numbers, self.marks), edges, rows)
        earlier = np.searchsorted(self.marks, runs + rows.start)
        held = np.searchsorted(self.marks, runs + rows.start + rows.degree) - earlier
        edges = draw(rows._replace(degree=rows.degree - held))
        kept = np.diff(edges.indptr)
        moving = np.flatnonzero(np.repeat(held > 0, kept))
        runs, earlier = (np.repeat(each[held > 0], kept[held > 0]) for each in (runs, earlier))
        # With all marked numbers taken out, these are the places of the drawn edges, and of the gaps.
        places, gaps = runs + edges.positions[moving] - earlier, self.marks - np.arange(len(self.marks))
        edges.positions[moving] += np.searchsorted(gaps, places, "right") - earlier
        edges.sources[moving] = rows.indices[edges.positions[moving]]
        return edges
