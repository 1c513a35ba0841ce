"""Step 1: LABOR's fixed-point iteration, which gives the table `u_t = 1 / pi_t`.

With weights, `pi_t = max_s c_s pi_ts`, where `pi_ts` starts as `A_ts`. Without, `pi_t *= max_s c_s`.

Without weights, a seed with `d_s <= k` keeps `c_s = k / d_s`, as in the authors' code, so its neighbours have
`pi_t >= 1` and it keeps every edge. Every other seed has `c_s <= 1` (the paper's convergence proof), so only
those neighbours can saturate. Their edges are picked out once, and the rest enter the solve as one sum.
"""

from typing import NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.convergence import LARGEST_PI, iterate
from labor_cli.sampling.native.labor.probabilities import EdgeProbabilities, open_probabilities
from labor_cli.sampling.native.passes import Passes, passes_over, source_table
from labor_cli.sampling.native.rows import Rows
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, first, floats, load, select, store, total


class Saturable(NamedTuple):
    """By seed, the edges with `pi_t > 1`. Each iteration multiplies their `u` by the same `factor`."""

    indptr: Array
    factor: Array
    u: Array


@kernel
def _update(u: Array, most: Array) -> float:
    """`u /= most`, leaving `most` at zero. Returns `sum_t min(1, pi_t)`, the expected number of vertices."""
    objective = 0.0
    for t in range(0, len(u), WIDTH):
        old, largest = load(u, t), load(most, t)
        new, pi = old / largest, select(largest != 0, largest / old, 0)
        store(u, t, select((largest != 0) & (floats(1 / LARGEST_PI) <= new), new, old))
        store(most, t, 0)
        objective += total(select(pi <= 1, pi, 1))
    return objective


@kernel
def _solve(sums: Array, degree: Array, k: int, saturable: Saturable, c: Array) -> None:
    """The root of `sum_t 1 / min(1, c_s pi_t) = d_s^2 / k`, by the saturation iteration.

    An edge with `u_t <= c_s` adds 1 in place of `u_t / c_s`, so `c_s` rises until no more edges do.
    """
    for s in range(len(c)):
        if degree[s] <= k:
            continue
        target, low, high = np.float64(degree[s]) ** 2 / k, saturable.indptr[s], saturable.indptr[s + 1]
        root, saturated = sums[s] / target, np.float32(0)
        while high > low:
            count, mass = floats(0), floats(0)
            for e in range(low, high, WIDTH):
                u = load(saturable.u, e)
                capped = first(high - e) & (u <= root)
                count, mass = count + select(capped, floats(1), 0), mass + select(capped, u, 0)
            if not saturated < total(count) < degree[s]:
                break
            saturated = total(count)
            root = (sums[s] - total(mass)) / (target - saturated)
        c[s] = min(1.0, root)


def _first_sums(edges: Passes, u: Array, degree: Array, k: int) -> tuple[Array, Saturable]:
    if not ((degree > 0) & (degree < k)).any():
        none = np.empty(0, np.float32)
        return edges.sums(u), Saturable(np.zeros(len(degree) + 1, np.int64), none, none)
    below_one = np.nextafter(np.float32(1), np.float32(0))
    sums, kept = edges.sums_and_small(u, np.where(degree > k, below_one, np.float32(-1)))
    factor = kept.raw[: kept.indptr[-1]].copy()
    return sums, Saturable(kept.indptr, factor, factor.copy())


class UnweightedSteps:
    """The `Steps` of the iteration. `u` is laid out like `edges.vertices`."""

    def __init__(self, edges: Passes, degree: Array, k: int) -> None:
        self._edges, self._degree, self._k = edges, degree, k
        self.u, self._most = source_table(edges, "u", fill=1), source_table(edges, "most", fill=0)
        self.c = (k / np.maximum(degree, 1)).astype(np.float32)
        self._saturable: Saturable | None = None

    def raise_pi(self) -> None:
        self._edges.spread(self.c, self._most, add=False)
        self._objective = _update(self.u, self._most)

    def expected_vertices(self) -> float:
        return float(self._objective)

    def solve(self) -> None:
        if self._saturable is None:
            sums, self._saturable = _first_sums(self._edges, self.u, self._degree, self._k)
        else:
            np.maximum(self._saturable.u * self._saturable.factor, 1 / LARGEST_PI, out=self._saturable.u)
            sums = self._edges.sums(self.u)
        _solve(sums, self._degree, self._k, self._saturable, self.c)


@kernel
def _spread(rows: Rows, p: EdgeProbabilities, most: Array, sources: Array) -> int:
    """Raise `most[t]` from zero to `max_s c_s pi_ts`. Lists each `t` in `sources`, and returns their number.

    A seed that keeps every edge has `c_s = k / d_s`. While `pi` is still `A`, that is in units of the seed's
    lightest edge, so the scale of `A` plays no part.
    """
    n = 0
    for s in range(len(rows.start)):
        start, d, _, c = open_probabilities(rows, s, p)
        if d <= p.k and len(p.table):
            c = p.k / d
        elif d <= p.k:
            c = 0.0
            for j in range(d):
                c = max(c, p.k / d * p.u[j])
        for j in range(d):
            t = rows.indices[np.uint64(start + j)]
            before, pi = most[t], np.float32(c) / p.u[np.uint64(j)]
            sources[np.uint64(n)] = t
            n += before == 0
            most[t] = max(before, pi, np.float32(1e-37))
    return n


@kernel
def _invert(sources: Array, most: Array, table: Array) -> float:
    """`table = 1 / most`, leaving `most` at zero. Returns `sum_t min(1, pi_t)`."""
    objective = 0.0
    for t in sources:
        objective += min(1, most[t])
        table[t], most[t] = 1 / min(most[t], LARGEST_PI), 0
    return objective


class _WeightedSteps:
    """The `Steps` of the iteration."""

    def __init__(self, rows: Rows, k: int) -> None:
        self._rows, self.p, n = rows, EdgeProbabilities.over(rows, k), rows.num_sources
        self._most, self._table = (scratch.get(f"{name} by vertex", np.float32, n) for name in ("most", "u"))
        self._sources = scratch.get("weighted sources", np.uint32, min(n, rows.num_edges))

    def raise_pi(self) -> None:
        count = _spread(self._rows, self.p, self._most, self._sources)
        self._objective = _invert(self._sources[:count], self._most, self._table)
        self.p = self.p._replace(table=self._table)

    def expected_vertices(self) -> float:
        return float(self._objective)

    def solve(self) -> None:
        """Whoever reads a row of `p` solves for its `c_s`."""


def optimise(rows: Rows, k: int, iterations: int | None) -> Array:
    """`u` by vertex id, after that many iterations or at convergence."""
    if len(rows.weights):
        iterate(weighted := _WeightedSteps(rows, k), iterations)
        return weighted.p.table
    edges = passes_over(rows, iterations)
    iterate(steps := UnweightedSteps(edges, rows.degree, k), iterations, solve_last=False)
    return by_vertex(rows, edges, steps.u)


def by_vertex(rows: Rows, edges: Passes, u: Array) -> Array:
    table = scratch.get("u by vertex", np.float32, rows.num_sources)
    table[edges.vertices] = u
    return table
