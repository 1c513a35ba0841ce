"""Step 1 of labor-opt: the chances `q_t` that sample the fewest vertices, with an edge at `mu` vertices.

Each seed has a multiplier `L_s` for its variance. An edge's chance is `min(q_t, cap_ts)`, where
`cap_ts = A_ts sqrt(L_s / mu)`. A round corrects every `L_s`, and then every `q_t`. docs/samplers.md derives
both corrections. As elsewhere, the tables hold inverses: `u_t = 1 / q_t`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.convergence import LEAST_SQUARE
from labor_cli.sampling.native.labor.probabilities import EdgeProbabilities, capped, read_row, weights_at
from labor_cli.sampling.native.rows import EDGES_AHEAD, Rows, open_row, rest_of_next_row
from labor_cli.sampling.native.runtime import simd
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, add_pair, compress, first, floats, load, select

_FREE, _CERTAIN = 0, -1
"""In place of `u_t`, for a `q_t` that stays 1: `t` is in the batch already, or some seed keeps all edges."""
_UNSET = np.inf
"""`u_t` before its first correction, which makes `q_t` zero."""
_VERTICES_PER_EDGE = 4
"""Listing a layer's sources pays only if the graph has more vertices than this for each of its edges."""
_ROUNDING = 1e-5
"""The bound is lowered by this share of itself, so that it holds in spite of sums in float32."""
_MOST_ROUNDS, _SETTLED = 100, 2e-5
"""The bound takes rounds until one changes it by less than this share of itself."""


class Problem(NamedTuple):
    """`multipliers` are by seed, and `u` by vertex. `sums` has a pair for each vertex, over those of its
    edges that are below their caps: the sum of `L_s A_ts^2`, and their number.

    `chosen` and `terms` hold one row's share of those edges: their sources, and what each adds to the sum.
    """

    edge_cost: float
    multipliers: Array
    u: Array
    sums: Array
    chosen: Array
    terms: Array


@helper
def _variance_target(d: int, mass: float, p: EdgeProbabilities) -> float:
    """What `sum A^2 / p` comes to under ns, for the open row. Without weights that is `d^2 / k`."""
    squares = float(d)
    if len(p.weights):
        sums = floats(0)
        for j in range(0, d, WIDTH):
            sums = sums + select(first(d - j), load(p.a, j) * load(p.a, j), 0)
        squares = simd.total(sums)
    return squares + mass * mass * (1 / p.k - 1 / d)


@kernel
def _begin(rows: Rows, p: EdgeProbabilities, problem: Problem) -> None:
    """Start the multipliers where they give labor-0's chances, and sum them over all edges."""
    for s in range(len(rows.start)):
        start, d, mass = read_row(rows, s, p)
        if d <= p.k:
            continue
        problem.multipliers[s] = (mass / _variance_target(d, mass, p)) ** 2
        multiplier = problem.multipliers[s]
        if len(p.weights):
            for j in range(d):
                add_pair(problem.sums, rows.indices[np.uint64(start + j)], multiplier * p.a[j] * p.a[j], 1)
            continue
        whole = start + (d & -WIDTH)
        for block in range(start, whole, WIDTH):  # Blocks of a fixed length, which the compiler unrolls.
            simd.prefetch(rows.indices, block + EDGES_AHEAD)
            for j in range(WIDTH):
                add_pair(problem.sums, rows.indices[np.uint64(block + j)], multiplier, 1)
        for e in range(whole, start + d):
            add_pair(problem.sums, rows.indices[np.uint64(e)], multiplier, 1)


@kernel
def _correct_multipliers(rows: Rows, p: EdgeProbabilities, problem: Problem) -> float:
    """Scale each `L_s` by the square of its seed's variance sum over the target, and fill `sums` anew.

    Returns the sum of `L_s` times the excess over the target, as they were before.
    """
    penalty = 0.0
    for s in range(len(rows.start)):
        if rows.degree[s] <= p.k:
            continue
        start, d, mass = read_row(rows, s, p)
        before, target = problem.multipliers[s], _variance_target(d, mass, p)
        inverse_cap, sums = math.sqrt(problem.edge_cost / before), floats(0)
        for j in range(0, d, WIDTH):
            a = weights_at(p, j)
            sums = sums + select(first(d - j), a * capped(p, j, inverse_cap) * a, 0)
        penalty += before * (simd.total(sums) - target)
        problem.multipliers[s] = max(LEAST_SQUARE, before * (simd.total(sums) / target) ** 2)

        multiplier, count = problem.multipliers[s], 0
        inverse_cap = math.sqrt(problem.edge_cost / multiplier)
        ahead, last = rest_of_next_row(rows, s)
        for j in range(0, d, WIDTH):
            simd.prefetch(rows.indices, min(ahead + j, last))
            a = weights_at(p, j)
            below_cap = first(d - j) & (load(p.u, j) * a > inverse_cap)
            if len(p.weights):
                compress(problem.terms, count, a * multiplier * a, below_cap)
            count += compress(problem.chosen, count, load(rows.indices, start + j), below_cap)
        for i in range(count):
            add_pair(problem.sums, problem.chosen[i], problem.terms[i] if len(p.weights) else multiplier, 1)
    return penalty


