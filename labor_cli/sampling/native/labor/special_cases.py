"""Three cases without weights, in which the steps are fused for speed. Each draws what `draw_rows` would."""

from typing import NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.convergence import iterate
from labor_cli.sampling.keys import MASK, RANGE, Drift, HashKey, Variates
from labor_cli.sampling.native.blocks import SampledEdges, room_for
from labor_cli.sampling.native.labor import probabilities
from labor_cli.sampling.native.labor.draw import (
    Draw,
    keep_least,
    keep_shortlist,
    list_copies,
    margin,
    note_positions,
    rank_exactly,
    shortlist_row,
    wider_by,
)
from labor_cli.sampling.native.labor.optimise import UnweightedSteps, by_vertex
from labor_cli.sampling.native.labor.probabilities import EdgeProbabilities, open_probabilities
from labor_cli.sampling.native.passes import passes_over, source_table
from labor_cli.sampling.native.rows import (
    PrefetchCursor,
    Rows,
    advance,
    look_up_lanes,
    neighbours,
    open_row,
    start_prefetch,
)
from labor_cli.sampling.native.runtime.compiler import hash32, helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, compress, first, floats, load, rising, select, store
from labor_cli.sampling.native.variates import at_most_variate, fill, ids_of

_ENTRIES_PER_MISS = 16
"""About how many entries of the table can be cleared in order in the time of one at a random place."""
_VERTICES_PER_DRAW = 4
"""About how many variates a layer must work out under batch dependency, for each edge that it keeps."""


@helper
def uniform_threshold(k: int, d: int) -> int:
    """`k / d_s`, in the units of a hash."""
    return MASK if d <= k else int(RANGE * k / d)


@kernel
def _draw_plain(rows: Rows, k: int, key: HashKey, copies: Array | None, kept: SampledEdges) -> None:
    """`r_t <= k / d_s`, compared in integers so that every back end agrees to the bit."""
    n, cursor = 0, start_prefetch(rows)
    for s in range(len(rows.start)):
        start, d = rows.start[s], rows.degree[s]
        threshold = uniform_threshold(k, d)
        for j in range(0, d, WIDTH):
            t, cursor = load(rows.indices, start + j), advance(rows, cursor)
            passes = hash32(ids_of(t, copies, start + j), key.k0, key.k1) <= threshold
            n += compress(kept.sources, n, t, passes if j + WIDTH <= d else first(d - j) & passes)
        kept.indptr[s + 1] = n
        kept.scale[s] = np.float32(1) / np.float32(min(k, d))


@helper
def first_limit(k: int, d: int, draw: Draw) -> float:
    """The largest variate on the shortlist of a row of `d` edges. A fixed fanout may have to try a larger."""
    return (margin(k) if draw.fixed else 1.0) * k / d if d > k else np.inf


@helper
def _fill_sources(rows: Rows, start: int, m: int, draw: Draw) -> None:
    for i in range(m):
        draw.found.sources[i] = rows.indices[np.uint64(start + draw.found.places[i])]
    list_copies(draw.found, m, start, draw.copies)


@helper
def fill_keys(rows: Rows, start: int, m: int, draw: Draw) -> None:
    """Complete a shortlist of `m` places. The keys are the hashes themselves, with all their digits."""
    _fill_sources(rows, start, m, draw)
    found, key = draw.found, draw.key
    for j in range(0, m, WIDTH):
        store(found.keys, j, hash32(ids_of(load(found.sources, j), found.copies, j), key.k0, key.k1))


@helper
def uniform_candidates(
    rows: Rows, s: int, cursor: PrefetchCursor, limit: float, draw: Draw, drift: Drift | None
) -> tuple[int, PrefetchCursor]:
    """Shortlist the edges of row `s` that have `r_t <= limit`. Returns how many they are."""
    start, d, m, key, found = rows.start[s], rows.degree[s], 0, draw.key, draw.found
    threshold = np.int64(min(MASK, RANGE * limit))
    for j in range(0, d, WIDTH):
        ids, cursor = ids_of(load(rows.indices, start + j), draw.copies, start + j), advance(rows, cursor)
        if drift is None:
            passes = hash32(ids, key.k0, key.k1) <= threshold
        else:
            passes = at_most_variate(ids, key, drift) <= limit
        m += compress(found.places, m, rising(j), passes if j + WIDTH <= d else first(d - j) & passes)
    if drift is not None:
        _fill_sources(rows, start, m, draw)
        return rank_exactly(found, m, limit, key, drift, None), cursor
    fill_keys(rows, start, m, draw)
    return m, cursor


