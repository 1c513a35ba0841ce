"""LABOR's draw, row by row: keep `t -> s` if its rank `r_t u_ts` is at most `c_s`, or among the `k` least."""

from typing import NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.keys import MASK, RANGE, Variates
from labor_cli.sampling.native.blocks import Kept, room_for
from labor_cli.sampling.native.candidates import Shortlist, keep_least, margin, rank_exactly
from labor_cli.sampling.native.compiler import hash32, helper, kernel
from labor_cli.sampling.native.least_degrees import LeastDegrees, meet_sources
from labor_cli.sampling.native.read_ahead import Scout, advance, send_scout
from labor_cli.sampling.native.row_design import Design, open_design, solve_row
from labor_cli.sampling.native.rows import EDGES_AHEAD, Rows
from labor_cli.sampling.native.simd import (
    WIDTH,
    compress,
    first,
    floats,
    larger,
    load,
    prefetch,
    rising,
    select,
    store,
)
from labor_cli.sampling.native.variates import Dice, Drift, at_most_variate, dice_of

_RAREST = 1e30
"""A fixed fanout may keep an edge that had next to no chance. One over that chance must fit in float32."""


class Given(NamedTuple):
    """Candidates for a fixed fanout that were found in passes, with `u` as their raw weight; and `c_s`."""

    edges: Kept
    c: Array


@kernel
def _keep_plain(rows: Rows, k: int, dice: Dice, kept: Kept) -> None:
    """labor-0: `r_t <= k / d_s`, compared in integers so that every back end agrees to the bit."""
    n, scout = 0, send_scout(rows)
    for s in range(len(rows.start)):
        start, d = rows.start[s], rows.degree[s]
        threshold = MASK if d <= k else np.int64(RANGE * k / d)
        for j in range(0, d, WIDTH):
            t, scout = load(rows.indices, start + j), advance(rows, scout)
            passes = hash32(t, dice.k0, dice.k1) <= threshold
            n += compress(kept.sources, n, t, passes if j + WIDTH <= d else first(d - j) & passes)
        kept.indptr[s + 1] = n
        kept.scale[s] = np.float32(1) / np.float32(min(k, d))


@helper
def _read_sources(rows: Rows, start: int, m: int, found: Shortlist) -> None:
    for i in range(m):
        found.sources[i] = rows.indices[np.uint64(start + found.places[i])]


@helper
def _note_positions(start: int, m: int, found: Shortlist, n: int, kept: Kept) -> None:
    for i in range(m if len(kept.positions) else 0):
        kept.positions[np.uint64(n + i)] = start + found.places[i]


@helper
def _uniform_candidates(
    rows: Rows, s: int, scout: Scout, limit: float, dice: Dice, drift: Drift | None, found: Shortlist
) -> tuple[int, Scout]:
    """Fill `found` with the edges of row `s` that have `r_t <= limit`. Returns how many they are."""
    start, d, m = rows.start[s], rows.degree[s], 0
    threshold = np.int64(min(MASK, RANGE * limit))
    for j in range(0, d, WIDTH):
        t, scout = load(rows.indices, start + j), advance(rows, scout)
        if drift is None:
            passes = hash32(t, dice.k0, dice.k1) <= threshold
        else:
            passes = at_most_variate(t, dice, drift) <= limit
        m += compress(found.places, m, rising(j), passes if j + WIDTH <= d else first(d - j) & passes)
    _read_sources(rows, start, m, found)
    if drift is not None:
        return rank_exactly(found, m, limit, dice, drift, None), scout
    for j in range(0, m, WIDTH):  # The keys are the hashes themselves, with all their digits.
        store(found.keys, j, hash32(load(found.sources, j), dice.k0, dice.k1))
    return m, scout


@kernel
def _keep_uniform(
    rows: Rows, k: int, dice: Dice, drift: Drift | None, fixed: bool, found: Shortlist, kept: Kept
) -> None:
    """labor-0 under batch dependency, with a `fixed` fanout, or with the edges' positions."""
    n, wider, scout = 0, margin(k) if fixed else 1.0, send_scout(rows)
    for s in range(len(rows.start)):
        start, d, first_scout = rows.start[s], rows.degree[s], scout  # A second try must not send it further.
        limit = wider * k / d if d > k else np.inf
        while True:
            m, scout = _uniform_candidates(rows, s, first_scout, limit, dice, drift, found)
            if not fixed or m >= min(k, d):
                break
            limit *= 2
        m = keep_least(found, m, k, None) if fixed else m
        for j in range(0, m, WIDTH):
            store(kept.sources, n + j, load(found.sources, j))
        _note_positions(start, m, found, n, kept)
        n += m
        kept.indptr[s + 1], kept.scale[s] = n, np.float32(1) / np.float32(min(k, d))