@helper
def _correct_chance(t: Any, mu: np.float32, u: Array, sums: Array) -> None:
    """Set `q_t` from its `sums`, which are left at zero."""
    one, total, count = np.float32(1), sums[2 * t], sums[2 * t + 1]
    sums[2 * t] = sums[2 * t + 1] = 0
    # If all its edges are at their caps, it counts one edge whose cap is the old `q_t`.
    square = max(total / (one + mu * count), mu / ((one + mu) * u[t] * u[t]))
    q = np.sqrt(min(one, max(np.float32(LEAST_SQUARE), square)))
    u[t] = one / q if u[t] > 0 else u[t]


@kernel
def _correct_chances(sources: Array, problem: Problem) -> None:
    mu = np.float32(problem.edge_cost)
    if sources.size:
        for t in sources:
            _correct_chance(np.int64(t), mu, problem.u, problem.sums)
    else:
        for t in range(len(problem.sums) // 2):  # In order, the compiler takes many at once.
            _correct_chance(t, mu, problem.u, problem.sums)


@kernel
def _mark(rows: Rows, most_edges: int, value: float, table: Array) -> None:
    """Set `table[t] = value` for the sources of all rows that have at most this many edges."""
    for s in range(len(rows.start)):
        if rows.degree[s] <= most_edges:
            start, d = open_row(rows, s)
            for e in range(start, start + d):
                table[rows.indices[np.uint64(e)]] = value


@kernel
def _list_marked(rows: Rows, table: Array, out: Array) -> int:
    """Write each source that has a 1 in `table` to `out`, once. Returns their number."""
    count = 0
    for s in range(len(rows.start)):
        start, d = open_row(rows, s)
        for e in range(start, start + d):
            t = out[np.uint64(count)] = rows.indices[np.uint64(e)]
            count += table[t] == 1
            table[t] = 0
    return count


def _sources_of(rows: Rows, table: Array) -> Array:
    """Each source once. Empty if every vertex of the graph is taken for one."""
    if rows.num_sources <= _VERTICES_PER_EDGE * rows.num_edges:
        return np.empty(0, np.uint32)
    sources = scratch.get("distinct sources", np.uint32, rows.num_edges)
    _mark(rows, rows.max_degree, 1.0, table)
    return sources[: _list_marked(rows, table, sources)]


class Rounds:
    """One layer's problem, solved a round at a time. The vertices in `free` cost nothing."""

    def __init__(self, rows: Rows, k: int, edge_cost: float, free: Array) -> None:
        n, widest = rows.num_sources, rows.max_degree
        u = scratch.get("u by vertex", np.float32, n)
        sums = scratch.get("sums by vertex", np.float32, 2 * n)[: 2 * n]
        chosen, terms = scratch.get("chosen", np.uint32, widest), scratch.get("terms", np.float32, widest)
        self._problem = Problem(edge_cost, np.ones(len(rows.start), np.float32), u, sums, chosen, terms)
        self._rows, self._sources = rows, _sources_of(rows, u)
        self._in_use = self._sources if self._sources.size else slice(n)
        u[self._in_use] = _UNSET
        _mark(rows, k, float(_CERTAIN), u)
        u[free] = _FREE
        _begin(rows, EdgeProbabilities.over(rows, k), self._problem)
        _correct_chances(self._sources, self._problem)
        self._p = EdgeProbabilities.over(rows, k, u)

    def take(self) -> float:
        """Take a round. Returns the Lagrangian's term for the seeds' variances, as it was before."""
        penalty = _correct_multipliers(self._rows, self._p, self._problem)
        _correct_chances(self._sources, self._problem)
        return penalty

    def new_vertices(self) -> float:
        """The expected number of sources that are sampled and not free."""
        u = np.abs(self._problem.u[self._in_use])
        return float((1 / u[u != _FREE]).sum(dtype=np.float64))

    def probabilities(self) -> EdgeProbabilities:
        return self._p._replace(inverse_caps=np.sqrt(self._problem.edge_cost / self._problem.multipliers))


def fewest_vertices(rows: Rows, k: int) -> float:
    """A lower bound on the expected size of the layer, seeds included, for any coin per source.

    With no cost on edges, `q` minimises the Lagrangian exactly. So its value is a bound after any round.
    It holds with a coin per copy of a repeated edge too, as a source is no rarer than any one of its edges.
    """
    with scratch.discarded_on_error():
        rounds, bounds = Rounds(rows, k, 0.0, rows.reached), [-math.inf]
        for _ in range(_MOST_ROUNDS):
            bounds.append(len(rows.reached) + rounds.new_vertices() + rounds.take())
            if abs(bounds[-1] - bounds[-2]) <= _SETTLED * bounds[-1]:
                break
    return max(len(rows.reached), max(bounds) * (1 - _ROUNDING))