@helper
def keep_uniform(start: int, m: int, n: int, k: int, draw: Draw) -> int:
    """Add the `m` shortlisted edges, or the `k` least, to the `n` that are kept. Returns the new `n`."""
    m = keep_least(draw.found, m, k, None) if draw.fixed else m
    for j in range(0, m, WIDTH):
        store(draw.kept.sources, n + j, load(draw.found.sources, j))
    note_positions(start, m, n, draw)
    return n + m


@kernel
def _draw_uniform(rows: Rows, k: int, draw: Draw) -> None:
    """Under batch dependency, with a fixed fanout, or with the edges' positions."""
    fixed, kept = draw.fixed, draw.kept
    n, cursor = 0, start_prefetch(rows)
    for s in range(len(rows.start)):
        start, d, at_start = rows.start[s], rows.degree[s], cursor  # A second try must not move it further.
        limit = first_limit(k, d, draw)
        while True:
            m, cursor = uniform_candidates(rows, s, at_start, limit, draw, draw.drift)
            if not fixed or m >= min(k, d):
                break
            limit *= 2
        n = keep_uniform(start, m, n, k, draw)
        kept.indptr[s + 1], kept.scale[s] = n, np.float32(1) / np.float32(min(k, d))


@kernel
def _draw_drifting(
    rows: Rows, k: int, key: HashKey, drift: Drift, table: Array, found: Array, kept: SampledEdges
) -> None:
    """Under batch dependency, where looking a variate up in `table` is quicker than working it out."""
    n, cursor = 0, start_prefetch(rows)
    for s in range(len(rows.start)):
        start, d, m = rows.start[s], rows.degree[s], 0
        limit = np.float32(k / d if d > k else np.inf)
        for j in range(0, d, WIDTH):
            t, cursor = load(rows.indices, start + j), advance(rows, cursor)
            passes = at_most_variate(t, key, drift) <= limit
            m += compress(found, m, t, passes if j + WIDTH <= d else first(d - j) & passes)
        for i in range(m):
            kept.sources[np.uint64(n)] = found[i]
            n += table[found[i]] <= limit
        kept.indptr[s + 1], kept.scale[s] = n, np.float32(1) / np.float32(min(k, d))


def draw_uniform(
    rows: Rows, k: int, r: Variates, copies: Array | None, fixed: bool, with_positions: bool
) -> SampledEdges:
    """labor-0 has nothing to optimise, and all of a seed's edges have the probability `k / d_s`."""
    is_plain = copies is None and not (fixed or with_positions)
    if r.drift and is_plain and rows.num_sources <= _VERTICES_PER_DRAW * k * len(rows.start):
        table = scratch.get("variates by vertex", np.float32, rows.num_sources)
        fill(np.arange(rows.num_sources, dtype=np.uint32), r.words, r.drift, table)
        found = scratch.get("found", np.uint32, rows.max_degree)
        kept = room_for(len(rows.start), rows.num_edges)
        _draw_drifting(rows, k, r.words, r.drift, table, found, kept)
        return kept
    if fixed or r.drift or with_positions:
        _draw_uniform(rows, k, draw := Draw.over(rows, r, copies, fixed, with_positions))
        return draw.kept
    _draw_plain(rows, k, r.words, copies, kept := room_for(len(rows.start), rows.num_edges))
    return kept


class LeastDegrees(NamedTuple):
    """`table[t]` is the degree of the first seed that met `t`, or 0.

    The others are for one row: its entries of `table`, its sources that are new, and `at_most_variate`.
    """

    table: Array
    row: Array
    new: Array
    variates: Array


@kernel
def _clear(rows: Rows, table: Array) -> None:
    for s in range(len(rows.start)):
        start, d = open_row(rows, s)
        for e in range(start, start + d):
            table[rows.indices[np.uint64(e)]] = 0


def _none_met(rows: Rows) -> LeastDegrees:
    widest = rows.max_degree
    kind = np.uint16 if widest < 2**16 else np.uint32  # The smaller the table, the more stays in the cache.
    table = scratch.get(f"degrees as {kind.__name__}", kind, rows.num_sources)
    if rows.num_sources <= _ENTRIES_PER_MISS * rows.num_edges:
        table[: rows.num_sources] = 0
    else:
        _clear(rows, table)
    row, new = (scratch.get(name, np.uint32, widest) for name in ("row of degrees", "new sources"))
    return LeastDegrees(table, row, new, scratch.get("row of variates", np.float32, widest))


@helper
def _meet_sources(rows: Rows, s: int, draw: Draw, least: LeastDegrees, u: Array) -> None:
    """Fill `u` with the least degree of each source in row `s`. Those that are new get this row's."""
    start, d = open_row(rows, s)
    for j in range(0, d, WIDTH):  # The variates are worked out while the lookups wait for memory.
        ids = ids_of(neighbours(rows, start, j, d), draw.copies, start + j)
        store(least.variates, j, at_most_variate(ids, draw.key, draw.drift))
        look_up_lanes(rows.indices, start, j, d, least.table, least.row)
    count = 0
    for j in range(0, d, WIDTH):
        known = load(least.row, j)
        count += compress(least.new, count, load(rows.indices, start + j), first(d - j) & (known == 0))
        store(u, j, floats(select(known != 0, known, d)))
    for i in range(count):
        least.table[least.new[i]] = d