@helper
def _candidates(
    rows: Rows,
    s: int,
    limit: float,
    dice: Dice,
    drift: Drift | None,
    design: Design,
    least: LeastDegrees | None,
    found: Shortlist,
) -> int:
    """Fill `found` with the edges of the open row whose rank may be at most `limit`. Returns their number.

    Without a drift there are no others among them. Their `keys` are not filled in.
    """
    start, d, m = rows.start[s], rows.degree[s], 0
    following = min(s + 1, len(rows.start) - 1)
    ahead, end = rows.start[following] + EDGES_AHEAD, rows.start[following] + rows.degree[following]
    for j in range(0, d, WIDTH):
        prefetch(rows.indices, min(ahead + j, end - 1))  # This row is in the cache by now.
        if least is None:
            r = at_most_variate(load(rows.indices, start + j), dice, drift)
        else:
            r = load(least.variates, j)
        m += compress(found.places, m, rising(j), first(d - j) & (r * load(design.u, j) <= limit))
    for i in range(m):
        j = found.places[i]
        found.sources[i] = rows.indices[np.uint64(start + j)]
        found.u[i], found.a[i] = design.u[j], design.a[j]
    return m


@helper
def _take(edges: Kept, s: int, found: Shortlist) -> int:
    low, m = edges.indptr[s], edges.indptr[s + 1] - edges.indptr[s]
    for j in range(0, m, WIDTH):
        store(found.sources, j, load(edges.sources, low + j))
        store(found.u, j, load(edges.raw, low + j))
    return int(m)


@kernel
def _keep(
    rows: Rows,
    design: Design,
    least: LeastDegrees | None,
    dice: Dice,
    drift: Drift | None,
    fixed: bool,
    given: Given | None,
    found: Shortlist,
    kept: Kept,
) -> None:
    """Fill `kept`. A seed that is `given` enough candidates for a fixed fanout needs no look at its row."""
    n, k = 0, design.k
    for s in range(len(rows.start)):
        d, m = rows.degree[s], 0
        c, mass = np.inf, float(d)
        if given is not None:
            c, m = given.c[s], _take(given.edges, s, found)
            m = rank_exactly(found, m, np.inf, dice, drift, found.u)
        if m < min(k, d):
            if least is None:
                _, _, mass, c = open_design(rows, s, design)
            else:
                meet_sources(rows, s, dice, drift, least, design.u)
                c = solve_row(d, mass, design)
            limit = c * margin(k) if fixed else c
            for attempt in range(3):
                m = _candidates(rows, s, limit, dice, drift, design, least, found)
                if fixed or drift is not None:
                    m = rank_exactly(found, m, limit, dice, drift, found.u)
                if not fixed or m >= min(k, d):
                    break
                limit = np.inf if attempt else 2 * limit
        m = keep_least(found, m, k, found.u) if fixed else m
        for j in range(0, m, WIDTH):
            inverse_p = larger(load(found.u, j) / c, floats(1))
            inverse_p = select(inverse_p <= _RAREST, inverse_p, floats(_RAREST))
            store(kept.sources, n + j, load(found.sources, j))
            store(kept.raw, n + j, inverse_p * load(found.a, j) if len(design.weights) else inverse_p)
        _note_positions(rows.start[s], m, found, n, kept)
        n += m
        kept.indptr[s + 1], kept.scale[s] = n, 1 / mass


def draw_uniform(rows: Rows, k: int, variates: Variates, fixed: bool, placed: bool) -> Kept:
    """labor-0 without weights, which keeps all of a seed's edges with the same chance."""
    kept = room_for(len(rows.start), int(rows.degree.sum()), placed=placed)
    dice, drift = dice_of(variates)
    if fixed or drift or placed:
        _keep_uniform(rows, k, dice, drift, fixed, Shortlist.over(rows), kept)
    else:
        _keep_plain(rows, k, dice, kept)
    return kept


def draw(
    rows: Rows,
    design: Design,
    variates: Variates,
    fixed: bool,
    given: Given | None = None,
    placed: bool = False,
    least: LeastDegrees | None = None,
) -> Kept:
    """Edges that are `given` have no positions, so they cannot be `placed`.

    `least` stands in for the design's table, and needs the rows in rising order of degree.
    """
    kept = room_for(len(rows.start), int(rows.degree.sum()), "drawn", placed)
    _keep(rows, design, least, *dice_of(variates), fixed, given, Shortlist.over(rows), kept)
    return kept
