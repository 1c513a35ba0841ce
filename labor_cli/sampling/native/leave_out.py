"""Taking a batch's own links out of its blocks, in place.

Their ends are seeds, so their edges lie in a block's first rows. Those rows close up towards the others,
which then need not move.
"""

from typing import NamedTuple

import numpy as np

from labor_cli.data.edge_keys import pack
from labor_cli.graph import Array, Block, BlockRows, MiniBatch, offsets
from labor_cli.sampling.native.runtime import simd
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, compress, first, floats, load, select, store
from labor_cli.sampling.protocol import LEAST_SHARE, BaseSampler

_GONE = 2**32 - 1


class _FirstRows(NamedTuple):
    """The first rows' `marked` sources and what each `loses`; then the `indices` and `weights` that stay."""

    marked: Array
    loses: Array
    indices: Array
    weights: Array


@helper
def _mark(ends: Array, indptr: Array, rows: int, head: _FirstRows) -> None:
    """Whether a link was sampled cannot be predicted, so this takes no branch on that."""
    for i in range(len(ends)):
        for side in range(2):
            s, t = np.uint64(ends[i, side]), ends[i, 1 - side]
            if ends[i, side] < rows:
                high = indptr[s + np.uint64(1)]
                for e in range(indptr[s], high, WIDTH):
                    sources, in_row = load(head.marked, e), first(high - e)
                    store(head.marked, e, select(in_row, select(sources != t, sources, _GONE), sources))
                    head.loses[s] += simd.count(in_row & (sources == t))


@helper
def _copy(weights: Array, low: int, high: int, gone: int, head: _FirstRows) -> None:
    for e in range(low, high, WIDTH):
        store(head.indices, e - gone, load(head.marked, e))
        store(head.weights, e - gone, load(weights, e))


@helper
def _copy_what_stays(weights: Array, low: int, high: int, gone: int, head: _FirstRows) -> None:
    masses, n = floats(0), low - gone
    for e in range(low, high, WIDTH):
        stays = first(high - e) & (load(head.marked, e) != _GONE)
        masses = masses + select(stays, simd.larger(load(weights, e), floats(LEAST_SHARE)), 0)
    scale = np.float32(1) / max(simd.total(masses), np.float32(LEAST_SHARE))
    for e in range(low, high, WIDTH):
        sources = load(head.marked, e)
        stays = first(high - e) & (sources != _GONE)
        compress(head.weights, n, simd.larger(load(weights, e), floats(LEAST_SHARE)) * scale, stays)
        n += compress(head.indices, n, sources, stays)


@kernel
def _remove(ends: Array, indptr: Array, rows: int, weights: Array, head: _FirstRows) -> int:
    """Fill `head`, and mend `indptr`. Returns the number of edges that are gone."""
    _mark(ends, indptr, rows, head)
    gone = copied = low = 0
    for s in range(rows):
        high, loses = indptr[np.uint64(s + 1)], head.loses[np.uint64(s)]
        if loses:
            _copy(weights, copied, low, gone, head)
            _copy_what_stays(weights, low, high, gone, head)
            gone, copied = gone + loses, high
        indptr[np.uint64(s + 1)], low = high - gone, high
    _copy(weights, copied, low, gone, head)
    for s in range(rows + 1, len(indptr)):
        indptr[np.uint64(s)] -= gone
    return gone


def leave_out(block: Block, ends: Array, rows: int) -> Block:
    """Without the edges between the local ids in each row of `ends`, which are below `rows`.

    What is left of a seed's weights sums to 1 again.
    """
    rows = min(rows, block.num_seeds)
    size = int(block.indptr[rows])
    head = _FirstRows(
        scratch.get("marked", np.uint32, size),
        np.zeros(rows, np.int32),
        scratch.get("staying indices", np.uint32, size),
        scratch.get("staying weights", np.float32, size),
    )
    head.marked[:size] = block.indices[:size].view(np.uint32)
    gone = _remove(ends, block.indptr, rows, block.weights, head)
    block.indices[gone:size] = head.indices[: size - gone].view(np.int32)
    block.weights[gone:size] = head.weights[: size - gone]
    return Block(block.vertices, block.indptr, block.indices[gone:], block.weights[gone:])


def _leave_out_of_rows(block: Block, rows: BlockRows, pairs: Array) -> Block:
    """The same for a typed block, whose weights sum to 1 in each row. `pairs` are packed, both ways round."""
    stays = ~np.isin(pack(block.indices, block.targets()), pairs)
    positions = offsets(stays)
    indptr = positions[rows.indptr]
    owner = np.repeat(np.arange(len(rows.seeds)), np.diff(indptr))
    weights = np.maximum(block.weights[stays], np.float32(LEAST_SHARE))
    weights /= np.bincount(owner, weights)[owner]
    by_seed = positions[block.indptr]
    return Block(block.vertices, by_seed, block.indices[stays], weights, rows=rows._replace(indptr=indptr))


class HostSampler(BaseSampler):
    """A sampler whose blocks hold NumPy arrays."""

    def leave_out(self, batch: MiniBatch, ends: Array) -> MiniBatch:
        if batch.blocks[0].rows is not None:
            pairs = np.append(pack(*ends.T), pack(*ends.T[::-1]))
            return MiniBatch(tuple(_leave_out_of_rows(b, b.rows, pairs) for b in batch.blocks if b.rows))
        ends, rows = np.ascontiguousarray(ends, np.int64), int(ends.max()) + 1
        return MiniBatch(tuple(leave_out(block, ends, rows) for block in batch.blocks))