@kernel
def _draw_by_least_degree(rows: Rows, p: EdgeProbabilities, least: LeastDegrees, draw: Draw) -> None:
    n = 0
    for s in range(len(rows.start)):
        d = rows.degree[s]
        if d:
            _meet_sources(rows, s, draw, least, p.u)
            c = probabilities.solve_row(d, float(d), p)
            m = shortlist_row(rows, s, c, p, draw, least.variates)
            n = keep_shortlist(rows.start[s], m, n, c, p, draw)
        draw.kept.indptr[s + 1], draw.kept.scale[s] = n, 1 / d


@kernel
def _copy_rows(kept: SampledEdges, place: Array, out: SampledEdges) -> None:
    """Fill `out`, giving its seed `s` the edges of seed `place[s]` in `kept`."""
    n = 0
    for s in range(len(place)):
        low, high = kept.indptr[place[s]], kept.indptr[place[s] + 1]
        for j in range(0, high - low, WIDTH):  # The surplus lanes are overwritten by the next seeds.
            store(out.sources, n + j, load(kept.sources, low + j))
            store(out.raw, n + j, load(kept.raw, low + j))
        if len(kept.positions):
            for j in range(high - low):
                out.positions[n + j] = kept.positions[low + j]
        n += high - low
        out.indptr[s + 1], out.scale[s] = n, kept.scale[place[s]]


def in_first_order(drawn: SampledEdges, order: Array) -> SampledEdges:
    """From what was `drawn` of the rows `in_order`."""
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    kept = room_for(len(order), int(drawn.indptr[-1]), "reordered", len(drawn.positions) > 0)
    _copy_rows(drawn, place, kept)
    return kept


def draw_in_one_visit(
    rows: Rows, k: int, r: Variates, copies: Array | None, fixed: bool, with_positions: bool
) -> SampledEdges:
    """labor-1 takes no pass for its iteration, after which `u_t` is the least degree among the seeds of `t`,
    over `k`. With the rows in rising order of degree, that is the degree of the first seed to meet `t`.
    """
    least, draw = _none_met(rows), Draw.over(rows, r, copies, fixed, with_positions)
    order = np.argsort(rows.degree.astype(least.table.dtype), kind="stable")
    _draw_by_least_degree(rows.in_order(order), EdgeProbabilities.over(rows, k), least, draw)
    return in_first_order(draw.kept, order)


@kernel
def _draw_among(rows: Rows, p: EdgeProbabilities, given: SampledEdges, solved: Array, draw: Draw) -> None:
    """A fixed fanout from `given` edges, whose raw weight is `u`. Only a seed with too few reads its row."""
    n, found = 0, draw.found
    for s in range(len(rows.start)):
        low, c, d = given.indptr[s], solved[s], rows.degree[s]
        m = given.indptr[s + 1] - low
        for j in range(0, m, WIDTH):
            store(found.sources, j, load(given.sources, low + j))
            store(found.u, j, load(given.raw, low + j))
        m = rank_exactly(found, m, np.inf, draw.key, draw.drift, found.u)
        if m < min(p.k, d):
            _, _, _, c = open_probabilities(rows, s, p)
            m = shortlist_row(rows, s, c, p, draw, None)
        n = keep_shortlist(rows.start[s], m, n, c, p, draw)
        draw.kept.indptr[s + 1], draw.kept.scale[s] = n, 1 / d


def draw_in_passes(rows: Rows, k: int, r: Variates, fixed: bool, iterations: int | None) -> SampledEdges:
    """A table of `u` that outgrows the cache is read tile by tile, in the draw too. It gives no positions.

    The table has one rank for each source, so this is for a graph without repeated edges.
    """
    edges = passes_over(rows, iterations)
    iterate(steps := UnweightedSteps(edges, rows.degree, k), iterations)
    u, c = steps.u, steps.c
    fill(edges.vertices, r.words, r.drift, rank := source_table(edges, "rank"))
    rank *= u
    if not fixed:
        probabilities.weigh_by_probability(kept := edges.keep(rank, c, u), c, rows.degree)
        return kept
    given = edges.keep(rank, c * np.float32(wider_by(k)), u)
    p = EdgeProbabilities.over(rows, k, by_vertex(rows, edges, u))
    _draw_among(rows, p, given, c, draw := Draw.over(rows, r, None, fixed, with_positions=False))
    return draw.kept
