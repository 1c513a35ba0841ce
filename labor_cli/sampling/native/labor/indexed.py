"""labor-0+indexed, which reads about a sixteenth of a long row. docs/samplers.md derives it.

Each source has a fixed place on a circle, which is a hash of its id, and the index has every row in the order
of those places. A layer picks a window, a sixteenth of the circle, and gives the sources in it the lowest
sixteenth of the variates. So a row with `d_s > 16 k` keeps no source outside the window.

Each later copy of a repeated edge has a place of its own, as if its `variate_id` were its source.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from labor_cli import progress
from labor_cli.data.store.derived import Derived, derive
from labor_cli.graph import Array, Graph, read_only
from labor_cli.sampling.keys import MASK, HashKey, Key, Stream, variate_id
from labor_cli.sampling.native.blocks import SampledEdges, room_for
from labor_cli.sampling.native.labor.special_cases import uniform_threshold
from labor_cli.sampling.native.repeats import copies_in
from labor_cli.sampling.native.rows import Rows
from labor_cli.sampling.native.runtime.compiler import hash32, helper, kernel
from labor_cli.sampling.native.runtime.simd import WIDTH, compress, first, load, prefetch, rising, select

_PART_BITS = 4
PARTS = 1 << _PART_BITS
"""The window is one of this many parts of the circle."""
WINDOW = 2**32 // PARTS
PLACES = HashKey(0x243F6A88, 0x85A308D3)
"""The key of the fixed hash. The names of the files must change with it."""
FILE, FILE_WITH_REPEATS = "rows-by-hash-1", "copies-by-hash-1"
_ROWS_AHEAD = 4
_MARGIN = 6
"""How many entries a second guess is seldom off by."""

_indexes: WeakKeyDictionary[Graph, Derived] = WeakKeyDictionary()
"""The samplers of one graph share its index."""


@helper
def _place(t: Any) -> Any:
    return hash32(t, PLACES.k0, PLACES.k1)


@kernel
def _is_in_order(starts: Array, indices: Array) -> bool:
    for row in range(len(starts) - 1):
        for e in range(starts[row] + 1, starts[row + 1]):
            if _place(indices[e]) < _place(indices[e - 1]):
                return False
    return True


@kernel
def _sort_rows(starts: Array, indices: Array, values: Array, keys: Array, counts: Array, out: Array) -> None:
    """Fill `out` with each row's `values`, in the order of the places of its `indices`.

    Places are spread evenly, so with a bucket for each entry, little is left for the insertion sort. A key is
    a place and then a position in the row.
    """
    for row in range(len(starts) - 1):
        start, d = starts[row], starts[row + 1] - starts[row]
        for j in range(d + 1):
            counts[j] = 0
        for j in range(d):
            counts[np.uint64((_place(indices[start + j]) * d >> 32) + 1)] += 1
        for j in range(d):
            counts[j + 1] += counts[j]
        for j in range(d):
            place = _place(indices[start + j])
            bucket = np.uint64(place * d >> 32)
            keys[np.uint64(counts[bucket])] = (place << 31) + j
            counts[bucket] += 1
        for j in range(1, d):
            key, at = keys[j], j
            while at and keys[at - 1] > key:
                keys[at] = keys[at - 1]
                at -= 1
            keys[at] = key
        for j in range(d):
            out[start + j] = values[np.uint64(start + (keys[j] & (2**31 - 1)))]


def _in_order(starts: Array, ids: Array, values: Array) -> Array:
    """`values`, one for each edge, with each row in the order of the places of its `ids`."""
    out, longest = np.empty_like(values), int(np.diff(starts).max(initial=0))
    keys, counts = np.empty(longest, np.int64), np.empty(longest + 1, np.int32)
    ids, values = read_only(ids.view(np.uint32), np.uint32), read_only(values, values.dtype.type)
    _sort_rows(starts, ids, values, keys, counts, out)
    return out


def as_index(graph: Graph) -> Graph:
    """The same graph, without weights, with its rows in the order of the index. It then needs no other.

    A graph with repeated edges stays as it is, since the order of its rows numbers the copies.
    """
    if copies_in(graph) is not None:
        return graph
    ids = np.arange(graph.num_edges) if graph.edge_ids is None else graph.edge_ids
    indices, ids = (_in_order(graph.row_starts, graph.indices, each) for each in (graph.indices, ids))
    return Graph(graph.indptr, indices, validate=False, edge_ids=ids, types=graph.types)


def _build(graph: Graph) -> Array:
    """The sources. With repeated edges: the variate ids, and how much later each edge lies in the graph."""
    with progress.task("indexing the graph, on first use only"):
        if (copies := copies_in(graph)) is None:
            return _in_order(graph.row_starts, graph.indices, graph.indices)
        ids = variate_id(graph.indices.view(np.uint32), copies).view(np.int32)
        positions = np.arange(graph.num_edges).astype(np.int32)  # Even if they wrap around, differences hold.
        index = np.stack([_in_order(graph.row_starts, ids, each) for each in (ids, positions)])
        index[1] -= positions
        return index


def index_of(graph: Graph) -> Derived | None:
    """From the store, where it is kept once it has been built. None if the graph is its own index."""
    has_repeats = copies_in(graph) is not None
    if not has_repeats and _is_in_order(graph.row_starts, graph.indices.view(np.uint32)):
        return None
    if graph not in _indexes:
        none = graph.indices[:0]
        _in_order(graph.indptr[:1], none, none)  # So that compiling is no part of the building time.
        _indexes[graph] = derive(graph, FILE_WITH_REPEATS if has_repeats else FILE, _build, always_keep=True)
    return _indexes[graph]


class Window(NamedTuple):
    """It begins at the place `offset`. `key` gives the fresh variates `u_t`."""

    offset: int
    key: HashKey

    @classmethod
    def of(cls, key: Key, layer: int) -> "Window":
        return cls(key.words(layer, Stream.WINDOW).k0, key.words(layer))


@helper
def _place_at(rows: Rows, position: int) -> Any:
    return _place(rows.indices[np.uint64(position)])


@helper
def _first_guess(rows: Rows, s: int, place: int) -> int:
    """The position that `place` would have in row `s`, were the places spread quite evenly."""
    return int(rows.start[s] + max(0, min(rows.degree[s] - 1, rows.degree[s] * place >> 32)))


@helper
def _second_guess(rows: Rows, s: int, place: int) -> int:
    """The first, corrected by the place that is found there."""
    at = _first_guess(rows, s, place)
    return int(at + ((place - np.int64(_place_at(rows, at))) * rows.degree[s] >> 32))


@kernel
def _narrow(rows: Rows, k: int, offset: int, near: Rows) -> None:
    """Fill `near` with the stretch of each row that is likely to hold the window; of a short row, all."""
    for s in range(len(rows.start)):
        later = min(s + 3 * _ROWS_AHEAD, len(rows.start) - 1)
        prefetch(rows.indices, _first_guess(rows, later, offset))
        prefetch(rows.indices, _first_guess(rows, later, offset + WINDOW))
        low, high = rows.start[s], rows.start[s] + rows.degree[s]
        if rows.degree[s] > PARTS * k:
            low = min(high - 1, max(low, _second_guess(rows, s, offset) - _MARGIN))
            length = max(1, _second_guess(rows, s, offset + WINDOW) + _MARGIN - low)
            high = min(high, low + (length + WIDTH - 1) // WIDTH * WIDTH)  # The last lanes cost nothing.
        near.start[s], near.degree[s] = low, high - low


@helper
def _prefetch_stretch(near: Rows, s: int) -> None:
    later = np.uint64(min(s + _ROWS_AHEAD, len(near.start) - 1))
    end = near.start[later] + near.degree[later]
    for at in range(near.start[later], end + WIDTH - 1, WIDTH):
        prefetch(near.indices, min(at, end - 1))


@helper
def _append(t: Any, passes: Any, at: int, n: int, sources: Array, positions: Array | None) -> int:
    """Keep those of the sixteen sources `t`, from position `at` on, that pass. Returns the new `n`."""
    if positions is not None:  # The lanes' numbers lie in `sources` for a moment.
        for i in range(n, n + compress(sources, n, rising(0), passes)):
            positions[np.uint64(i)] = at + sources[np.uint64(i)]
    return n + compress(sources, n, t, passes)


@helper
def _keep(
    indices: Array,
    low: int,
    high: int,
    threshold: int,
    window: Window,
    n: int,
    sources: Array,
    positions: Array | None,
) -> int:
    """Of the edges from position `low` up to `high`, those with `r_t <= threshold`. Returns the new `n`.

    With `share = u_t / 16`, `r_t` is `share` within the window, and `WINDOW + 15 share` outside it.
    """
    offset, (k0, k1) = window
    if threshold < WINDOW:  # Outside the window, the high bits of the distance to its start exceed that.
        for at in range(low, high, WIDTH):
            t = load(indices, at)
            r = ((_place(t) - offset) & (MASK + 1 - WINDOW)) + (hash32(t, k0, k1) >> _PART_BITS)
            n = _append(t, first(high - at) & (r <= threshold), at, n, sources, positions)
        return n
    most = (threshold - WINDOW) // (PARTS - 1)
    for at in range(low, high, WIDTH):  # All within the window pass.
        t = load(indices, at)
        share = select(_place(t) - offset > WINDOW - 1, hash32(t, k0, k1) >> _PART_BITS, 0)
        n = _append(t, first(high - at) & (share <= most), at, n, sources, positions)
    return n


@kernel
def _draw(
    rows: Rows, near: Rows, k: int, window: Window, kept: SampledEdges, positions: Array | None
) -> None:
    """A stretch is widened until it holds the window, so a wrong guess costs only time."""
    n, past_window = 0, window.offset + WINDOW
    for s in range(len(rows.start)):
        _prefetch_stretch(near, s)
        start, d, low = rows.start[s], rows.degree[s], near.start[s]
        high, threshold = low + near.degree[s], uniform_threshold(k, d)
        while low > start and _place_at(rows, low) >= window.offset:
            low = max(start, low - WIDTH)
        while high < start + d and _place_at(rows, high - 1) < past_window:
            high = min(start + d, high + WIDTH)
        if past_window > MASK:  # The window goes past the end of the circle, and on from its start.
            head = start
            while head < low and _place_at(rows, head) < past_window & MASK:
                head = min(low, head + WIDTH)
            n = _keep(rows.indices, start, head, threshold, window, n, kept.sources, positions)
        n = _keep(rows.indices, low, high, threshold, window, n, kept.sources, positions)
        kept.indptr[s + 1] = n
        kept.scale[s] = np.float32(1) / np.float32(min(k, d))


def draw_indexed(rows: Rows, k: int, window: Window, with_positions: bool) -> SampledEdges:
    """`rows` must be whole rows of an index."""
    near = rows._replace(start=np.empty_like(rows.start), degree=np.empty_like(rows.degree))
    _narrow(rows, k, window.offset, near)
    kept = room_for(len(rows.start), rows.num_edges, with_positions=with_positions)
    # With None, the kernel is compiled without that branch, which makes it a fifth quicker.
    _draw(rows, near, k, window, kept, kept.positions if with_positions else None)
    return kept


def draw_copies(rows: Rows, k: int, window: Window, index: Array) -> SampledEdges:
    """`draw_indexed` for the rows of a graph with repeated edges, by its `index`. It gives positions."""
    ids, shifts = read_only(index[0].view(np.uint32), np.uint32), index[1]
    kept = draw_indexed(rows._replace(indices=ids), k, window, with_positions=True)
    positions = kept.positions[: kept.indptr[-1]]
    positions += shifts[positions]
    kept.sources[: len(positions)] = rows.indices[positions]
    return kept
