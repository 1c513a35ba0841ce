"""Step 2: edge probabilities `p_ts = min(1, c_s / u_ts)`, a row at a time, in cached buffers."""

from typing import Any, NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.native.blocks import SampledEdges
from labor_cli.sampling.native.rows import EDGES_AHEAD, Rows, look_up, open_row, prefetch_row
from labor_cli.sampling.native.runtime import simd
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, first, floats, larger, load, select, store

NO_TABLE = np.empty(0, np.float32)
_LIGHTEST = 1e-30
"""A weight counts as at least this share of its seed's heaviest, so that its inverse fits in float32."""
_RAREST = 1e30
"""A fixed fanout may keep an edge that had next to no chance. One over that chance must fit in float32."""


class EdgeProbabilities(NamedTuple):
    """`table[t]` is `1 / pi_t`, at any scale. Without a table `pi = A`. `weights` may be empty.

    `u` and `a` hold one row: its `1 / pi`, and its weights over the heaviest of them.
    labor-opt gives `inverse_caps`, by seed. Then `pi_ts` is at most 1, and at most `a / inverse_caps[s]`.
    """

    k: int
    table: Array
    weights: Array
    u: Array
    a: Array
    inverse_caps: Array = NO_TABLE

    @classmethod
    def over(cls, rows: Rows, k: int, table: Array = NO_TABLE) -> "EdgeProbabilities":
        widest = rows.max_degree
        u, a = (scratch.get(name, np.float32, widest) for name in ("row of u", "row of a"))
        return cls(k, table, rows.weights, u, a)


@helper
def _read_weights(start: int, d: int, p: EdgeProbabilities) -> float:
    """Returns the sum of `a`."""
    heaviest, mass = floats(0), floats(0)
    for j in range(0, d, WIDTH):
        simd.prefetch(p.weights, start + min(j + EDGES_AHEAD, d))
        heaviest = larger(heaviest, select(first(d - j), load(p.weights, start + j), 0))
    heaviest = floats(simd.largest(heaviest))
    for j in range(0, d, WIDTH):
        a = larger(load(p.weights, start + j) / heaviest, floats(_LIGHTEST))
        store(p.a, j, a)
        mass = mass + select(first(d - j), a, 0)
        if not len(p.table):
            store(p.u, j, floats(1) / a)
    return float(simd.total(mass))


@helper
def weights_at(p: EdgeProbabilities, j: int) -> Any:
    return load(p.a, j) if len(p.weights) else floats(1)


@helper
def capped(p: EdgeProbabilities, j: int, inverse_cap: float) -> Any:
    """Lanes of the open row's `1 / min(1, q_t, cap_ts)`, from entry `j` on."""
    least = floats(inverse_cap)
    if len(p.weights):
        least = least / load(p.a, j)
        least = select(least <= _RAREST, least, floats(_RAREST))
    return larger(load(p.u, j), larger(least, floats(1)))


@helper
def solve_row(d: int, mass: float, p: EdgeProbabilities) -> float:
    """The root of `sum A^2 / min(1, c / u) = sum A^2 + A_*^2 (1/k - 1/d)`, by the saturation iteration.

    Edges with `u <= c` add `A^2` to both sides and drop out. `c` rises until no more do. A row with
    no more than `k` edges keeps them all, which an infinite `c` stands for.
    """
    if d <= p.k:
        return np.inf
    slack, c = mass * mass * (1 / p.k - 1 / d), 0.0
    if not len(p.weights):  # Mostly no edge drops out, which a leaner pass shows.
        sums, least = floats(0), floats(p.u[0])
        for j in range(0, d, WIDTH):
            u = load(p.u, j)
            sums = sums + select(first(d - j), u, 0)
            least = select(first(d - j) & (u <= least), u, least)
        c = simd.total(sums) / (d + slack)
        if -simd.largest(least * -1) > np.float32(c):
            return c
    while True:
        sums, squares, nearest = floats(0), floats(0), floats(-np.inf)
        for j in range(0, d, WIDTH):
            u = load(p.u, j)
            is_open = first(d - j) & (u > c)
            a = weights_at(p, j)
            sums, squares = sums + select(is_open, a * u * a, 0), squares + select(is_open, a * a, 0)
            nearest = larger(nearest, select(is_open, u * -1, -np.inf))
        c = max(c, simd.total(sums) / (simd.total(squares) + slack))
        if not -simd.largest(nearest) <= np.float32(c):
            return c


@helper
def read_row(rows: Rows, s: int, p: EdgeProbabilities) -> tuple[int, int, float]:
    """Fill the buffers. Returns the row's start and degree, and its sum of `a`."""
    start, d = open_row(rows, s)
    mass = float(d)
    if len(p.table):
        look_up(rows.indices, start, d, p.table, p.u)
    if len(p.weights):
        prefetch_row(p.weights, rows, s)
        mass = _read_weights(start, d, p)
    return start, d, mass


@helper
def open_probabilities(rows: Rows, s: int, p: EdgeProbabilities) -> tuple[int, int, float, float]:
    """`read_row`, and then `c_s`."""
    start, d, mass = read_row(rows, s, p)
    if len(p.inverse_caps):
        for j in range(0, d, WIDTH):
            store(p.u, j, capped(p, j, p.inverse_caps[s]))
    return start, d, mass, solve_row(d, mass, p)


@kernel
def fill_probabilities(rows: Rows, p: EdgeProbabilities, out: Array) -> None:
    """Set `out` to `p_ts` for every edge, row after row."""
    at = 0
    for s in range(len(rows.start)):
        _, d, _, c = open_probabilities(rows, s, p)
        for j in range(d):
            out[at + j] = min(1.0, c / p.u[j])
        at += d


@helper
def inverse_probability(u: Any, c: float) -> Any:
    """`1 / p_ts`, for lanes of `u`."""
    inverse = larger(u / c, floats(1))
    return select(inverse <= _RAREST, inverse, floats(_RAREST))


@kernel
def weigh_by_probability(kept: SampledEdges, c: Array, degree: Array) -> None:
    """Turn the raw weights `u_t` into those of `1 / p_ts`. `c_s` goes into the scale, to spare a division."""
    for s in range(len(c)):
        high = kept.indptr[s + 1]
        for e in range(kept.indptr[s], high, WIDTH):
            u = load(kept.raw, e)
            store(kept.raw, e, select(first(high - e), larger(u, floats(c[s])), u))
        kept.scale[s] = 1 / (c[s] * degree[s])
