"""Step 3: keep `t -> s` if its rank `r_t u_ts` is at most `c_s`, or among its seed's `k` least."""

from typing import NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.keys import HashKey, Variates
from labor_cli.sampling.native.blocks import SampledEdges, room_for
from labor_cli.sampling.native.labor.candidates import Shortlist, keep_least, margin, rank_exactly
from labor_cli.sampling.native.labor.probabilities import (
    EdgeProbabilities,
    inverse_probability,
    open_probabilities,
)
from labor_cli.sampling.native.rows import EDGES_AHEAD, Rows
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.simd import WIDTH, compress, first, load, prefetch, rising, store
from labor_cli.sampling.native.variates import Drift, at_most_variate, drift_of


class Draw(NamedTuple):
    """One layer's variates, and whether its fanout is `fixed`. Each row's edges go via `found` to `kept`."""

    key: HashKey
    drift: Drift | None
    fixed: bool
    found: Shortlist
    kept: SampledEdges

    @classmethod
    def over(cls, rows: Rows, r: Variates, fixed: bool, with_positions: bool) -> "Draw":
        kept = room_for(len(rows.start), rows.num_edges, "drawn", with_positions)
        return cls(r.words, drift_of(r), fixed, Shortlist.over(rows), kept)


@helper
def _candidates(
    rows: Rows, s: int, limit: float, p: EdgeProbabilities, draw: Draw, known: Array | None
) -> int:
    """Shortlist the edges of the open row whose rank may be at most `limit`. Returns their number.

    Without a drift there are no others among them. Their `keys` are not filled in.
    """
    start, d, m, found = rows.start[s], rows.degree[s], 0, draw.found
    following = min(s + 1, len(rows.start) - 1)
    ahead, end = rows.start[following] + EDGES_AHEAD, rows.start[following] + rows.degree[following]
    for j in range(0, d, WIDTH):
        prefetch(rows.indices, min(ahead + j, end - 1))  # This row is in the cache by now.
        if known is None:
            r = at_most_variate(load(rows.indices, start + j), draw.key, draw.drift)
        else:
            r = load(known, j)
        m += compress(found.places, m, rising(j), first(d - j) & (r * load(p.u, j) <= limit))
    for i in range(m):
        j = found.places[i]
        found.sources[i] = rows.indices[np.uint64(start + j)]
        found.u[i], found.a[i] = p.u[j], p.a[j]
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
        inverse_p = inverse_probability(load(found.u, j), c)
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
