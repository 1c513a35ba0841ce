"""Step 3: keep `t -> s` if its rank `r_t u_ts` is at most `c_s`, or among its seed's `k` least.

A quick test shortlists a few of a row's edges, and only those are ranked exactly. Start at `draw_rows`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.keys import MASK, Drift, HashKey, Variates
from labor_cli.sampling.native.blocks import SampledEdges, room_for
from labor_cli.sampling.native.labor import probabilities
from labor_cli.sampling.native.labor.probabilities import EdgeProbabilities, open_probabilities
from labor_cli.sampling.native.rows import Rows, rest_of_next_row
from labor_cli.sampling.native.runtime import simd
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, compress, first, load, rising, select, store
from labor_cli.sampling.native.variates import at_most_variate, ids_of, variate


class Shortlist(NamedTuple):
    """`keys` are integers in the order of the ranks. `u` and `a` are as in `EdgeProbabilities`. `places` are
    the edges' positions in their row. `copies` has their copy numbers, until they are ranked.

    The functions below take `u` once more, or None where neither it nor `a` is in use.
    """

    sources: Array
    u: Array
    a: Array
    keys: Array
    places: Array
    copies: Array | None

    @classmethod
    def over(cls, rows: Rows, has_repeats: bool, owner: str = "row") -> "Shortlist":
        widest, kinds = rows.max_degree, (np.uint32, np.float32, np.float32, np.uint32, np.uint32)
        fields = zip(cls._fields, kinds, strict=False)
        arrays = {name: scratch.get(f"{owner}'s {name}", kind, widest) for name, kind in fields}
        copies = scratch.get(f"{owner}'s copies", np.uint32, widest) if has_repeats else None
        return cls(**arrays, copies=copies)


class Draw(NamedTuple):
    """One layer's variates, and whether its fanout is `fixed`. Each row's edges go via `found` to `kept`.

    `copies` is the graph's `copies_in`.
    """

    key: HashKey
    drift: Drift | None
    copies: Array | None
    fixed: bool
    found: Shortlist
    kept: SampledEdges

    @classmethod
    def over(cls, rows: Rows, r: Variates, copies: Array | None, fixed: bool, with_positions: bool) -> "Draw":
        kept = room_for(len(rows.start), rows.num_edges, "drawn", with_positions)
        return cls(r.words, r.drift, copies, fixed, Shortlist.over(rows, copies is not None), kept)


def wider_by(k: int) -> float:
    """For a fixed fanout, a limit of this many times `c_s` nearly always leaves `k` edges to choose from."""
    return 1 + 2 / math.sqrt(k)


margin = helper(wider_by)


@helper
def _move(found: Shortlist, j: int, to: int, wanted: Any, u: Array | None) -> int:
    """Move the `wanted` ones of the sixteen from `j` on down to `to`. Returns how many they are."""
    if u is not None:
        compress(u, to, load(u, j), wanted)
        compress(found.a, to, load(found.a, j), wanted)
    compress(found.places, to, load(found.places, j), wanted)
    return int(compress(found.sources, to, load(found.sources, j), wanted))


@helper
def list_copies(found: Shortlist, m: int, start: int, copies: Array | None) -> None:
    """Fill in those of the first `m`, which are from the row at `start`."""
    if copies is not None:
        for i in range(m):
            found.copies[i] = copies[np.uint64(start + found.places[i])]  # type: ignore[index]


@helper
def rank_exactly(
    found: Shortlist, m: int, limit: float, key: HashKey, drift: Drift | None, u: Array | None
) -> int:
    """Of the first `m`, keep those whose rank is at most `limit`, with their keys. Returns their number."""
    n = 0
    for j in range(0, m, WIDTH):
        rank = variate(ids_of(load(found.sources, j), found.copies, j), key, drift)
        if u is not None:
            rank = rank * load(u, j)
        wanted = first(m - j) & (rank <= limit)
        compress(found.keys, n, simd.bits_of(rank), wanted)  # Positive floats are ordered as their bits are.
        n += _move(found, j, n, wanted, u)
    return n


@helper
def _kth_least(keys: Array, m: int, k: int) -> tuple[int, int]:
    """That key, and how many more than `k` are at most it. The keys are in random order, so few are tried."""
    too_low, enough, surplus = -1, MASK + 1, 0
    for i in range(m):
        key = int(keys[i])
        if (too_low < key) & (key < enough):
            below = 0
            for j in range(0, m, WIDTH):
                below += simd.count(first(m - j) & (load(keys, j) <= key))
            if below == k:
                return key, 0
            if below < k:
                too_low = key
            else:
                enough, surplus = key, below - k
    return enough, surplus


@helper
def _among_least(keys: Array, m: int, k: int) -> tuple[Any, Any]:
    """For `m` keys that fit in two sets of lanes, the masks of those that have fewer than `k` below them.

    Comparing all pairs takes no branch that the processor could guess wrong, which a search does.
    """
    low, high = load(keys, 0), load(keys, WIDTH)
    below_low = below_high = low & 0
    for i in range(m):
        below_low = select(low <= keys[i], below_low, below_low + 1)
        below_high = select(high <= keys[i], below_high, below_high + 1)
    return first(m) & (below_low <= k - 1), first(m - WIDTH) & (below_high <= k - 1)


@helper
def keep_least(found: Shortlist, m: int, k: int, u: Array | None) -> int:
    """Of the first `m`, keep the `k` with the least keys, in their order. Returns how many are left."""
    if m <= k:
        return m
    if m <= 2 * WIDTH:
        low, high = _among_least(found.keys, m, k)
        if simd.count(low) + simd.count(high) == k:  # Otherwise there is a tie for the last place.
            n = _move(found, 0, 0, low, u)
            return n + _move(found, WIDTH, n, high, u)
    last, surplus = _kth_least(found.keys, m, k)
    i = m
    while surplus:  # Ranks may tie in float32, and the first of them stay.
        i -= 1
        if found.keys[i] == last:
            for later in range(i + 1, m):
                found.sources[later - 1], found.keys[later - 1] = found.sources[later], found.keys[later]
                found.u[later - 1], found.a[later - 1] = found.u[later], found.a[later]
                found.places[later - 1] = found.places[later]
            m, surplus = m - 1, surplus - 1
    n = 0
    for j in range(0, m, WIDTH):
        n += _move(found, j, n, first(m - j) & (load(found.keys, j) <= last), u)
    return n


@helper
def _candidates(
    rows: Rows, s: int, limit: float, p: EdgeProbabilities, draw: Draw, known: Array | None
) -> int:
    """Shortlist the edges of the open row whose rank may be at most `limit`. Returns their number.

    Without a drift there are no others among them. Their `keys` are not filled in.
    """
    start, d, m, found = rows.start[s], rows.degree[s], 0, draw.found
    ahead, last = rest_of_next_row(rows, s)
    for j in range(0, d, WIDTH):
        simd.prefetch(rows.indices, min(ahead + j, last))
        if known is None:
            ids = ids_of(load(rows.indices, start + j), draw.copies, start + j)
            r = at_most_variate(ids, draw.key, draw.drift)
        else:
            r = load(known, j)
        m += compress(found.places, m, rising(j), first(d - j) & (r * load(p.u, j) <= limit))
    for i in range(m):
        j = found.places[i]
        found.sources[i] = rows.indices[np.uint64(start + j)]
        found.u[i], found.a[i] = p.u[j], p.a[j]
    list_copies(found, m, start, draw.copies)
    return m


@helper
def shortlist_row(rows: Rows, s: int, c: float, p: EdgeProbabilities, draw: Draw, known: Array | None) -> int:
    """Shortlist the open row's edges that pass, or enough for a fixed fanout. Returns their number.

    `known` holds the row's `at_most_variate`, if the caller has worked that out.
    """
    limit = c * margin(p.k) if draw.fixed else c
    for attempt in range(3):
        m = _candidates(rows, s, limit, p, draw, known)
        if draw.fixed or draw.drift is not None:
            m = rank_exactly(draw.found, m, limit, draw.key, draw.drift, draw.found.u)
        if not draw.fixed or m >= min(p.k, rows.degree[s]):
            break
        limit = np.inf if attempt else 2 * limit
    return m


@helper
def note_positions(start: int, m: int, n: int, draw: Draw) -> None:
    if len(draw.kept.positions):
        for i in range(m):
            draw.kept.positions[np.uint64(n + i)] = start + draw.found.places[i]


@helper
def keep_shortlist(start: int, m: int, n: int, c: float, p: EdgeProbabilities, draw: Draw) -> int:
    """Add the `m` shortlisted edges, or the `k` least, to the `n` that are kept. Returns the new `n`."""
    found, kept = draw.found, draw.kept
    m = keep_least(found, m, p.k, found.u) if draw.fixed else m
    for j in range(0, m, WIDTH):
        inverse_p = probabilities.inverse_probability(load(found.u, j), c)
        store(kept.sources, n + j, load(found.sources, j))
        store(kept.raw, n + j, inverse_p * load(found.a, j) if len(p.weights) else inverse_p)
    note_positions(start, m, n, draw)
    return n + m


@kernel
def draw_rows(rows: Rows, p: EdgeProbabilities, draw: Draw) -> None:
    """Fill `draw.kept`."""
    n = 0
    for s in range(len(rows.start)):
        mass = 0.0
        if rows.degree[s]:
            start, _, mass, c = open_probabilities(rows, s, p)
            m = shortlist_row(rows, s, c, p, draw, None)
            n = keep_shortlist(start, m, n, c, p, draw)
        draw.kept.indptr[s + 1], draw.kept.scale[s] = n, 1 / mass
