"""labor-0 for the copies of a vertex. Their rows begin alike and differ in length, so one scan serves all.

An edge at place `j` is only in rows that are longer than `j`, so none keeps it unless `r_t <= k / j`. That
leaves a few times `k` edges of the longest row. Each copy draws from those what it would from its own row.
"""

from typing import NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.keys import MASK, RANGE, Variates
from labor_cli.sampling.native.blocks import SampledEdges
from labor_cli.sampling.native.labor.draw import Draw, Shortlist
from labor_cli.sampling.native.labor.special_cases import (
    fill_keys,
    first_limit,
    in_first_order,
    keep_uniform,
    uniform_candidates,
)
from labor_cli.sampling.native.rows import PrefetchCursor, Rows, advance, start_prefetch
from labor_cli.sampling.native.runtime.compiler import hash32, helper, kernel
from labor_cli.sampling.native.runtime.simd import WIDTH, compress, first, load, rising
from labor_cli.sampling.native.variates import ids_of

_LONG = 32
"""Unless the mean row is this many times the fanout, sorting the rows costs more than it saves."""


class _Nests(NamedTuple):
    """Nest `i` has the rows from `firsts[i]` on."""

    firsts: Array
    longest: Rows
    shortest: Array


@helper
def _scan(nests: _Nests, i: int, k: int, cursor: PrefetchCursor, draw: Draw) -> tuple[int, PrefetchCursor]:
    """Shortlist the edges that some row may keep. The threshold falls whenever the place has doubled."""
    rows, key = nests.longest, draw.key
    start, d, m, threshold, falls_at = rows.start[i], rows.degree[i], 0, np.int64(0), 0
    for j in range(0, d, WIDTH):
        if j >= falls_at:
            least = max(j, nests.shortest[i])
            threshold, falls_at = np.int64(min(MASK, RANGE * first_limit(k, least, draw))), 2 * least
        ids, cursor = ids_of(load(rows.indices, start + j), draw.copies, start + j), advance(rows, cursor)
        passes = hash32(ids, key.k0, key.k1) <= threshold
        m += compress(draw.found.places, m, rising(j), passes if j + WIDTH <= d else first(d - j) & passes)
    return m, cursor


@kernel
def _draw_nested(rows: Rows, nests: _Nests, k: int, listed: Draw, draw: Draw) -> None:
    """`listed` differs from `draw` in its shortlist, which is the whole nest's."""
    n, cursor, found, kept = 0, start_prefetch(nests.longest), draw.found, draw.kept
    for i in range(len(nests.shortest)):
        start, (size, cursor) = nests.longest.start[i], _scan(nests, i, k, cursor, listed)
        fill_keys(rows, start, size, listed)
        for s in range(nests.firsts[i], nests.firsts[i + 1]):
            d, m = rows.degree[s], 0
            limit = first_limit(k, d, draw)
            threshold = np.int64(min(MASK, RANGE * limit))
            for j in range(0, size, WIDTH):
                places, keys = load(listed.found.places, j), load(listed.found.keys, j)
                passes = first(size - j if d else 0) & (places <= d - 1) & (keys <= threshold)
                compress(found.places, m, places, passes)
                compress(found.keys, m, keys, passes)
                m += compress(found.sources, m, load(listed.found.sources, j), passes)
            while draw.fixed and m < min(k, d):  # That is rare, and the row is then read on its own.
                limit *= 2
                m, _ = uniform_candidates(rows, s, cursor, limit, draw, None)
            n = keep_uniform(start, m, n, k, draw)
            kept.indptr[s + 1], kept.scale[s] = n, np.float32(1) / np.float32(min(k, d))


def are_long(rows: Rows, k: int) -> bool:
    return rows.num_edges > _LONG * k * len(rows.start)


def draw_nested(rows: Rows, k: int, r: Variates, copies: Array | None, fixed: bool) -> SampledEdges:
    """What `draw_uniform` gives with the positions, where there is no batch dependency."""
    rows = rows.in_order(order := np.argsort(rows.start))
    firsts = np.flatnonzero(np.diff(rows.start, prepend=-1))
    longest = rows.in_order(firsts)._replace(degree=np.maximum.reduceat(rows.degree, firsts))
    shortest, draw = np.minimum.reduceat(rows.degree, firsts), Draw.over(rows, r, copies, fixed, True)
    listed = draw._replace(found=Shortlist.over(rows, copies is not None, "nest"))
    _draw_nested(rows, _Nests(np.append(firsts, len(order)), longest, shortest), k, listed, draw)
    return in_first_order(draw.kept, order)
